"""Bad arguments and covariates are refused, with their cause, before anything is fitted."""

import numpy as np
import pytest

import bayes_vdmfpca as vd


@pytest.fixture(scope="module")
def simulation():
    return vd.simulate.with_covariates(20, random_seed=1)


def with_columns(simulation, **columns):
    subjects = simulation.subjects.assign(**columns)
    return vd.FunctionalData.from_long(
        simulation.frame, start=0, end="domain_length", subjects=subjects
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_components": 0}, "n_components must be a whole number"),
        ({"n_components": 2.5}, "not 2.5"),
        ({"n_components": True}, "not True"),
        ({"weights": "equal"}, "'variance', 'none' or a mapping"),
        ({"weights": {"X1": -1}}, "weight of 'X1' must be a positive"),
        ({"weights": {"X1": np.nan}}, "weight of 'X1' must be a positive"),
        ({"covariates": ["age", "age"]}, "distinct column names"),
        ({"covariates": 3}, "distinct column names"),
        ({"transforms": "log"}, "transforms must be a mapping"),
        ({"transforms": {"X1": "sqrt"}}, "transform of 'X1'"),
        ({"transforms": {"X1": ("logit", 100, 0)}}, "lower < upper"),
        ({"rank": 0}, "rank"),
        ({"rank": {"X1": 8}, "n_basis": 8}, "below n_basis"),
        ({"n_basis": 3}, "n_basis .* from 4"),
        ({"n_length_basis": 1000}, "n_length_basis .* to 64"),
        ({"short_range": "yes"}, "short_range must be True or False"),
        ({"priors": {"nosie": 1}}, "no setting 'nosie'.*'noise'"),
        ({"priors": {"noise": 0}}, "must be a positive"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(ValueError, match=message):
        vd.VDMFPCA(**arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {"method": "advi"},
        {"draws": 2},
        {"tune": 0},
        {"chains": 0},
        {"cores": 1.5},
        {"target_accept": 1},
        {"random_seed": -1},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_bad_sampler_arguments(simulation, arguments):
    with pytest.raises(ValueError, match=f"^{next(iter(arguments))} must be"):
        vd.VDMFPCA().fit(simulation.data, **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rank": {"X3": 2}}, r"rank names \['X3'\].*'X1', 'X2'"),
        ({"transforms": {"x1": "log"}}, r"transforms names \['x1'\]"),
        ({"weights": {"X1": 1}}, r"lacks \['X2'\]"),
        ({"transforms": {"X2": "log"}}, "log transform of 'X2' needs values above 0"),
        ({"transforms": {"X1": ("logit", 0, 1)}}, "strictly between 0 and 1"),
        ({"covariates": ["age"]}, "'age' is not in the subjects table.*'severity'"),
    ],
)
def test_settings_that_do_not_suit_the_data(simulation, arguments, message):
    with pytest.raises(vd.DataError, match=message):
        vd.VDMFPCA(**arguments).fit(simulation.data)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([np.nan, *range(19)], r"missing or not finite for 1 subjects \(such as \[1\]"),
        ([np.inf, *range(19)], "missing or not finite"),
        ([None, "a", "b", "a"] * 5, "missing or not finite for 5"),
        (7.0, "is constant"),
        ("ward", "is constant"),
        ([f"bed {number}" for number in range(20)], "20 levels; the limit is 12"),
        (lambda subjects: 1 - 2 * subjects["severity"], "determined by the ones before it"),
    ],
)
def test_unusable_covariates(simulation, column, message):
    with pytest.raises(vd.DataError, match=f"'extra' .*{message}"):
        vd.VDMFPCA(covariates=["severity", "extra"]).fit(with_columns(simulation, extra=column))


def test_a_table_in_place_of_data_is_refused(simulation):
    with pytest.raises(TypeError, match="from_long"):
        vd.VDMFPCA().fit(simulation.frame)


def test_too_few_subjects_are_refused(simulation):
    with pytest.raises(vd.DataError, match="too few subjects"):
        vd.VDMFPCA().build(simulation.data.select(subjects=[1, 2, 3]))


def test_settings_and_repr_describe_the_same_model():
    model = vd.VDMFPCA(2, covariates="age", transforms={"a": ["logit", 0, 1]}, priors={"mean": 1})
    assert vd.VDMFPCA(**model.settings).settings == model.settings
    assert model.settings["covariates"] == ("age",)
    assert repr(vd.VDMFPCA(2, outliers=False)) == "VDMFPCA(n_components=2, outliers=False)"
