"""Transforms, robust noise, the short-range term, sizes and covariates do what they say."""

import numpy as np
import pytest
from scipy import special, stats

import bayes_vdmfpca as vd
from bayes_vdmfpca._pilot.problem import prepare

SAMPLE = ["chain", "draw"]


@pytest.fixture(scope="module")
def clean():
    return vd.simulate.sign_changing(80, random_seed=2)


@pytest.fixture(scope="module")
def clean_fit(clean, quick_fit):
    return quick_fit(clean.data)


def with_values(simulation, value):
    frame = simulation.frame.assign(value=value)
    return vd.FunctionalData.from_long(
        frame, start=0, end="domain_length", subjects=simulation.subjects
    )


def error(fit, simulation):
    at = simulation.frame
    return np.sqrt(np.mean((fit.predict_mean(at) - simulation.truth.predict(at)).values ** 2))


def test_transformed_variables_are_modelled_on_their_own_scale(clean, clean_fit, quick_fit):
    def bounded(values):
        return 50 + 51 * special.expit(values)

    value = clean.frame["value"]
    data = with_values(
        clean, np.where(clean.frame["variable"] == "X1", np.exp(value), bounded(value))
    )
    fit = quick_fit(data, transforms={"X1": "log", "X2": ("logit", 50, 101)})
    np.testing.assert_allclose(
        fit.eigenvalues().mean(SAMPLE), clean_fit.eigenvalues().mean(SAMPLE), rtol=0.15
    )
    for name in ("mean_function", "reconstruct"):
        result, plain = getattr(fit, name)(), getattr(clean_fit, name)()
        for variable, back in {"X1": np.exp, "X2": bounded}.items():
            middle, own = result.sel(variable=variable).median(SAMPLE), plain.sel(variable=variable)
            assert (back(own.min(SAMPLE)) < middle).all()
            assert (middle < back(own.max(SAMPLE))).all()
    with pytest.raises(vd.DataError, match="log transform of 'X1'"):
        fit.scores(clean.data)


@pytest.fixture(scope="module")
def spoiled(clean):
    """The data with 1% of readings moved by 8 SDs of the curves, and those readings' rows."""
    rng, value = np.random.default_rng(0), clean.frame["value"].to_numpy(copy=True)
    rows = rng.choice(len(value), len(value) // 100, replace=False)
    value[rows] += rng.choice([-8.0, 8.0], len(rows))
    return with_values(clean, value), clean.frame.iloc[rows]


def test_wild_readings_are_listed_and_harmless(clean, clean_fit, spoiled, quick_fit):
    data, wild = spoiled
    fit = quick_fit(data)
    listed = fit.outliers()
    assert set(wild["time"]) <= set(listed["time"])
    assert len(listed) <= len(wild) + 3
    assert len(clean_fit.outliers()) <= 3
    assert error(fit, clean) < 1.15 * error(clean_fit, clean)
    assert set(wild["time"]) <= set(clean_fit.outliers(data)["time"])


def test_without_protection_wild_readings_do_harm(clean, clean_fit, spoiled, quick_fit):
    fit = quick_fit(spoiled[0], outliers=False, record_noise=False)
    assert fit.outliers().empty
    assert (fit.noise_levels() == 1).all(axis=None)
    assert error(fit, clean) > 2 * error(clean_fit, clean)


def test_noisy_records_get_their_own_level(clean, clean_fit, quick_fit):
    noisy = (clean.frame["subject"] <= 12) & (clean.frame["variable"] == "X1")
    extra = np.random.default_rng(0).normal(0, 0.7, len(noisy))
    levels = quick_fit(with_values(clean, clean.frame["value"] + noisy * extra)).noise_levels()
    assert levels["X1"].iloc[:12].median() > 2 * levels["X1"].iloc[12:].median()
    assert (levels["X2"] == 1).all()
    assert (clean_fit.noise_levels() == 1).all(axis=None)


@pytest.mark.parametrize(("n_subjects", "allowed"), [(200, 0), (40, 3)])
def test_smooth_curves_seldom_get_a_short_range_term(n_subjects, allowed):
    """Of 6 cohorts. In a small one the term can stand in for a weak component."""
    cohorts = [vd.simulate.sign_changing(n_subjects, random_seed=seed).data for seed in range(6)]
    structures = [prepare(data, vd.VDMFPCA()._settings).structure for data in cohorts]
    assert sum(structure.n_terms > 0 for structure in structures) <= allowed


@pytest.mark.slow
def test_components_that_turn_along_the_length_are_followed_in_clean_data(quick_fit):
    simulation = vd.simulate.paper(100, 0.01, random_seed=1)
    at = simulation.frame
    truth = simulation.truth.predict(at)
    found = vd.simulate.armse(quick_fit(simulation.data).predict_mean(at), truth, at)
    assert (found / vd.simulate.armse(simulation.truth.limit(at), truth, at)).max() < 1.33


def test_a_short_range_term_is_found_where_it_is_present(quick_fit):
    fit = quick_fit(vd.simulate.ward(300, random_seed=1).data, draws=5)
    np.testing.assert_allclose(fit.pilot()["short_range_share"], [0.43, 0.55], atol=0.07)
    # The true ones are 18 and 14 hours, and one term may serve both.
    assert fit.pilot()["short_range_reach"].between(11, 22).all()
    np.testing.assert_allclose(fit.noise_sd().mean(SAMPLE), [0.8, 0.2], rtol=0.05)


def test_short_range_term_can_be_switched_off(ward, ward_fit, quick_fit):
    fit = quick_fit(ward.data, draws=5, short_range=False)
    assert (fit.pilot()["short_range_share"] == 0).all()
    assert error(fit, ward) > error(ward_fit, ward)


def test_a_small_rank_warns_and_the_remainder_keeps_bands_honest(clean, quick_fit):
    with pytest.warns(vd.ModelWarning, match="rank=1 for 'X1' is too small") as caught:
        fit = quick_fit(clean.data, draws=50, rank={"X1": 1})
    assert fit.pilot()["rank"]["X1"] == 1
    assert len([one for one in caught if one.category is vd.ModelWarning]) == 1
    band, truth = vd.bands(fit.reconstruct(), 0.9), clean.truth.reconstruct()
    assert ((band["lower"] < truth) & (truth < band["upper"])).sel(variable="X1").mean() > 0.82


def test_a_small_basis_warns(quick_fit):
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 40)
    values = rng.normal(size=(30, 1)) * np.sin(6 * np.pi * time) + rng.normal(0, 0.1, (30, 40))
    with pytest.warns(vd.ModelWarning, match="n_basis=5 is too small"):
        fit = quick_fit(vd.FunctionalData.from_arrays(values, time), n_basis=5)
    assert fit.pilot()["n_basis"].item() == 5


def test_a_fixed_covariance_is_the_same_at_every_length(clean, clean_fit, quick_fit):
    # A short-range term runs in real time, so over positions it would still change with T.
    fit = quick_fit(clean.data, covariance_varies=False, short_range=False)
    fixed, free = (one.eigenvalues([20, 80]).values / [20, 80] for one in (fit, clean_fit))
    np.testing.assert_allclose(fixed[..., 0], fixed[..., 1], rtol=1e-9)
    assert not np.allclose(free[..., 0], free[..., 1], rtol=0.01)
    assert not np.allclose(fit.mean_function([20]), fit.mean_function([80]), atol=0.1)


def test_covariate_effects_are_recovered_per_unit(quick_fit):
    simulation = vd.simulate.with_covariates(150, random_seed=1)
    subjects = simulation.subjects.assign(severity=lambda table: 60 + 10 * table["severity"])
    data = vd.FunctionalData.from_long(
        simulation.frame, start=0, end="domain_length", subjects=subjects
    )
    fit, lengths = quick_fit(data, 100, covariates=["severity", "unrelated", "group"]), [25, 80]
    effects, truth = fit.covariate_effects(lengths), simulation.truth.covariate_effects(lengths)
    truth.loc["severity"] /= 10
    assert effects["covariate"].values.tolist() == truth["covariate"].values.tolist()
    estimate = effects.mean(SAMPLE)
    assert stats.pearsonr(estimate[0], truth[0], axis=None).statistic > 0.9
    assert (abs(estimate - truth) < 2.5 * effects.std(SAMPLE)).mean() > 0.9
    assert estimate.sel(covariate="group[treated]", variable="X1").min() > 0

    usual = {"severity": 60, "unrelated": 0, "group": "control"}
    for label, change in {
        "severity": {"severity": 61},
        "group[treated]": {"group": "treated"},
    }.items():
        means = [fit.mean_function(lengths, covariates=one) for one in (usual, usual | change)]
        np.testing.assert_allclose(means[1] - means[0], effects.sel(covariate=label), atol=1e-10)


def test_a_fit_without_covariates_has_no_effects(clean_fit):
    with pytest.raises(ValueError, match="no covariates"):
        clean_fit.covariate_effects()
