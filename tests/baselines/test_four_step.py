import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

GRID = np.linspace(0, 1, 401)


def rebuilt(sim, frame):
    subjects = sim.subjects[sim.subjects["subject"].isin(frame["subject"])]
    return vd.FunctionalData.from_long(frame, start=0, end="domain_length", subjects=subjects)


@pytest.fixture(scope="module")
def sim():
    return vd.simulate.sign_changing(400, random_seed=0)


@pytest.fixture(scope="module")
def fit(sim):
    return vd.baselines.four_step(sim.data)


def test_is_as_accurate_as_the_authors_package():
    sim = vd.simulate.paper(500, 0.1, random_seed=1)
    curves = vd.baselines.four_step(sim.data).predict(sim.frame)
    errors = vd.simulate.armse(curves, sim.truth.predict(sim.frame), sim.frame)
    assert errors["X1"] <= 0.087
    assert errors["X2"] <= 0.112


def test_recovers_the_mean_and_the_leading_component(sim, fit):
    assert abs(fit.mean_function() - sim.truth.mean_function()).mean() < 0.1
    ratio = fit.eigenvalues().sel(component=1) / sim.truth.eigenvalues().sel(component=1)
    assert ((ratio > 0.7) & (ratio < 1.4)).all()
    scores = [source.scores().sel(component=1) for source in (fit, sim.truth)]
    assert abs(np.corrcoef(scores)[0, 1]) > 0.95


def test_keeps_a_covariance_that_changes_sign(fit):
    covariance = fit.score_covariance([15, 95]).values
    correlation = covariance[:, 0, 5] / np.sqrt(covariance[:, 0, 0] * covariance[:, 5, 5])
    assert correlation[0] * correlation[1] < -0.3


def test_score_covariance_is_positive_semidefinite_and_gives_the_eigenvalues(sim):
    fit = vd.baselines.four_step(sim.data, weights={"X1": 4.0, "X2": 0.5}, n_basis=8)
    lengths = np.linspace(11, 99, 30)
    values = np.linalg.eigvalsh(fit.score_covariance(lengths).values)[:, ::-1]
    assert values.min() > -1e-9
    np.testing.assert_allclose(values, fit.eigenvalues(lengths).T, atol=1e-9)
    np.testing.assert_allclose(fit.explained_variance_ratio(lengths).sum("component"), 1)


def test_noise_stays_off_the_diagonal():
    sim = vd.simulate.sparse(1500, noise_sd=1.5, random_seed=0)
    covariance = vd.baselines.four_step(sim.data).univariate("X1").covariance(50).values[0]
    assert np.diag(covariance).mean() == pytest.approx(1.16, abs=0.25)  # with noise, 3.4


@pytest.mark.parametrize("weights", ["none", "variance", {"X1": 4.0, "X2": 0.5}])
def test_eigenfunctions_are_orthonormal_under_the_weights(sim, weights):
    fit = vd.baselines.four_step(sim.data, weights=weights, n_basis=8)
    functions = fit.eigenfunctions(40, GRID).values[:, :, 0]
    products = np.einsum("ajt,bjt,j->abt", functions, functions, list(fit.weights.values()))
    np.testing.assert_allclose(np.trapezoid(products, 40 * GRID), np.eye(10), atol=2e-3)


def test_scores_are_integrals_of_the_residuals():
    sim = vd.simulate.paper(30, 0.3, random_seed=0)
    fit = vd.baselines.four_step(sim.data, weights={"X1": 2.0, "X2": 1.0}, n_basis=8)
    subject, length = sim.subjects.loc[sim.subjects["domain_length"].idxmax()]
    position = np.arange(1, length + 1) / length
    values = sim.frame.loc[sim.frame["subject"] == subject, "value"].to_numpy().reshape(2, -1)
    residual = values - fit.mean_function(length, position).values[:, 0]
    cells = np.r_[1.5, np.ones(len(position) - 2), 0.5]
    functions = fit.eigenfunctions(length, position).values[:, :, 0]
    integrals = np.einsum("mjt,jt,t,j->m", functions, residual, cells, [2, 1])
    correction = fit.scores().sel(subject=subject) - integrals  # small on a dense record
    assert np.linalg.norm(correction) < 0.05 * np.linalg.norm(integrals)

    second = fit.univariate("X2")
    design = second.eigenfunctions(length, position).values[:, 0] * cells**0.5
    projection = np.linalg.lstsq(design.T, residual[1] * cells**0.5)[0]
    np.testing.assert_allclose(second.scores().sel(subject=subject), projection, atol=1e-9)


def test_curves_do_not_overshoot_a_few_readings():
    sim = vd.simulate.sparse(random_seed=0)
    curves = vd.baselines.four_step(sim.data).predict(sim.frame)
    assert vd.simulate.armse(curves, sim.truth.predict(sim.frame), sim.frame).max() < 0.3  # noise


def test_a_curve_is_the_mean_plus_scores_times_eigenfunctions(sim, fit):
    length, scores = sim.subjects["domain_length"][6], fit.scores().sel(subject=7, drop=True)
    terms = (fit.eigenfunctions(length) * scores).sel(component=[1, 2]).sum("component")
    expected = (fit.mean_function(length) + terms).squeeze()
    np.testing.assert_allclose(fit.reconstruct(n_components=2).sel(subject=7), expected)
    at = pd.DataFrame({"subject": 7, "variable": ["X2", "X1"], "time": [length, 0]})
    whole = fit.reconstruct().sel(subject=7).values
    np.testing.assert_allclose(fit.predict(at), [whole[1, -1], whole[0, 0]])


def test_eigenfunctions_are_continuous_and_do_not_depend_on_the_other_lengths(fit):
    lengths = np.linspace(11, 99, 89)
    for source in (fit, fit.univariate("X2")):
        functions = source.eigenfunctions(lengths).sel(component=1).values
        assert (functions[..., 1:, :] * functions[..., :-1, :]).sum(axis=-1).sum(axis=0).min() > 0
        alone = source.eigenfunctions(lengths[70]).sel(component=1).values
        np.testing.assert_allclose(alone[..., 0, :], functions[..., 70, :], atol=1e-9)


def test_new_subjects_are_scored_like_fitted_ones(sim, fit):
    few = sim.frame[sim.frame["subject"].isin([3, 9])]
    expected = fit.scores(standardize=True).sel(subject=[3, 9])
    np.testing.assert_allclose(fit.scores(rebuilt(sim, few), standardize=True), expected)
    curves = fit.reconstruct(rebuilt(sim, few[few["variable"] == "X2"]))
    whole = fit.reconstruct().sel(subject=[3, 9])
    np.testing.assert_allclose(curves.sel(variable="X2"), whole.sel(variable="X2"))
    with pytest.raises(vd.DataError, match="were fitted"):
        fit.scores(rebuilt(sim, few.replace({"variable": {"X2": "other"}})))


def test_variance_weights_make_units_irrelevant(sim):
    scale = np.where(sim.frame["variable"] == "X2", 1000, 1)
    scaled = rebuilt(sim, sim.frame.assign(value=sim.frame["value"] * scale + 50))
    fits = [vd.baselines.four_step(d, 3, "variance", n_basis=8) for d in (sim.data, scaled)]
    np.testing.assert_allclose(fits[0].scores(), fits[1].scores(), atol=1e-4)


@pytest.mark.parametrize("n_variables", [1, 3])
def test_takes_any_number_of_variables(sim, n_variables):
    first = sim.frame[sim.frame["variable"] == "X1"]
    copies = pd.concat([first.assign(variable=f"V{j}") for j in range(n_variables)])
    fit = vd.baselines.four_step(rebuilt(sim, copies), n_basis=8)
    assert fit.eigenfunctions().shape[:2] == (5 * n_variables, n_variables)
    ratio = fit.eigenvalues(50)[0] / fit.univariate("V0").eigenvalues(50)[0]
    assert ratio.item() == pytest.approx(n_variables, rel=0.15)


def test_empty_records_are_reported_and_do_not_shrink_the_covariance(sim, fit):
    gone = (sim.frame["variable"] == "X2") & (sim.frame["subject"] % 2 == 0)
    with pytest.warns(vd.ModelWarning, match="200 records have no readings"):
        partial = vd.baselines.four_step(rebuilt(sim, sim.frame[~gone]))
    variances = [source.score_covariance(50).values[0, 5, 5] for source in (partial, fit)]
    assert variances[0] == pytest.approx(variances[1], rel=0.3)


def test_refuses_lengths_that_it_has_not_seen(fit):
    with pytest.raises(vd.DataError, match="outside the fitted range"):
        fit.eigenvalues(500)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_components": 11}, "only 10 components"),
        ({"n_components": 0}, "n_components must be"),
        ({"n_basis": 3}, "n_basis must be"),
        ({"n_basis": 4}, "cannot exceed n_basis"),
        ({"weights": "equal"}, "'none', 'variance' or a mapping"),
        ({"weights": {"X1": 1}}, "a number for each"),
        ({"weights": [1, 2]}, "a number for each"),
    ],
)
def test_bad_arguments_are_named(sim, arguments, message):
    with pytest.raises(ValueError, match=message):
        vd.baselines.four_step(sim.data, **arguments)


def test_unusable_data_are_named(sim):
    with pytest.raises(TypeError, match="from_long"):
        vd.baselines.four_step(sim.frame)
    with pytest.raises(vd.DataError, match="3 subjects have two or more readings of X1"):
        vd.baselines.four_step(rebuilt(sim, sim.frame[sim.frame["subject"] <= 3]))
    apart = (sim.frame["variable"] == "X1") == (sim.frame["subject"] <= 200)
    with pytest.raises(vd.DataError, match="both X1 and X2"):
        vd.baselines.four_step(rebuilt(sim, sim.frame[apart]))
    with pytest.raises(vd.DataError, match="Every reading of X1 is 2"):
        vd.baselines.four_step(rebuilt(sim, sim.frame.assign(value=2.0)))
