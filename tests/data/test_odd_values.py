"""Codes, slips, masks, copies and cells that are not one number."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_vdmfpca as vd
from bayes_vdmfpca._data.storage import data_from_tree, data_to_tree

pytestmark = pytest.mark.filterwarnings("error::bayes_vdmfpca.DataWarning")

from_long = vd.FunctionalData.from_long


def with_values(chart, rows, values):
    table = chart.astype({"value": object})
    table.loc[rows, "value"] = values
    return table


@pytest.mark.parametrize("codes", [[-999, 9999, -999], [999, 999.9, 888], [-9, -99, 99999]])
def test_codes_for_missing_values(codes, chart, ward, doubted):
    read = partial(ward, with_values(chart, [4, 9, 14], codes))
    before, after = doubted(read, "codes", "of -?[89]+.*, apart")
    assert before.n_readings == len(chart)
    assert all(f"of {code}," in " ".join(before.doubts["problem"]) for code in codes)
    assert after == read(missing=codes) == ward(chart.drop([4, 9, 14]))


@pytest.mark.parametrize(("value", "kept"), [(820, True), (-400, True), (2e7, False)])
def test_a_mistyped_value(value, kept, chart, ward, doubted):
    read = partial(ward, with_values(chart, [8], value))
    before, after = doubted(read, "wild_values", f"'HR' has 1 reading far.* {value:.0f} for.*'P0'")
    assert after == ward(chart.drop(8))
    assert (before != after) == kept
    assert before.n_readings + before.exclusions["readings"].sum() == len(chart)
    assert read(accept=["wild_values:HR"]).n_readings == len(chart)


@pytest.mark.parametrize("seed", range(5))
def test_skewed_stepped_and_piled_up_variables_raise_no_doubt(seed):
    rng, size = np.random.default_rng(seed), 300
    columns = {
        "skewed": rng.lognormal(2, 2, size),
        "floored": np.maximum(rng.lognormal(1, 3, size), 20).round(),
        "count": rng.poisson(1.5, size),
        "score": rng.integers(-5, 5, size),
        "setting": rng.choice([21, 40, 60, 99, 100], size),
        "percent": (100 * rng.beta(0.7, 3, size)).round(1),
        "centred": rng.standard_t(6, size),
    }
    rows = {"subject": np.arange(size) // 10, "time": np.arange(size) % 10, **columns}
    assert vd.FunctionalData.from_wide(rows).doubts.empty


def test_zero_marks_a_missing_reading_but_not_a_time_or_an_outcome(chart, stays, ward, doubted):
    rows = [4, 8, 12]
    options = {"time": "hours", "start": 0, "end": None}
    read = partial(ward, with_values(chart, rows, 0), **options)
    _, after = doubted(read, "codes", "3 readings of 0")
    assert after == read(missing=[0]) == ward(chart.drop(rows), **options)
    assert after.subjects["died"].tolist() == stays["died"].tolist()


def test_a_general_mark_applies_to_a_covariate_only_where_it_lies_apart(chart, stays, ward):
    stays.loc[0, "age"] = -999
    assert ward(chart, stays, missing=[-999]).subjects["age"].isna().sum() == 1
    with pytest.warns(vd.DataWarning, match="'age' has 77 in 1 cell.*kept"):
        assert ward(chart, stays, missing=[77, -999]).subjects["age"].isna().sum() == 1


def test_marks_by_name_leave_other_variables_alone(chart, ward):
    table = with_values(chart, [0, 1, 2, 3], [70, "cold", 120, 70])
    options = {"missing": {"pulse": [70]}, "replace": {"Temp": {"Cold": 35}}}
    expected = with_values(table, [1], 35).query("not (variable == 'HR' and value == 70)")
    wide = table.pivot(index=["subject", "time"], columns="variable", values="value").reset_index()
    for shape in (table, wide):
        assert ward(shape, rename={"HR": "pulse"}, **options) == ward(
            expected, rename={"HR": "pulse"}
        )
    with pytest.raises(vd.DataError, match=r"missing names 'Tempp'.*Did you mean 'Temp'"):
        ward(chart, missing={"Tempp": [0]})


@pytest.mark.parametrize("mask", ["> 89", ">89", "90+", "≥90", "90 or older", "over 89", 300])
@pytest.mark.parametrize("in_memory", [False, True])
def test_masked_ages(mask, in_memory, chart, stays, ward, doubted):
    def read(people, **options):
        if in_memory:
            return from_long(chart, subjects=people, **options)
        return ward(chart, people, **options)

    masked = stays.assign(age=[mask if age == 90 else age for age in stays["age"]])
    _, after = doubted(partial(read, masked), "masked_values", f"'age'.*{re.escape(str(mask))}")
    assert after == read(stays)
    emptied = read(masked, missing={"age": [mask]}).subjects["age"]
    assert (emptied.dtype.kind, emptied.isna().sum()) == ("f", 2)


def test_ages_masked_by_a_shifted_date_of_birth(doubted):
    ages = np.r_[np.linspace(20, 89, 30), np.linspace(300, 311, 10)]
    rows = {"subject": np.arange(80) // 2, "time": np.arange(80) % 2, "x": 1.0}
    people = {"subject": range(40), "AgeYears": ages, "age_in_days": 9 * np.arange(40)}
    read = partial(vd.FunctionalData.from_wide, rows, subjects=people)
    _, after = doubted(read, "masked_values", "10 values of 300 to 311")
    assert after.subjects["AgeYears"].tolist() == np.minimum(ages, 90).tolist()


def test_words_and_codes_among_a_covariates_numbers(chart, stays, ward, doubted):
    for cell, kind in (("unknown", "masked_values"), (-999, "codes")):
        people = stays.assign(weight=[cell, *range(60, 69)], stage=[*"112233442", "3a"])
        _, after = doubted(partial(ward, chart, people), kind, f"'weight'.*{cell}")
        assert after.subjects["weight"].mean() == 64


def test_rows_repeated_by_a_join(chart, ward, doubted, lost):
    copies = chart.query("subject == 'P3'").assign(hours=-1)
    read = partial(ward, pd.concat([chart, copies]))
    _, after = doubted(read, "duplicates", f"{len(copies)} duplicate readings")
    assert after == ward(chart)
    assert lost(after) == {"copy of another reading": (len(copies), 0)}


def test_repeated_measurements_that_agree_by_chance_are_not_copies(chart, ward):
    again = chart.assign(value=chart["value"] + np.resize([1, -1, 0, 2, -2], len(chart)))
    assert ward(pd.concat([chart, again])).n_readings == 2 * len(chart)


@pytest.fixture
def pressures(chart):
    wide = chart.pivot(index=["subject", "time"], columns="variable", values="value")
    wide["BP"] = [
        f"{high:g}/{low:g}" for high, low in zip(wide.pop("SBP"), wide.pop("DBP"), strict=True)
    ]
    return wide.reset_index()


@pytest.mark.parametrize("long", [True, False])
def test_two_values_in_a_cell(long, pressures, chart, ward, advised, doubted):
    read = partial(ward, pressures.melt(["subject", "time"]) if long else pressures)
    assert read(split={"BP": ["SBP", "DBP"]}) == ward(chart)
    assert read(split={"BP": ["SBP", "DBP"]}, variables=["DBP"]) == ward(chart, variables=["DBP"])
    expected = ward(chart, rename={"SBP": "BP_systolic", "DBP": "BP_diastolic"})
    assert advised(read, "^(?!.*skip_text).*split=") == expected
    _, after = doubted(partial(read, skip_text=True), "skipped_numbers", "values of 'BP'")
    assert after == expected


def test_a_lone_number_among_pairs_is_not_guessed(pressures, chart, ward):
    pressures.loc[:2, "BP"] = ["126", "131 / ", ""]
    read = partial(ward, pressures, split={"BP": ["SBP", "DBP"]})
    with pytest.raises(vd.DataError, match=r"126 \(not 2 values\)"):
        read()
    assert read(skip_text=True).n_readings == len(chart) - 5


@pytest.mark.parametrize("cells", [["<60", "> 100"], ["≤60", ">=100"], ["<= 6e1", "≥ 100.0"]])
def test_values_beyond_a_limit_of_detection(cells, chart, ward, advised):
    data = advised(partial(ward, with_values(chart, [0, 4], cells)), "limit of detection.*bias")
    exact, frame = ward(with_values(chart, [0, 4], [60, 100])), data.to_frame()
    assert data != exact
    pd.testing.assert_frame_equal(frame.drop(columns="limit"), exact.to_frame())
    limits = frame.loc[frame["limit"] != "", ["limit", "value"]]
    assert limits.to_numpy().tolist() == [["<", 60], [">", 100]]
    assert "2 readings known only as a limit" in set(data.exclusions["reason"])
    assert data_from_tree(data_to_tree(data)) == data
    assert data.select(["Temp"]) == exact.select(["Temp"])
    assert data.cut(4).to_frame()["limit"].str.cat() == "<"


def test_limits_follow_decimal_commas_and_units_and_are_no_copies(read):
    rows = ["1;0;<0,5;g/L", "1;0;0,5;g/L", "1;1;70;mg/dL", "1;2;>300;mg/dL"]
    options = {"variable": None, "unit_column": "unit", "units": {"value": "mg/dL"}}
    data = read(
        "\n".join(["subject;time;value;unit", *rows]),
        detection_limits=True, drop_duplicates=True, **options,
    )  # fmt: skip
    found = data.to_frame()[["limit", "value"]].to_numpy().tolist()
    assert found == [["<", 50], ["", 50], ["", 70], [">", 300]]


@pytest.mark.parametrize("cell", ["BLQ", "<LOD", "not detected"])
def test_skipping_is_not_advised_for_a_limit_with_no_number(cell, chart, ward):
    read = partial(ward, with_values(chart, [4], cell), detection_limits=True)
    with pytest.raises(vd.DataError, match=r"limit of detection.*replace=") as caught:
        read()
    assert "skip_text" not in str(caught.value)
    assert read(replace={"HR": {cell: 60}}) == ward(with_values(chart, [4], 60))


def test_a_few_readings_that_are_many_times_too_small(chart, ward, doubted):
    rows = [2, 46, 90]
    read = partial(ward, with_values(chart, rows, (chart["value"][rows] / 7.5).round(1)))
    assert doubted(read, "wild_values", "'SBP' has 3 readings")[1] == ward(chart.drop(rows))


def test_skipping_is_advised_only_for_cells_that_hold_no_number(chart, ward, advised):
    assert advised(partial(ward, with_values(chart, [4], "refused")), "skip_text") == ward(
        chart.drop(4)
    )
    for cell, options in (("81 bpm", {}), ("81,5", {"decimal": "."}), ("81,5", {})):
        with pytest.raises(vd.DataError, match=r"^(?!.*(skip_text|decimal=))"):
            ward(with_values(chart, [4], cell), **options)


def test_doubts_follow_the_cohort(chart, ward, tmp_path):
    with pytest.warns(vd.DataWarning) as caught:
        data = ward(with_values(chart, [0], -999))
    assert caught[0].filename.endswith("conftest.py")
    assert str(caught[0].message) in repr(data)
    assert "code for a missing value" in data._repr_html_()
    data_to_tree(data).to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "data.nc", engine="h5netcdf") as tree:
        pd.testing.assert_frame_equal(data_from_tree(tree).doubts, data.doubts)
    pd.testing.assert_frame_equal(data.split(0.2, 1)[0].doubts, data.doubts)
    assert data.select(["Temp"]).doubts.empty
    with pytest.raises(vd.DataError, match="Did you mean 'codes'"):
        ward(chart, accept=["code"])


@pytest.mark.parametrize("typed", ["hr", "HR.", "ＨＲ"])
def test_a_name_typed_in_two_ways_is_not_two_variables(typed, chart, ward, advised):
    table = chart.copy()
    table.loc[[0, 4], "variable"] = typed
    assert advised(partial(ward, table), "differ only in case") == ward(chart)


def test_skipping_is_not_advised_for_digits_of_another_script(chart, ward):
    with pytest.raises(vd.DataError, match=r"'８１'.*replace=") as caught:
        ward(with_values(chart, [4], "８１"))
    assert "skip_text" not in str(caught.value)


def test_a_general_mark_that_could_be_a_true_age_is_kept(chart, stays, ward, doubted):
    read = partial(ward, chart, stays.assign(age=[99, *stays["age"][1:]]), missing=[99])
    before, after = doubted(read, "missing_mark", "'age' has 99 in 1 cell")
    assert before.subjects["age"].iloc[0] == 99
    assert after.subjects["age"].isna().tolist() == [True] + [False] * 9
    assert after.n_readings == before.n_readings
