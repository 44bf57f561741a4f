import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import bayes_vdmfpca as vd

DESIGNS = ["paper", "sign_changing", "sparse", "with_covariates", "ward", "pressures"]
GRID = np.linspace(0, 1, 801)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_seed_fixes_the_cohort_and_its_data_keep_every_reading(design):
    first, again, other = (getattr(vd.simulate, design)(12, random_seed=s) for s in (1, 1, 2))
    pd.testing.assert_frame_equal(first.frame, again.frame)
    assert not first.frame.equals(other.frame)
    assert first.data.n_readings == len(first.frame)
    np.testing.assert_allclose(first.data.domain_length, first.subjects["domain_length"])


@pytest.mark.parametrize("design", DESIGNS)
def test_readings_scatter_around_the_truth_with_the_stated_noise(design):
    sim = getattr(vd.simulate, design)(300, random_seed=0)
    noise = (sim.frame["value"] - sim.truth.predict(sim.frame).values).groupby(
        sim.frame["variable"]
    )
    assert noise.std().to_dict() == pytest.approx(sim.truth.noise_sd, rel=0.06)


@pytest.mark.parametrize("design", ["sign_changing", "ward", "pressures"])
def test_true_components_are_orthonormal_and_scores_are_inner_products(design):
    sim = getattr(vd.simulate, design)(3, random_seed=0)
    weights = dict(zip(sim.truth.variables, (0.5, 3.0, 1.0), strict=False))
    length = sim.subjects["domain_length"][1]
    functions = sim.truth.eigenfunctions(length, GRID, weights).values[:, :, 0]
    centred = (
        sim.truth.reconstruct(GRID).values[1] - sim.truth.mean_function(length, GRID).values[:, 0]
    )

    def inner(others):
        products = np.einsum("ajt,bjt,j->abt", functions, others, list(weights.values()))
        return np.trapezoid(products, GRID * length)

    np.testing.assert_allclose(inner(functions), np.eye(len(functions)), atol=1e-3)
    np.testing.assert_allclose(
        inner(centred[None])[:, 0], sim.truth.scores(weights)[1], atol=0.05, rtol=0.01
    )


def test_standardized_scores_are_uncorrelated_with_unit_variance():
    scores = vd.simulate.paper(3000, random_seed=0).truth.univariate("X2").scores(standardize=True)
    np.testing.assert_allclose(np.cov(scores.T), np.eye(10), atol=0.1)


def test_the_papers_design_follows_its_formulas():
    truth, time = vd.simulate.paper(5, random_seed=0).truth, 35 * GRID
    mean = 1e-4 * (time - np.array([[120], [20]])) ** 2 + 3 * np.sin(np.pi * time / 60)
    np.testing.assert_allclose(truth.mean_function(35, GRID)[:, 0], mean)
    share, sine, cosine = norm.cdf(0.5), np.sin(2 * np.pi * GRID), np.cos(2 * np.pi * GRID)
    size = share**2 + (1 - share) ** 2
    expected = {"X1": (sine, 1), "X2": ((share * sine + (1 - share) * cosine) / size**0.5, size)}
    for name, (shape, factor) in expected.items():
        first = truth.univariate(name).eigenfunctions(35, GRID).values[0, 0]
        np.testing.assert_allclose(
            first * np.sign(first @ shape), (2 / 35) ** 0.5 * shape, atol=1e-9
        )
        values = truth.univariate(name).eigenvalues(35)[:, 0]
        np.testing.assert_allclose(values, factor * 0.5 ** np.arange(10))


@pytest.mark.parametrize(("lengths", "mean"), [("uniform", 55), ("geometric", 25.6)])
def test_the_papers_lengths(lengths, mean):
    sim = vd.simulate.paper(3000, lengths=lengths, random_seed=0)
    length = sim.subjects["domain_length"]
    assert (length.min(), length.max()) == (10, 100)
    assert length.mean() == pytest.approx(mean, rel=0.03)
    assert sim.frame["time"][: int(length[0])].tolist() == list(range(1, int(length[0]) + 1))


def test_the_limit_is_the_dense_gaussian_conditional_mean():
    sim = vd.simulate.sparse(4, random_seed=0)
    own, length = sim.frame[sim.frame["subject"] == 3], sim.subjects["domain_length"][2]
    place = (own["variable"] == "X2").to_numpy(int), 0, np.arange(len(own))
    functions = sim.truth.eigenfunctions(length, own["time"] / length).values[:, *place]
    mean = sim.truth.mean_function(length, own["time"] / length).values[place]
    covariance = functions.T * sim.truth.eigenvalues(length).values[:, 0] @ functions
    solved = np.linalg.solve(covariance + 0.3**2 * np.eye(len(own)), own["value"] - mean)
    np.testing.assert_allclose(sim.truth.limit(own), mean + covariance @ solved)


def test_with_a_rough_part_the_limits_error_is_orthogonal_to_the_readings():
    sim = vd.simulate.ward(200, random_seed=0)
    limit, truth = sim.truth.limit(sim.frame).values, sim.truth.predict(sim.frame).values
    assert abs(np.corrcoef(truth - limit, sim.frame["value"] - limit)[0, 1]) < 0.03


def test_the_leading_correlation_changes_sign():
    first = vd.simulate.sign_changing(5, random_seed=0).truth.eigenfunctions([10, 100])[0]
    agreement = first.mean("position").prod("variable")
    assert agreement[0] > 0 > agreement[1]


def test_covariates_shift_the_curves_by_their_true_effects():
    sim = vd.simulate.with_covariates(4000, random_seed=0)
    by_group = pd.DataFrame(sim.truth.reconstruct(position=0.3).values[..., 0])
    shift = by_group.groupby(sim.subjects["group"]).mean().diff().loc["treated"]
    effect = sim.truth.covariate_effects(50, 0.3).sel(covariate="group[treated]").squeeze()
    np.testing.assert_allclose(shift, effect, atol=0.12)


@pytest.mark.parametrize(
    "arguments", [{"n_subjects": 0}, {"n_subjects": 2.5}, {"noise_sd": 0}, {"lengths": "normal"}]
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        vd.simulate.paper(**arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"subject": 99}, "subject"), ({"variable": "X9"}, "X9"), ({"time": 101.0}, "window")],
)
def test_points_outside_the_cohort_are_named(change, message):
    sim = vd.simulate.paper(3, random_seed=0)
    with pytest.raises(vd.DataError, match=message):
        sim.truth.predict(sim.frame.assign(**change))


@pytest.mark.parametrize("design", DESIGNS)
def test_data_and_truth_list_the_variables_in_one_order(design):
    simulation = getattr(vd.simulate, design)(20, random_seed=1)
    assert simulation.data.variables == simulation.truth.variables
