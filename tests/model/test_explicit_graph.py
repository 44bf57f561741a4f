"""The graph in plain PyMC is the model of the fast route, and its draws make a fit.

Graphs are evaluated by Python here, since compiling one takes longer than all these tests.
"""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from scipy import stats

import bayes_vdmfpca as vd
from bayes_vdmfpca._inference.explicit import read_trace
from bayes_vdmfpca._likelihood import plain
from bayes_vdmfpca._model.graph import random_walk
from bayes_vdmfpca._model.splines import spline_basis

PLAIN = "FAST_COMPILE"
SAMPLE = ["chain", "draw"]
pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ConvergenceWarning")


@pytest.fixture(scope="module")
def graph(small_model, small_data):
    return small_model.build(small_data, explicit=True)


@pytest.fixture(scope="module")
def prior_draws(graph):
    """A trace of the free variables, with steps much smaller than their prior's."""
    values = pm.draw(graph.free_RVs, 8, random_seed=1, mode=PLAIN)
    return xr.Dataset(
        {
            rv.name: ((*SAMPLE, *graph.named_vars_to_dims[rv.name]), x.reshape(2, 4, -1) / 5)
            for rv, x in zip(graph.free_RVs, values, strict=True)
        }
    )


def function_of(graph, *names):
    """From the values of the free variables."""
    inputs = [rv.type() for rv in graph.free_RVs]
    given = dict(zip(graph.free_RVs, inputs, strict=True))
    outputs = clone_replace([graph[name] for name in names], given)
    return pytensor.function(inputs, outputs, mode=PLAIN, on_unused_input="ignore")


def first(trace):
    return [values.to_numpy()[0, 0] for values in trace.values()]


@pytest.mark.parametrize("size", [4, 9])
def test_steps_are_second_differences_of_the_b_spline_coefficients(size):
    basis, steps = spline_basis(size), np.random.default_rng(0).normal(size=(3, size))
    walks = random_walk(pt.as_tensor(steps), basis).eval(mode=PLAIN)
    np.testing.assert_allclose(np.diff(walks @ basis.rotation.T, n=2), steps[:, 2:], atol=1e-10)
    np.testing.assert_allclose(walks[:, :2], steps[:, :2])
    np.testing.assert_allclose(walks, steps @ basis.from_steps, atol=1e-10)


def test_it_is_made_of_ordinary_parts_with_names_and_dims(graph, small_data):
    assert [rv.name for rv in graph.observed_RVs] == ["readings"]
    assert not graph.potentials
    operations = {type(v.owner.op) for v in ancestors([graph.logp()]) if v.owner}
    assert not [kind for kind in operations if kind.__module__.startswith("bayes_vdmfpca")]
    for name in ("mean_coefficients", "covariance_cholesky", "score_cholesky", "noise_sd"):
        shape = pm.draw(graph[name], random_seed=1, mode=PLAIN).shape
        assert shape == tuple(len(graph.coords[dim]) for dim in graph.named_vars_to_dims[name])
    assert "mean_steps ~ Normal(0" in graph.str_repr()
    values = small_data.to_frame()["value"].to_numpy()[list(graph.coords["reading"])]
    np.testing.assert_allclose(graph.rvs_to_values[graph["readings"]].eval(mode=PLAIN), values)


def test_both_routes_have_the_same_log_posterior(graph, small_model, small_data, problem, target):
    """Several sets of steps give the same parameters, so each route takes its most probable one."""
    fast, prior, structure = small_model.build(small_data), target.prior, problem.structure
    densities = [remove_value_transforms(one).compile_logp(mode=PLAIN) for one in (fast, graph)]
    steps = [rv.name for rv in graph.free_RVs[1:]]
    edges = np.cumsum([len(graph.coords[name[:-1]]) for name in steps])
    assert graph.coords["scale"] == fast.coords["scale"]

    # The parameters are linear in the steps, so a trace of unit steps shows the whole map.
    units = np.split(np.eye(edges[-1] + 1, edges[-1], k=-1)[None], edges[:-1], axis=2)
    trace = xr.Dataset(
        {name: ((*SAMPLE, name[:-1]), x) for name, x in zip(steps, units, strict=True)}
    )
    trace["smoothing_scale"] = (
        (*SAMPLE, "scale"),
        np.ones((1, edges[-1] + 1, len(prior.scale_names))),
    )
    flat = read_trace(graph, trace, widen=False).coefficients[0]
    np.testing.assert_allclose(flat[0], prior.parameters(prior.centre), atol=1e-12)
    maps = prior.mapping.toarray(), (flat[1:] - flat[0]).T
    sd_of_steps = pytensor.function(
        [graph["smoothing_scale"]],
        pt.concatenate([graph[name].owner.inputs[-1] for name in steps]),
        mode=PLAIN,
    )

    rng, gaps, values = np.random.default_rng(0), [], []
    for _ in range(4):
        point = target.coordinates.start(rng)
        log_scale = point[: len(prior.scale_names)]
        change = prior.parameters(target.coordinates.coefficients(prior, point)) - flat[0]
        sds = prior.sd(log_scale), sd_of_steps(np.exp(log_scale))
        ours, theirs = (
            sd * np.linalg.lstsq(matrix * sd, change, rcond=1e-11)[0]
            for matrix, sd in zip(maps, sds, strict=True)
        )
        by_name = dict(zip(steps, np.split(theirs, edges[:-1]), strict=True))
        values.append(densities[0]({"log_scale": log_scale, "coefficients": prior.centre + ours}))
        explicit = densities[1](by_name | {"smoothing_scale": np.exp(log_scale)})
        jacobian = log_scale.sum() + np.log(sds[1]).sum() - np.log(sds[0]).sum()
        gaps.append(explicit + jacobian - values[-1])
    assert structure.n_terms and structure.covariates
    assert np.ptp(values) > 10
    assert np.ptp(gaps) < 1e-3


def test_whitening_is_a_change_of_variables(graph):
    rv, rng = graph["amplitude_steps"], np.random.default_rng(0)
    transform, size = graph.rvs_to_transforms[rv], len(graph.coords["amplitude_step"])
    given = {graph["smoothing_scale"]: rng.lognormal(-1, 1, len(graph.coords["scale"]))}
    raw = np.eye(size + 1, size, k=-1)
    steps = transform.backward(raw, *rv.owner.inputs).eval(given, mode=PLAIN)
    again = transform.forward(steps, *rv.owner.inputs).eval(given, mode=PLAIN)
    np.testing.assert_allclose(again, raw, atol=1e-7)
    log_jacobian = transform.log_jac_det(raw[0], *rv.owner.inputs).eval(given, mode=PLAIN)
    assert log_jacobian == pytest.approx(np.linalg.slogdet(steps[1:] - steps[0])[1])


def test_replicated_readings_follow_the_density(graph, prior_draws):
    """Twice the fall of a normal log density from its peak is chi-squared."""
    fixed = pm.do(graph, dict(zip(prior_draws, first(prior_draws), strict=True)))
    drawn, value = pm.draw(fixed["readings"], 60, random_seed=1, mode=PLAIN), pt.dvector()
    density = pytensor.function([value], pm.logp(fixed["readings"], value), mode=PLAIN)
    # A difference of two draws is centred, so the density's curvature along it needs no mean.
    halves = (drawn[:30] - drawn[30:]) / np.sqrt(2)
    squares = [
        2 * density(drawn[0]) - density(drawn[0] + h) - density(drawn[0] - h) for h in halves
    ]
    assert stats.kstest(squares, stats.chi2(drawn.shape[1]).cdf).pvalue > 1e-3
    values = [density(row) for row in drawn]
    assert 0.7 < np.std(values) / np.sqrt(drawn.shape[1] / 2) < 1.3
    assert density(drawn.mean(axis=0)) - np.mean(values) == pytest.approx(drawn.shape[1] / 2, 0.05)


def test_a_fit_has_the_traces_draws_and_can_be_saved(graph, small_model, prior_draws, tmp_path):
    small_model.from_trace(graph, prior_draws, widen=False).save(tmp_path / "fit.nc")
    fit = vd.load(tmp_path / "fit.nc")
    expected = function_of(graph, "noise_sd")(*first(prior_draws))[0]
    np.testing.assert_allclose(fit.noise_sd()[0, 0], expected)
    assert fit.method == "pymc"
    assert not fit.converged
    assert fit.scores().shape[:3] == (2, 4, 30)
    assert hasattr(fit.idata, "log_likelihood") and not hasattr(fit.idata, "prior")


def test_a_fit_follows_a_variable_that_was_replaced(graph, small_model, prior_draws):
    changed = graph.copy()
    with changed:
        sd = pm.HalfNormal("sd", dims="outcome")
    changed, values = pm.do(changed, {"noise_sd": sd}), np.arange(1, 17).reshape(2, 4, 2) / 10
    trace = prior_draws.assign(sd=((*SAMPLE, "outcome"), values))
    np.testing.assert_allclose(
        small_model.from_trace(changed, trace, widen=False).noise_sd(), values
    )


def test_what_a_fit_cannot_follow_is_refused(graph, small_model, small_data, prior_draws):
    shape = pm.draw(graph["score_cholesky"], mode=PLAIN).shape
    independent = pm.do(graph, {"score_cholesky": np.broadcast_to(np.eye(shape[1]), shape)})
    for model, own, trace, message in [
        (small_model, independent, prior_draws, "score_cholesky no longer follows"),
        (small_model, graph, prior_draws.drop_vars("mean_steps"), "no draws of 'mean_steps'"),
        (small_model, graph, prior_draws.isel(mean_step=[0, 1]), "of another graph"),
        (small_model, graph, prior_draws * np.nan, "not finite"),
        (small_model, graph, {}, "must have a posterior group"),
        (small_model, pm.Model(), prior_draws, "explicit=True"),
        (vd.VDMFPCA(), graph, prior_draws, "other settings"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.from_trace(own, trace)


def test_a_cohort_that_is_too_large_is_refused(small_model, small_data, monkeypatch):
    monkeypatch.setattr(plain, "_MAX_ENTRIES", 1000)
    with pytest.raises(vd.DataError, match="each of 30 subjects, which is too large"):
        small_model.build(small_data, explicit=True)


@pytest.mark.slow
def test_pymc_samples_it_with_an_added_term():
    """One variable, at one length. The added errors are larger than the cohort's noise."""
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 4)
    values, errors = (
        rng.normal(5, 2, (16, 1)) + rng.normal(0, 0.5, (16, 4)),
        rng.normal(0, 0.8, 100),
    )
    data = vd.FunctionalData.from_arrays(values, time)
    model = vd.VDMFPCA(1, "none", rank=1, n_basis=8, short_range=False, record_noise=False)
    with model.build(data, explicit=True) as graph, pytensor.config.change_flags(mode=PLAIN):
        pm.Normal("errors", 0, graph["noise_sd"][0], observed=errors)
        trace = pm.sample(
            50, tune=70, chains=1, nuts_sampler="pymc", max_treedepth=3,
            random_seed=1, progressbar=False, compute_convergence_checks=False,
        )  # fmt: skip
    fit = model.from_trace(graph, trace)
    pooled = np.sqrt((16 * 3 * values.var(axis=1, ddof=1).mean() + errors @ errors) / 148)
    assert fit.noise_sd().mean() == pytest.approx(pooled, abs=0.06)
    assert fit.eigenvalues().median() == pytest.approx(values.mean(axis=1).var(ddof=1), rel=0.35)
    assert fit.n_divergences == trace.sample_stats["diverging"].sum()
