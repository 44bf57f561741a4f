"""Cohorts at the edges of what the model takes, and new subjects unlike the old ones."""

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._likelihood.fast.packing import pack
from bayes_vdmfpca._pilot.problem import prepare

SAMPLE = ["chain", "draw"]


def one_component(lengths, n_readings=12):
    """One variable whose curves are multiples of one shape, and the true values of its readings."""
    rng, position = np.random.default_rng(0), np.linspace(0, 1, n_readings)
    truth = 5 + rng.normal(size=(len(lengths), 1)) * (1 + position)
    values = truth + rng.normal(0, 0.2, truth.shape)
    return vd.FunctionalData.from_arrays(values, np.outer(lengths, position)), truth


def remade(simulation, frame=None, subjects=None):
    return vd.FunctionalData.from_long(
        simulation.frame if frame is None else frame,
        start=0,
        end="domain_length",
        subjects=simulation.subjects if subjects is None else subjects,
    )


@pytest.mark.parametrize(
    "lengths",
    [[7.0], [5.0, 20.0], [5.0, 6.0, 50.0], np.linspace(0.01, 0.5, 30), [7.0] * 29 + [70.0]],
    ids=["equal", "two", "three", "below 1", "one apart"],
)
def test_one_variable_with_one_component_at_few_lengths(quick_fit, lengths):
    data, truth = one_component(np.resize(lengths, 30))
    fit = quick_fit(data, n_components=1)
    curves = fit.reconstruct(position=np.linspace(0, 1, 12)).mean(SAMPLE).values[:, 0]
    assert np.sqrt(np.mean((curves - truth) ** 2)) < 0.1
    assert fit.scores().shape[2:] == (30, 1)
    assert fit.explained_variance_ratio().mean(SAMPLE).min() > 0.95


def test_many_readings_leave_the_sampled_problem_no_larger(quick_fit):
    settings, sizes = {"rank": 2, "n_basis": 8, "n_length_basis": 5}, []
    for n_readings in (30, 3000):
        data, truth = one_component(np.linspace(10, 50, 20), n_readings)
        problem = prepare(data, vd.VDMFPCA(**settings)._settings)
        sizes.append(pack(problem.structure, problem.prior, problem.groups).floats.size)
    assert sizes[0] == sizes[1]
    curves = quick_fit(data).reconstruct(position=[0, 1]).mean(SAMPLE).values[:, 0]
    np.testing.assert_allclose(curves, truth[:, [0, -1]], atol=0.05)


def test_subjects_with_one_reading_or_none_get_wide_bands(quick_fit):
    simulation = vd.simulate.sign_changing(40, random_seed=1)
    frame = simulation.frame
    later = frame.duplicated(["subject", "variable"])
    dropped = (frame["variable"] == "X2") & (
        (frame["subject"] == 1) | (frame["subject"] == 2) & later
    )
    fit = quick_fit(remade(simulation, frame[~dropped]), draws=50)
    width = fit.reconstruct().sel(variable="X2").std(SAMPLE).mean("position")
    assert width.sel(subject=1) > width.sel(subject=2) > 2 * width.median()


def test_new_subjects_at_new_times_are_reconstructed(changing, changing_fit):
    new, seen = vd.simulate.sign_changing(40, random_seed=2), changing.data.domain_length
    inside = (new.data.domain_length > seen.min()) & (new.data.domain_length < seen.max())
    curves = changing_fit.reconstruct(new.data.select(subjects=inside))
    z = (curves.mean(SAMPLE) - new.truth.reconstruct()) / curves.std(SAMPLE)
    assert 0.8 < z.std() < 1.25


def test_a_variable_that_new_subjects_lack_is_still_predicted(ward_fit, few):
    partial, whole = ward_fit.reconstruct(few.select(["Temp"])), ward_fit.reconstruct(few)
    assert partial["variable"].values.tolist() == ["SpO2", "Temp"]
    assert partial[:, :, :, 0].std(SAMPLE).mean() > 1.3 * whole[:, :, :, 0].std(SAMPLE).mean()


def test_an_unknown_variable_is_refused_with_the_known_ones(changing, ward_fit):
    with pytest.raises(vd.DataError, match=r"\['X1', 'X2'\].*\['SpO2', 'Temp'\]"):
        ward_fit.scores(changing.data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(sex="other"), "level 'other'.*'female', 'male'"),
        (lambda table: table.assign(sex=pd.NA), "'sex' is missing"),
        (lambda table: table.drop(columns="sex"), "'sex' is not in the subjects table"),
    ],
)
def test_new_subjects_need_known_covariates(ward, ward_fit, change, message):
    with pytest.raises(vd.DataError, match=message):
        ward_fit.scores(remade(ward, subjects=change(ward.subjects)))
