"""Signs and order across draws and along T, and the flags on components."""

import numpy as np
import pytest

import bayes_vdmfpca as vd

SAMPLE = ["chain", "draw"]


def test_a_result_does_not_depend_on_the_other_lengths_asked_for(changing_fit):
    fit = changing_fit.thin(20)
    for method in (fit.eigenfunctions, fit.eigenvalues, fit.score_covariance, fit.mean_function):
        assert method([95, 12, 70, 40]).sel(domain_length=[70]).identical(method([70]))


def test_signs_are_continuous_along_length(changing_fit):
    functions = changing_fit.thin(20).eigenfunctions(np.geomspace(12, 98, 60)).mean(SAMPLE)
    functions /= np.sqrt((functions**2).sum(["variable", "position"]))
    cosines = (functions * functions.shift(domain_length=1)).sum(["variable", "position"])
    assert cosines[:3, 1:].min() > 0.5


def test_every_draw_has_the_sign_of_the_mean(changing_fit):
    functions = changing_fit.eigenfunctions()
    assert (functions * functions.mean(SAMPLE)).sum(["variable", "position"]).min() > 0


def test_largest_excursion_is_positive_at_the_median_length(changing, changing_fit):
    functions = changing_fit.eigenfunctions([np.median(changing.data.domain_length)]).mean(SAMPLE)
    over = ["variable", "position", "domain_length"]
    assert (functions.max(over) > -functions.min(over)).all()


def test_thinning_keeps_the_components(changing_fit):
    thin = changing_fit.thin(20).eigenfunctions()
    np.testing.assert_allclose(thin, changing_fit.eigenfunctions()[:, ::5], atol=1e-10)


def test_well_spaced_components_are_not_flagged(changing_fit):
    first = changing_fit.eigenvalues([20, 85]).sel(component=1)
    assert first["separated"].all()
    assert not first["order_changes"]


@pytest.mark.slow
def test_tied_components_of_the_papers_design_are_flagged(quick_fit):
    data = vd.simulate.paper(60, noise_sd=0.3, random_seed=1).data
    fit = quick_fit(data, weights="none", n_components=4)
    for result in (fit.eigenvalues([60, 80]), fit.eigenfunctions([60, 80])):
        assert not result["separated"].sel(component=[1, 2]).any()


def test_components_that_trade_places_are_flagged(quick_fit):
    rng, position = np.random.default_rng(0), np.linspace(0, 1, 10)
    lengths = np.exp(rng.uniform(-1, 1, (120, 1)))
    level, slope = rng.normal(size=(2, 120, 1))
    values = np.stack([level * lengths + 0 * position, slope / lengths + 0 * position], axis=1)
    data = vd.FunctionalData.from_arrays(
        values + rng.normal(0, 0.2, values.shape), lengths * position
    )
    flags = quick_fit(data, weights="none", n_components=2).eigenvalues()["order_changes"]
    assert flags.all()
