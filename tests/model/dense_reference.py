"""Small made-up models, and their Gaussian algebra done the slow way.

Of the package, the references use only the values of the splines and the layout of the parameters.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import linalg, sparse, stats

from bayes_vdmfpca._likelihood.fast.packing import pack
from bayes_vdmfpca._likelihood.groups import group_subjects
from bayes_vdmfpca._likelihood.records import Series
from bayes_vdmfpca._model.axes import Axes
from bayes_vdmfpca._model.pilot import Pilot, Screening
from bayes_vdmfpca._model.scaling import Covariate, Scaling
from bayes_vdmfpca._model.splines import spline_basis
from bayes_vdmfpca._model.stationary import Stationary
from bayes_vdmfpca._model.structure import Structure, Variable
from bayes_vdmfpca._model.terms import Terms

SHORTEST, LONGEST = 5.0, 40.0
NO_NOISE = -1  # the occasion of a point on the true curve


@dataclass
class Case:
    structure: Structure
    series: Series
    precision: np.ndarray  # (subject, variable): each record's relative noise precision
    prior: object
    coefficients: np.ndarray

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
        return range(len(self.series.length))

    def points(self, subject):
        """The variable, time and occasion of each of its readings."""
        own = self.series.readings_of(subject)
        variable, time = self.series.variable[own], self.series.time[own]
        return variable, time, occasions(variable, time)

    def readings(self, subject):
        return self.series.value[self.series.readings_of(subject)]


def make_process(n_variables, ranges, rng, related=True):
    shape = (len(ranges) + 1, n_variables, n_variables)
    roots = np.tril(rng.normal(0, 0.8, shape), -1) * related
    roots += np.eye(n_variables) * rng.uniform(0.4, 1.0, shape)
    roots /= np.sqrt(np.sum(roots**2, axis=(0, 2)))[:, None]
    return Stationary(roots, np.array(ranges, dtype=float))


def make_schedule(n_variables, n_times, length, rng):
    """Variables are missing here and there, and a longer schedule repeats a time."""
    times = np.sort(rng.uniform(0, length, n_times))
    seen = rng.random((n_times, n_variables)) < 0.75
    seen[:1, 0] = True
    if n_times > 4:
        times[4], seen[3] = times[3], True
    occasion, variable = np.nonzero(seen)
    return times[occasion], variable


def make_case(
    ranks=(2, 3),
    ranges=(1.5, 6.0),
    copies=(1,) * 9,
    n_covariates=0,
    n_basis=6,
    n_length=5,
    n_shape=4,
    sampled_terms=True,
    process=None,
    level_dof=np.inf,
    seed=0,
):
    """`copies` gives the number of subjects on each schedule. Those have 9, 2, 1, 14, 0 and 5
    times in turn."""
    rng, p = np.random.default_rng(seed), len(ranks)
    axes = Axes(*map(spline_basis, (n_basis, n_length, 5)), SHORTEST, 15.0, LONGEST)
    process = process or make_process(p, ranges, rng)
    pilot = Pilot(
        mean_surface=np.zeros((p, n_basis, n_length * (1 + n_covariates))),
        mean_trend=np.zeros((p, axes.n_trend)),
        loadings=rng.normal(0, 0.2, (sum(ranks), n_length, n_basis)),
        owner=np.repeat(np.arange(p), ranks),
        growth=np.zeros(sum(ranks)),
        score_root=np.eye(sum(ranks)),
        noise_sd=rng.uniform(0.5, 0.9, p),
        process=process,
        level_variance=rng.uniform(1.1, 1.6, p),
        screening=replace(Screening.none(p), level_dof=np.full(p, level_dof)),
    )
    variables = tuple(
        Variable(
            f"v{j}",
            Scaling(),
            np.linalg.qr(rng.normal(size=(n_basis, rank)))[0],
            rng.dirichlet(np.full(n_basis, 3.0)) * (j != 1),
        )
        for j, rank in enumerate(ranks)
    )
    structure = Structure(
        axes,
        spline_basis(n_shape),
        spline_basis(n_length if n_shape > 1 else 1),
        variables,
        tuple(Covariate(f"c{c}", 0.0, 1.0) for c in range(n_covariates)),
        pilot,
        len(process.ranges) * sampled_terms,
    )

    schedule = np.repeat(np.arange(len(copies)), copies)
    lengths = rng.uniform(SHORTEST, LONGEST, len(copies))
    covariates = np.insert(rng.normal(size=(len(copies), n_covariates)), 0, 1.0, axis=1)
    counts = np.resize([9, 2, 1, 14, 0, 5], len(copies))
    plans = [make_schedule(p, n, length, rng) for n, length in zip(counts, lengths, strict=True)]
    time, variable = (np.concatenate([plans[k][part] for k in schedule]) for part in (0, 1))
    series = Series(
        time,
        variable,
        rng.normal(size=len(time)),
        np.arange(len(time)),
        np.cumsum([0, *(len(plans[k][0]) for k in schedule)]),
        lengths[schedule],
        covariates[schedule],
        p,
    )
    prior = mixing_prior(structure, rng)
    precision = rng.uniform(0.4, 2.5, (len(copies), p))[schedule]
    return Case(structure, series, precision, prior, rng.normal(0, 0.2, prior.size))


def mixing_prior(structure, rng):
    """Every parameter has a coefficient, and a few more coefficients each move many."""
    size, terms = structure.n_parameters, Terms(structure.n_parameters, {"spread": 1, "any": 1})
    matrix = np.hstack(
        [np.eye(size), sparse.random_array((size, 3), density=0.2, rng=rng).toarray()]
    )
    terms.add(0, "all", np.arange(size), 1.0, terms.scale("all", "any"), matrix=matrix)
    offset = structure.unflatten(terms.offset)
    offset.direction[..., 0] = np.hstack([variable.frame for variable in structure.variables])
    offset.log_amplitude[:, 0] = offset.log_noise[:] = -0.4
    return terms.prior()


def occasions(variable, time):
    """The nth reading of a variable at a time shares its noise with the others' nth."""
    keys = list(zip(variable, time, strict=True))
    labels = [(key[1], keys[:i].count(key)) for i, key in enumerate(keys)]
    return np.array([labels.index(label) for label in labels], dtype=int)


def exponential(left, right, correlation_range):
    return np.exp(-np.abs(np.subtract.outer(left, right)) / correlation_range)


def midpoints(n):
    return (np.arange(n) + 0.5) / n


@cache
def spline_part(n_basis, rate):
    """The error covariance of a spline fitted by generalised least squares to a whole path."""
    grid = np.linspace(0, 1, 20_001)
    values, decay = spline_basis(n_basis)(grid), np.exp(-rate * grid[1])
    white = np.vstack([values[0], (values[1:] - decay * values[:-1]) / np.sqrt(1 - decay**2)])
    return np.linalg.inv(white.T @ white)


def process_covariance(process, level, variable, time, occasion):
    between = [(root * level) @ (root * level).T for root in process.roots]
    kernels = [exponential(time, time, one) for one in process.ranges]
    kernels.append(np.equal.outer(occasion, occasion) & (occasion != NO_NOISE))
    return sum(b[np.ix_(variable, variable)] * k for b, k in zip(between, kernels, strict=True))


def sampled_covariance(structure, parameters, length, term_scale=1.0):
    """Of all variables' spline coefficients, written out entry by entry."""
    scaled, p = structure.axes.scaled_length(length), structure.n_variables
    shape, amplitude = structure.shape_length(scaled), structure.amplitude_length(scaled)
    sds, directions = np.exp(parameters.log_amplitude @ amplitude), parameters.direction @ shape
    owner = np.repeat(np.arange(p), [variable.rank for variable in structure.variables])
    rank, couplings = len(owner), iter(parameters.coupling @ shape)
    scores = np.eye(rank)
    for row, column in np.ndindex(rank, rank):
        if owner[column] < owner[row]:
            scores[row, column] = -next(couplings)
    scores /= np.linalg.norm(scores, axis=1, keepdims=True)
    columns = directions / np.linalg.norm(directions, axis=0) * sds[:rank]
    root = linalg.block_diag(*(columns[:, owner == j] for j in range(p))) @ scores
    remainder = [sds[rank + j] ** 2 * one.remainder for j, one in enumerate(structure.variables)]
    covariance = root @ root.T + np.diag(np.concatenate(remainder))

    pilot = structure.pilot
    for c in range(structure.n_terms):
        field = np.zeros((p, p))
        field[np.tril_indices(p)] = parameters.stationary[c] @ amplitude
        change = (np.tril(field, -1) + np.eye(p)) @ np.diag(np.exp(np.diag(field)))
        start = np.diag(pilot.noise_sd) @ pilot.process.roots[c] * np.sqrt(pilot.level_variance)
        root = start @ change * term_scale
        kernel = spline_part(structure.n_basis, length / pilot.process.ranges[c])
        covariance += np.kron(root @ root.T, kernel)
    return covariance


def covariance_at(structure, parameters, length, level, points, term_scale=None):
    """The splines' share, plus the pilot's process less the spline parts that are sampled.

    With no `term_scale` it is the population's fit, where these are at most an average record's.
    """
    variable, time, _ = points
    process, sd = structure.pilot.process, np.exp(parameters.log_noise)
    replaced = level
    if term_scale is None:
        term_scale, replaced = 1.0, np.minimum(level, np.sqrt(structure.pilot.level_variance))
    spline = sampled_covariance(structure, parameters, length, term_scale)
    for c in range(structure.n_terms):
        root = sd[:, None] * process.roots[c] * replaced
        spline -= np.kron(root @ root.T, spline_part(structure.n_basis, length / process.ranges[c]))
    own = np.eye(structure.n_variables)[variable, :, None]
    design = (own * structure.axes.position(time / length)[:, None]).reshape(len(time), len(spline))
    rest = process_covariance(process, level, *points) * np.outer(sd[variable], sd[variable])
    return design @ spline @ design.T + rest


def mean_at(case, parameters, subject, variable, time):
    axes, length = case.structure.axes, case.series.length[subject]
    features = np.kron(case.series.covariates[subject], axes.length(axes.scaled_length(length)))
    surface = axes.position(time / length) * (parameters.mean_surface @ features)[variable]
    trend = trend_splines(axes, time) * parameters.mean_trend[variable]
    return surface.sum(axis=1) + trend.sum(axis=1)


def trend_splines(axes, time):
    return axes.time(np.log1p(time / axes.typical) / np.log1p(axes.longest / axes.typical))[:, 1:]


def moments(case, parameters, subject, term_scale=None):
    """The mean and covariance of one subject's readings."""
    points, level = case.points(subject), case.precision[subject] ** -0.5
    length = case.series.length[subject]
    return (
        mean_at(case, parameters, subject, *points[:2]),
        covariance_at(case.structure, parameters, length, level, points, term_scale),
    )


def log_density(case, parameters, subject, term_scale=None):
    values = case.readings(subject)
    if not len(values):
        return 0.0
    return stats.multivariate_normal(*moments(case, parameters, subject, term_scale)).logpdf(values)


def cohort_log_density(case, flat=None):
    parameters = case.parameters if flat is None else case.structure.unflatten(flat)
    return sum(log_density(case, parameters, subject) for subject in case.subjects)


def finite_differences(function, point, step=1e-5):
    """Central differences, with the point's entries along the first axis."""
    shifts = step * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in shifts]) / (2 * step)
