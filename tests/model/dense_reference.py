"""Small made-up models, and their Gaussian algebra done the slow way."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, stats

from bayes_vdmfpca._model.likelihood import group_subjects, pack
from bayes_vdmfpca._model.priors import build_prior
from bayes_vdmfpca._model.records import Series
from bayes_vdmfpca._model.scaling import Covariate, Scaling
from bayes_vdmfpca._model.short_range import ShortRange
from bayes_vdmfpca._model.splines import spline_basis
from bayes_vdmfpca._model.structure import Axes, Pilot, Structure, Variable
from bayes_vdmfpca._settings import DEFAULT_PRIORS

SHORTEST, LONGEST = 5.0, 40.0


@dataclass
class Case:
    structure: Structure
    series: list[Series]
    precision: list[np.ndarray]  # by variable, each record's relative noise precision
    coefficients: np.ndarray

    @cached_property
    def prior(self):
        return build_prior(self.structure, DEFAULT_PRIORS)

    @cached_property
    def groups(self):
        return group_subjects(self.structure, self.series, self.precision)

    @cached_property
    def likelihood(self):
        return pack(self.structure, self.prior, self.groups)

    @cached_property
    def flat(self):
        return self.prior.parameters(self.coefficients)

    @cached_property
    def parameters(self):
        return self.structure.unflatten(self.flat)

    @property
    def subjects(self):
        return range(len(self.series[0].length))


def make_case(
    ranks=(2, 3),
    shares=(0.0, 0.6),
    copies=(1,) * 9,
    n_covariates=0,
    n_basis=6,
    n_length=4,
    covariance_varies=True,
    level_dof=np.inf,
    seed=0,
):
    """`copies` gives the number of subjects on each schedule. Records have 0 to 14 readings, and
    the longer ones hold a repeated time."""
    rng = np.random.default_rng(seed)
    axes = Axes(*map(spline_basis, (n_basis, n_length, 5)), SHORTEST, 15.0, LONGEST)
    variables = []
    for j, (rank, share) in enumerate(zip(ranks, shares, strict=True)):
        pilot = Pilot(
            np.zeros((n_basis, n_length * (1 + n_covariates))),
            np.zeros(axes.n_trend),
            rng.normal(0, 0.2, (rank, n_length, n_basis)),
            growth=0.0,
            noise_sd=0.7,
            short_range=ShortRange(share, 2.0 + j),
            level_dof=level_dof,
        )
        frame = np.linalg.qr(rng.normal(size=(n_basis, rank)))[0]
        remainder = rng.dirichlet(np.full(n_basis, 3.0))
        variables.append(Variable(f"v{j}", Scaling(), pilot, frame, remainder))
    structure = Structure(
        axes,
        axes.length if covariance_varies else spline_basis(1),
        tuple(variables),
        tuple(Covariate(f"c{c}", 0.0, 1.0) for c in range(n_covariates)),
    )

    schedule = np.repeat(np.arange(len(copies)), copies)
    lengths = rng.uniform(SHORTEST, LONGEST, len(copies))
    covariates = np.insert(rng.normal(size=(len(copies), n_covariates)), 0, 1.0, axis=1)
    series, precision = [], []
    for j in range(len(ranks)):
        counts = np.resize(np.roll([9, 0, 1, 14, 3], j), len(copies))
        counts[6:7] = 0  # a subject with no reading of any variable
        times = [np.sort(rng.uniform(0, T, n)) for T, n in zip(lengths, counts, strict=True)]
        for time in times:
            if len(time) > 4:
                time[4] = time[3]
        time = np.concatenate([times[k] for k in schedule])
        offsets = np.append(0, np.cumsum(counts[schedule]))
        value = rng.normal(size=len(time))
        series.append(Series(time, value, offsets, lengths[schedule], covariates[schedule]))
        precision.append(rng.uniform(0.4, 2.5, len(copies))[schedule])
    prior = build_prior(structure, DEFAULT_PRIORS)
    spread = np.minimum(2 * prior.sd(np.log(prior.scale_median)), 0.4)
    return Case(structure, series, precision, rng.normal(prior.centre, spread))


def exponential(left, right, reach):
    return np.exp(-np.abs(np.subtract.outer(left, right)) / reach)


def noise_correlation(time, share, reach):
    return share * exponential(time, time, reach) + (1 - share) * np.eye(len(time))


def midpoints(n):
    return (np.arange(n) + 0.5) / n


def smooth_covariance(structure, parameters, length):
    """Of all variables' spline coefficients: L (UᵀU)⁻¹ Lᵀ plus the remainder."""
    factors = structure.factors(parameters, length)
    loadings = linalg.block_diag(
        *(factors.loadings[:, structure.columns(j)] for j in range(structure.n_variables))
    )
    pairs = zip(factors.remainder_sd, structure.variables, strict=True)
    remainder = np.concatenate([sd**2 * variable.remainder for sd, variable in pairs])
    scores = np.linalg.inv(factors.unit.T @ factors.unit)
    return loadings @ scores @ loadings.T + np.diag(remainder)


def mean_at(case, parameters, subject, j, time):
    axes, length = case.structure.axes, case.series[0].length[subject]
    features = np.kron(case.series[0].covariates[subject], axes.length(axes.scaled_length(length)))
    surface = axes.position(time / length) @ parameters.mean_surface[j] @ features
    return surface + axes.trend(time) @ parameters.mean_trend[j]


def readings(case, subject):
    return np.concatenate([one.value[one.record(subject)] for one in case.series])


def moments(case, parameters, subject):
    """The mean and covariance of one subject's readings, variable after variable."""
    structure, length = case.structure, case.series[0].length[subject]
    means, splines, noises = [], [], []
    for j, (series, variable) in enumerate(zip(case.series, structure.variables, strict=True)):
        time = series.time[series.record(subject)]
        means.append(mean_at(case, parameters, subject, j, time))
        splines.append(structure.axes.position(time / length))
        variance = np.exp(2 * parameters.log_noise[j]) / case.precision[j][subject]
        noises.append(variance * noise_correlation(time, *variable.pilot.short_range))
    design = linalg.block_diag(*splines)
    smooth = design @ smooth_covariance(structure, parameters, length) @ design.T
    return np.concatenate(means), smooth + linalg.block_diag(*noises)


def log_density(case, parameters, subject):
    values = readings(case, subject)
    if not len(values):
        return 0.0
    return stats.multivariate_normal(*moments(case, parameters, subject)).logpdf(values)


def cohort_log_density(case):
    return sum(log_density(case, case.parameters, subject) for subject in case.subjects)


def finite_differences(function, point, step=1e-5):
    """Central differences, with the point's entries along the first axis."""
    shifts = step * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in shifts]) / (2 * step)
