"""A panel of variables gets a frugal model, and one that is too large is refused at once."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayes_vdmfpca as vd
from bayes_vdmfpca._inference.explicit import origin_of, read_trace
from bayes_vdmfpca._pilot import problem, sizes

LOADINGS = np.array([1.0, 0.9, -0.8, 0.7, 1.1, -0.6, 0.8])


def panel(n_subjects, loadings=LOADINGS):
    """Each variable has a level, of which one factor gives a part."""
    rng, p = np.random.default_rng(0), len(loadings)
    subject = np.arange(n_subjects).repeat(6)
    end = rng.uniform(20, 80, n_subjects)[subject]
    levels = np.outer(rng.normal(size=n_subjects), loadings) + rng.normal(0, 0.6, (n_subjects, p))
    wide = pd.DataFrame(levels[subject] + rng.normal(0, 0.4, (len(subject), p))).add_prefix("test")
    wide = wide.assign(subject=subject, time=end * rng.random(len(end)), end=end)
    frame = wide.melt(["subject", "time", "end"]).sample(frac=0.8, random_state=0)
    return vd.FunctionalData.from_long(frame, start=0, end="end"), levels


def test_a_frugal_model_finds_the_common_factor(quick_fit):
    data, levels = panel(150)
    fit = quick_fit(data, draws=100, weights="none", n_components=2)
    assert fit._structure.n_basis == 4
    assert fit._structure.rank == 2 * len(LOADINGS)
    assert fit.converged
    found = fit.eigenvalues([50]).isel(component=0, domain_length=0) / 50
    assert abs(found.mean() - np.linalg.eigvalsh(np.cov(levels.T))[-1]) < found.std()


@pytest.mark.parametrize("size", [2, 3])
def test_the_explicit_graph_has_the_same_couplings_on_few_splines(size, monkeypatch):
    monkeypatch.setattr(sizes, "_FEW_COUPLINGS", 0)
    data = panel(15 * size, LOADINGS[:6])[0]
    graph = vd.VDMFPCA(rank=1, short_range=False).build(data, explicit=True)
    structure = origin_of(graph).structure
    assert structure.shape_length.size == size
    *values, mixing = pm.draw(
        [*graph.free_RVs, graph["score_cholesky"]], random_seed=1, mode="FAST_COMPILE"
    )
    trace = xr.Dataset(
        {
            rv.name: (("chain", "draw", *graph.named_vars_to_dims[rv.name]), np.tile(x, (1, 4, 1)))
            for rv, x in zip(graph.free_RVs, values, strict=True)
        }
    )
    run = read_trace(graph, trace, False)
    at = structure.unflatten(run.prior.parameters(run.coefficients[0, 0]))
    expected = structure.factors(at, np.array(graph.coords["domain_length"])).mixing
    unit = [x / np.linalg.norm(x, axis=-1, keepdims=True) for x in (mixing, expected)]
    np.testing.assert_allclose(*unit, atol=1e-3)


@pytest.mark.parametrize(
    ("n_variables", "settings", "draws", "advice"),
    [
        (41, {}, None, "at most 40 can be fitted together"),
        (15, {"n_basis": 32}, None, "Set n_basis=26 or less"),
        (3, {"n_basis": 64, "n_length_basis": 64, "rank": 20}, None, "Set a smaller rank"),
        (3, {}, 10_000_000, "Ask for fewer draws"),
    ],
)
def test_too_large_a_model_is_refused_before_its_pilot(
    n_variables, settings, draws, advice, monkeypatch
):
    monkeypatch.setattr(problem, "PilotSearch", None)
    with pytest.raises(ValueError, match=advice):
        vd.VDMFPCA(**settings).fit(panel(70, np.ones(n_variables))[0], draws=draws)
