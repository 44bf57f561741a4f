"""Selecting, splitting, cutting, comparing, showing and storing a cohort."""

import datetime
import decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_vdmfpca as vd
from bayes_vdmfpca._data.storage import data_from_tree, data_to_tree, exclusions_from_dataset
from bayes_vdmfpca._files.privacy import without_free_text

from_long = vd.FunctionalData.from_long


@pytest.fixture
def data(frame, people):
    return from_long(frame, start=0, end="stay", subjects=people, time_unit="h")


def test_select(data, frame, people, lost):
    part = data.select(["Temp"], subjects=[5, 2])
    rows = frame[frame["subject"].isin([2, 5])]
    options = {"start": 0, "end": "stay", "subjects": people, "time_unit": "h"}
    assert part == from_long(rows, variables=["Temp"], **options)
    assert lost(part) == {"not chosen": (32, 4), "variable not chosen": (8, 0)}
    older = data.subjects["age"] > 65
    for mask in (older, older.iloc[::-1], older.to_numpy()):
        assert data.select(subjects=mask).subject_ids.tolist() == [2, 4, 6]


def test_select_reorders_variables(data):
    swapped = data.select(["Temp", "SpO2"])
    assert swapped.to_frame()["variable"].tolist()[:8] == ["Temp"] * 4 + ["SpO2"] * 4
    assert swapped.describe().loc["Temp", "max"] < 45


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda d: d.select(["HR"]), "The variables are 'SpO2', 'Temp'"),
        (lambda d: d.select(subjects=[1, 77]), "not in the data: 77"),
        (lambda d: d.select(subjects=[]), "no subject"),
        (lambda d: d.select(subjects=[True]), "1 entries for 6"),
        (lambda d: d.split(6), "held_out must be"),
        (lambda d: d.split(1.0), "held_out must be"),
        (lambda d: d.split(by="ward"), "by must name"),
        (lambda d: d.cut(0), "positive"),
        (lambda d: d.cut(550), "longest is 550"),
    ],
)
def test_bad_requests(call, cause, data):
    with pytest.raises(vd.DataError, match=cause):
        call(data)


def test_split_is_a_seeded_partition(data):
    training, held = data.split(1 / 3, random_seed=1)
    assert (training.n_subjects, held.n_subjects) == (4, 2)
    assert sorted([*training.subject_ids, *held.subject_ids]) == data.subject_ids.tolist()
    assert held == data.select(subjects=held.subject_ids) == data.split(2, random_seed=1)[1]
    assert len({tuple(data.split(2, seed)[1].subject_ids) for seed in range(5)}) > 1
    assert data.split(0.5, 0, by="sex")[1].subjects["sex"].nunique() == 1


def test_cut_keeps_open_stays_and_forgets_their_length(data, frame):
    assert data.cut(520).subject_ids.tolist() == [4, 5, 6]
    moment = frame["time"].iloc[0]
    early = data.cut(moment)
    assert early.n_subjects == 6
    assert early.n_readings == (frame["time"] <= moment).sum()
    assert set(early.domain_length) == set(early._readings.domain_length) == {moment}
    assert list(early.subjects) == ["age", "sex"]
    assert data.domain_length[0] == 500


def test_equality_sees_every_part(frame, people, data):
    options = {"start": 0, "end": "stay", "subjects": people, "time_unit": "h"}
    assert from_long(frame, **options) == data
    for change in (
        {"time_unit": "min"},
        {"units": {"Temp": "°C"}},
        {"end": 600},
        {"rename": {"Temp": "T"}},
        {"subjects": people.assign(age=1)},
    ):
        assert from_long(frame, **options | change) != data
    for column in ("time", "value"):
        assert from_long(frame.assign(**{column: frame[column] + 0.001}), **options) != data


def test_reprs_show_the_record_and_keep_labels_as_text(frame):
    data = from_long(frame.replace({"Temp": "<b>x</b>"}), ranges={"SpO2": (95, None)})
    dropped = ((frame["variable"] == "SpO2") & (frame["value"] < 95)).sum()
    for shown in (repr(data), data._repr_html_()):
        assert f"6 subjects, 2 variables, {48 - dropped} readings" in shown
        assert f"Left out: {dropped} readings" in shown
        assert "outside 95 to inf" in shown
    assert "<b>" not in data._repr_html_()
    assert "&lt;b&gt;x" in data._repr_html_()


def through_a_file(data, path):
    parent = xr.DataTree(xr.Dataset(coords={"variable": ["a"], "subject": [0]}))
    parent["data"] = data_to_tree(data)
    parent.to_netcdf(path, engine="h5netcdf")
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        record = exclusions_from_dataset(tree["data/exclusions"].to_dataset())
        loaded = data_from_tree(tree["data"])
    assert loaded == data
    assert loaded.variables == data.variables
    pd.testing.assert_frame_equal(loaded.subjects, data.subjects)
    pd.testing.assert_frame_equal(loaded.exclusions, data.exclusions)
    pd.testing.assert_frame_equal(record, data.exclusions)
    return loaded


@pytest.mark.parametrize("ids", [range(1, 7), ["007", "7", "é", "a/b", "=1+1", "病"]], ids=str)
def test_storage_loses_nothing(ids, frame, people, tmp_path):
    stamps = pd.Series(pd.date_range("2024-03-29", periods=6)).mask(lambda s: s.dt.day == 30)
    people = people.assign(
        **{
            "subject": ids,
            "a/b µ": ["x", None, "", "nan", "y", "z"],
            "small": np.arange(6, dtype=np.uint8),
            "single": np.linspace(0, 1, 6, dtype=np.float32),
            "died": [True, False] * 3,
            "unsure": [True, None, False] * 2,
            "count": pd.array([2**60 + 1, None, 3, 4, 5, 6], dtype="Int64"),
            "grade": pd.Categorical([*"lhlhl", None], ["l", "m", "h"], ordered=True),
            "band": pd.cut(people["age"], [0, 60, 100]),
            "came": stamps,
            "left": stamps.dt.tz_localize("Europe/Madrid"),
            "wait": stamps - stamps[0],
            "born": [datetime.date(1950, 1, 2)] * 6,
            "dose": [decimal.Decimal("1.5")] * 6,
            "mixed": [1, "two", None, 4.5, (5,), "six"],
            "empty": None,
        }
    )
    frame["subject"] = np.repeat(ids, 8)
    data = from_long(
        frame,
        start=0,
        end="stay",
        subjects=people,
        variables=["Temp", "SpO2"],
        ranges={"Temp": (37, 42)},
        units={"Temp": "°C"},
    )
    assert data.subjects["count"].max() == 2**60 + 1
    assert "stay" not in through_a_file(data, tmp_path / "data.nc").cut(100).subjects


def test_storage_of_a_cohort_with_empty_parts(clean, tmp_path):
    through_a_file(clean, tmp_path / "plain.nc")
    through_a_file(
        vd.FunctionalData.from_arrays([[1, 2]], [5, 6], start=0).cut(1), tmp_path / "b.nc"
    )


def test_damaged_storage_is_refused(clean):
    tree = data_to_tree(clean)
    del tree["reading_time"]
    with pytest.raises(vd.DataError, match="incomplete or damaged"):
        data_from_tree(tree)


def test_a_mask_with_row_numbers_counts_only_in_the_subjects_order(frame, people):
    data = vd.FunctionalData.from_long(frame, subjects=people)
    labelled = (data.subjects["age"][::-1] > 65).to_xarray()
    for mask in (people["age"] > 65, labelled):
        assert data.select(subjects=mask).subject_ids.tolist() == [2, 4, 6]
    with pytest.raises(vd.DataError, match="set_index"):
        data.select(subjects=people.sort_values("age", ignore_index=True)["age"] > 65)


def test_those_with_too_few_data_are_remembered_without_their_ids():
    rows = {"subject": [1, 1, 2, 3, 3, 4, 4], "time": [0, 1, 0, 0, 2, 0, 1], "x": range(7)}
    people = {"subject": [1, 2, 3, 4], "age": [50, 60, 70, 80], "born": ["1950-01-02"] * 4}
    data = vd.FunctionalData.from_wide(rows, subjects=people, drop_subjects=[4])
    assert data._left_out["age"].to_dict() == {0: 60}
    assert data.select(subjects=[1])._left_out.empty
    saved = data_from_tree(data_to_tree(without_free_text(data, ["born"])))
    assert saved._left_out.to_dict("list") == {"age": [60]}
