"""The dimensions, coordinates and repeatability of a fit's results."""

import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_vdmfpca as vd

AT = pd.DataFrame(
    {"subject": [7, 2, 7, 2], "variable": ["Temp", "SpO2", "SpO2", "Temp"], "time": [30, 5, 0, 5]}
)
GRID = ("domain_length", "position")
RESULTS = {
    "noise_sd": (lambda fit, _: fit.noise_sd(), ("variable",)),
    "mean": (lambda fit, _: fit.mean_function(), ("variable", *GRID)),
    "effects": (lambda fit, _: fit.covariate_effects(), ("covariate", "variable", *GRID)),
    "functions": (lambda fit, _: fit.eigenfunctions(), ("component", "variable", *GRID)),
    "values": (lambda fit, _: fit.eigenvalues(), ("component", "domain_length")),
    "shares": (lambda fit, _: fit.explained_variance_ratio(), ("component", "domain_length")),
    "C": (lambda fit, _: fit.score_covariance(), ("domain_length", "row", "column")),
    "scores": (lambda fit, data: fit.scores(data), ("subject", "component")),
    "curves": (lambda fit, data: fit.reconstruct(data), ("subject", "variable", "position")),
    "readings": (lambda fit, data: fit.predict(AT, data, noise=True), ("point",)),
    "density": (lambda fit, data: fit.log_likelihood(data), ("subject",)),
    "own functions": (lambda fit, _: fit.univariate("Temp").eigenfunctions(), ("component", *GRID)),
    "own scores": (lambda fit, data: fit.univariate("Temp").scores(data), ("subject", "component")),
    "own covariance": (
        lambda fit, _: fit.univariate("Temp").covariance(),
        (*GRID, "other_position"),
    ),
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_are_labelled_finite_and_repeatable(ward_fit, few, name):
    call, dims = RESULTS[name]
    result = call(ward_fit, few)
    assert result.dims == ("chain", "draw", *dims)
    assert result.shape[:2] == (2, 10)
    assert np.isfinite(result).all()
    assert result.attrs["inference"] == "laplace (approximate)"
    assert result.identical(call(ward_fit, few))


def test_coordinates_are_the_users_own(ward_fit, few):
    functions = ward_fit.eigenfunctions([300, 100], [0.5, 0, 1])
    assert functions["component"].values.tolist() == [1, 2, 3]
    assert functions["variable"].values.tolist() == ["SpO2", "Temp"]
    assert functions["time"].values.tolist() == [[150, 0, 300], [50, 0, 100]]
    curves = ward_fit.reconstruct(few, [0.5])
    assert curves["subject"].values.tolist() == [2, 3, 5, 7]
    np.testing.assert_array_equal(curves["time"][:, 0], few.domain_length / 2)
    covariance = ward_fit.score_covariance(n_components=2)
    assert covariance["row"].values.tolist() == ["SpO2:1", "SpO2:2", "Temp:1", "Temp:2"]
    assert ward_fit.covariate_effects()["covariate"].values.tolist() == ["sex[male]"]


def test_predictions_come_in_the_order_of_the_rows(ward_fit):
    result = ward_fit.predict(AT)
    for column in AT:
        assert result[column].values.tolist() == AT[column].tolist()
    assert ((result > 60) == (result["variable"] == "SpO2")).all()
    np.testing.assert_allclose(ward_fit.predict(AT[::-1]), result[..., ::-1], rtol=1e-12)


def test_predictions_agree_with_reconstructions(changing, changing_fit):
    one = changing.data.select(subjects=[4])
    at = pd.DataFrame({"subject": 4, "variable": "X2", "time": one.domain_length * [0.2, 1.0]})
    curves = changing_fit.reconstruct(one, [0.2, 1.0]).sel(subject=4, variable="X2")
    np.testing.assert_allclose(changing_fit.predict(at), curves, atol=1e-12)
    error = (changing_fit.predict_mean(at).values - curves.mean(["chain", "draw"])).values
    assert (np.abs(error) < 0.5 * curves.std(["chain", "draw"]).values).all()


def test_training_subjects_passed_as_new_ones_get_the_same_draws(ward_fit, few):
    subjects = list(few.subject_ids)
    xr.testing.assert_allclose(ward_fit.scores(few), ward_fit.scores().sel(subject=subjects))
    reordered = few.select(["Temp", "SpO2"])
    xr.testing.assert_identical(ward_fit.reconstruct(reordered), ward_fit.reconstruct(few))


def test_score_table_holds_the_bands_of_the_scores(ward_fit, few):
    table = ward_fit.score_table(0.8, few).set_index(["subject", "component"])
    for prefix, standardize in (("", False), ("standardized_", True)):
        band = vd.bands(ward_fit.scores(few, standardize), 0.8).sel(subject=5, component=2)
        assert table.loc[(5, 2), f"{prefix}upper"] == band["upper"]


def test_the_seed_decides_the_fit_and_the_cores_do_not():
    data, model = vd.simulate.sparse(30, random_seed=1).data, vd.VDMFPCA()
    first = model.fit(data, "laplace", draws=5, cores=1, random_seed=np.random.default_rng(0))
    again = model.fit(data, "laplace", draws=5, cores=2, random_seed=first.random_seed)
    other = model.fit(data, "laplace", draws=5, cores=1, random_seed=first.random_seed + 1)
    xr.testing.assert_identical(first.scores(), again.scores())
    assert not np.allclose(first.noise_sd(), other.noise_sd())


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda fit: fit.eigenvalues([-1]), ValueError, "domain_length must be positive"),
        (lambda fit: fit.mean_function(position=[1.5]), ValueError, "between 0 and 1"),
        (lambda fit: fit.mean_function(covariates={"age": 1}), ValueError, r"give \['sex'\]"),
        (lambda fit: fit.univariate("HR"), ValueError, "'HR'.*'SpO2', 'Temp'"),
        (lambda fit: fit.reconstruct(n_components=-1), ValueError, "n_components"),
        (lambda fit: fit.scores(AT), TypeError, "must be FunctionalData"),
        (lambda fit: fit.scores(client="local"), TypeError, "dask.distributed.Client"),
        (lambda fit: fit.score_table(95), ValueError, "ci_prob"),
        (lambda fit: fit.predict(AT.drop(columns="time")), vd.DataError, r"lacks \['time'\]"),
        (lambda fit: fit.predict(AT.assign(subject=999)), vd.DataError, "999"),
        (lambda fit: fit.predict(AT.assign(time=1e6)), vd.DataError, "whose window is 0 to"),
        (lambda fit: fit.predict(AT.assign(time=np.nan)), vd.DataError, "time"),
        (lambda fit: fit.predict(AT.assign(time="noon")), vd.DataError, "time as a number"),
        (lambda fit: fit.predict(AT.assign(time=pd.Timestamp(5))), vd.DataError, "Dates"),
        (lambda fit: fit.predict(AT[:0]), vd.DataError, "at least one row"),
    ],
)
def test_bad_arguments_name_their_cause(ward_fit, call, error, message):
    with pytest.raises(error, match=message):
        call(ward_fit)


def test_help_shows_each_public_member_as_fits_own():
    assert vd.Fit.__bases__ == (object,)
    members = {name: one for name, one in vars(vd.Fit).items() if not name.startswith("_")}
    assert [name for name, one in members.items() if not one.__doc__] == []
    assert list(inspect.signature(vd.Fit.risk).parameters) == ["self", "time", "data"]
