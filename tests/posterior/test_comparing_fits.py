"""Fits of the same readings get sound weights, and others are refused."""

import warnings
from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from scipy import optimize, special

import bayes_vdmfpca as vd
from bayes_vdmfpca._results.idata import pointwise_loo
from bayes_vdmfpca._validation import comparison
from bayes_vdmfpca._validation.refits import Refits

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")
TIME = np.linspace(0, 1, 100)


@pytest.fixture(scope="module")
def values():
    """In such large units that no subject's density can be held in a float. Three subjects in four
    have serial correlation."""
    rng = np.random.default_rng(0)
    paths = rng.multivariate_normal(0 * TIME, np.exp(-10 * np.abs(TIME - TIME[:, None])), 40)
    paths[::4] = 0.0
    return 1e4 * (rng.normal(size=(40, 1)) + paths + rng.normal(0, 0.3, paths.shape))


@pytest.fixture(scope="module")
def fitted(quick_fit):
    def fit(values, time=TIME, **settings):
        plain = {"outliers": False, "record_noise": False, "rank": 2, "n_basis": 8}
        with warnings.catch_warnings(action="ignore", category=vd.ModelWarning):
            return quick_fit(vd.FunctionalData.from_arrays(values, time), 50, **plain | settings)

    return fit


@pytest.fixture(scope="module")
def fits(fitted, values):
    return {"smooth": fitted(values, short_range=False), "serial": fitted(values)}


def elpd(table):
    return table.filter(regex="^elpd(_loo)?$").squeeze(axis=1)


def as_if_sound(monkeypatch):
    """Let every Pareto k pass, so that nothing is refitted."""
    loo = az.loo

    def lenient(*arguments, **options):
        found = loo(*arguments, **options)
        found.good_k = np.inf
        return found

    monkeypatch.setattr(az, "loo", lenient)


def test_weights_are_those_of_the_best_mixture(fits, monkeypatch):
    as_if_sound(monkeypatch)
    table = vd.compare(fits)
    loos = np.array([pointwise_loo(az.loo(fit.idata, pointwise=True)) for fit in fits.values()])
    assert not np.exp(loos).any()

    def loss(weight):
        return -np.logaddexp(np.log1p(-weight) + loos[0], np.log(weight) + loos[1]).sum()

    best = optimize.minimize_scalar(loss, bounds=(1e-6, 1 - 1e-6)).x
    assert best > 0.6
    assert table.index.tolist() == ["serial", "smooth"] and set(table["method"]) == {"loo"}
    np.testing.assert_allclose(table["weight"], [best, 1 - best], atol=0.02)
    np.testing.assert_allclose(elpd(table), loos.sum(1)[::-1], atol=1)


def test_large_pareto_k_bring_folds_which_keep_clusters_whole(fits, monkeypatch):
    state, ward = fits["serial"]._state, np.arange(40) // 4
    data = replace(state.data, subjects=state.data.subjects.assign(ward=ward))
    clustered = vd.Fit(
        replace(state, data=data, settings=replace(state.settings, cluster="ward")), 1
    )
    held_out, seen = Refits.held_out, []
    monkeypatch.setattr(comparison, "_FOLDS", 2)
    monkeypatch.setattr(Refits, "held_out", lambda x, out: seen.append(out) or held_out(x, out))
    table = vd.compare(fits | {"serial": clustered}, progressbar=False)
    assert table.index[0] == "serial" and set(table["method"]) == {"folds"}
    assert (np.sum(seen, axis=0) == 2).all() and not set(ward[seen[0]]) & set(ward[~seen[0]])
    for name, fit in fits.items():
        in_sample = special.logsumexp(fit.log_likelihood(), axis=(0, 1)) - np.log(100)
        assert 0 < in_sample.sum() - elpd(table)[name] < 150


def test_fits_of_other_readings_are_refused(fits, fitted, values, tmp_path):
    changed = values.copy()
    changed[3, 7] += 1.0
    fits["smooth"].save(tmp_path / "fit.nc", population_only=True)
    for other, message in [
        (fitted(changed), "same readings: their times or values differ"),
        (fitted(values[1:]), r"subjects or windows differ \(40 and 39"),
        (vd.load(tmp_path / "fit.nc"), "population_only"),
    ]:
        with pytest.raises(ValueError, match=message):
            vd.compare({"first": fits["serial"], "other": other})
    with pytest.raises(ValueError, match="at least two"):
        vd.compare({"one": fits["serial"]})
    with pytest.raises(ValueError, match="folds must be a whole number"):
        vd.compare(fits, folds=1)
    with pytest.raises(TypeError, match="mapping from names to fits"):
        vd.compare(list(fits.values()))


def test_it_says_when_fits_set_different_readings_aside(fitted, values, monkeypatch):
    as_if_sound(monkeypatch)
    spoiled = values.copy()
    spoiled[:10, 50] += 2e5
    fits = {"all": fitted(spoiled), "screened": fitted(spoiled, outliers=True)}
    with pytest.warns(vd.ModelWarning, match=r"set aside as wild, by 1\d\."):
        assert vd.compare(fits).index[0] == "screened"
