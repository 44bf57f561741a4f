"""Ids, values, windows and preprocessing."""

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._data.fittable import check_fittable

from_long = vd.FunctionalData.from_long


def table(*rows):
    return pd.DataFrame(rows, columns=["subject", "time", "variable", "value"])


def test_readings_are_sorted_and_timed_from_the_first_over_all_variables():
    data = from_long(
        table(("b", 9, "y", 1), ("a", 14, "x", 2), ("b", 5, "x", 3), ("a", 10, "y", 4))
    )
    assert data.to_frame().to_numpy().tolist() == [
        ["a", "x", 4, 2],
        ["a", "y", 0, 4],
        ["b", "x", 0, 3],
        ["b", "y", 4, 1],
    ]
    assert data.domain_length.tolist() == [4, 4]
    assert data.subject_ids.name == "subject"
    assert data.exclusions.empty


def test_ids_are_kept_as_written(frame, read):
    names = dict(zip(range(1, 7), ["007", "7", "07", "7.0", "<b>x</b>", "=1+1"], strict=True))
    renamed = frame.assign(subject=frame["subject"].map(names))
    data = read(renamed.to_csv(index=False))
    assert data.subject_ids.tolist() == sorted(names.values())
    assert data == from_long(renamed)


def test_text_ids_stay_text_and_whole_floats_become_integers(frame, clean):
    assert from_long(frame.astype({"subject": str})).subject_ids.tolist() == list("123456")
    assert from_long(frame.astype({"subject": float})) == clean
    assert from_long(frame.astype({"subject": "category", "variable": "category"})) == clean


def test_long_ids_lose_no_digits(frame, read):
    for offset in (10**18, 10**25):
        long_ids = frame.assign(subject=[offset + number for number in frame["subject"].tolist()])
        found = read(long_ids.to_csv(index=False)).subject_ids
        assert [int(name) - offset for name in found] == [1, 2, 3, 4, 5, 6]


def test_ids_rounded_by_a_spreadsheet_are_refused(read):
    with pytest.raises(vd.DataError, match=r"rounded as numbers.*1.23457E\+11"):
        read("subject,time,variable,value\n1.23457E+11,0,x,1\n1.23457E+11,1,x,2\n")


def test_invisible_differences_do_not_split_a_subject():
    data = from_long(table(("Zoë 1", 0, "x", 1), ("Zoe\u0308\u00a01 ", 1, " x", 2)))
    assert (data.subject_ids.tolist(), data.variables) == (["Zoë 1"], ("x",))


def test_sodium_is_not_a_missing_value(read):
    assert read("subject,time,variable,value\n1,0,NA,140\n1,1,NA,138\n").variables == ("NA",)


def test_names_that_differ_in_case_must_be_merged_or_listed():
    rows = table((1, 0, "HR", 1), (1, 1, "hr", 2))
    with pytest.raises(vd.DataError, match="rename="):
        from_long(rows)
    assert from_long(rows, rename={"hr": "HR"}).describe().loc["HR", "readings"] == 2
    assert from_long(rows, variables=["hr", "HR"]).variables == ("hr", "HR")


def test_two_readings_at_one_time_are_both_used(frame):
    assert from_long(pd.concat([frame, frame.head(1).assign(value=96)])).n_readings == 49


def test_a_subject_with_one_reading_of_a_variable_or_none_is_used(frame):
    data = from_long(frame.drop(index=[0, 1, 2, 8, 9, 10, 11]))
    assert data._readings.counts[:2].tolist() == [[1, 4], [0, 4]]
    check_fittable(data)


def test_a_window_of_length_zero_is_left_out_and_counted(frame, clean, lost):
    data = from_long(pd.concat([frame, table((9, 3, "SpO2", 90), (9, 3, "Temp", 37))]))
    assert data == clean
    assert lost(data) == {"window has length 0": (2, 1)}


def test_missing_values_and_padding_are_skipped_and_counted(frame, clean, read, lost):
    marks = "".join(f"1,900,Temp,{mark}\n" for mark in ["", "NA", "N/A", "NULL", ".", " nan "])
    data = read(frame.to_csv(index=False) + marks + "1,,Temp,\n1,NA,NA,NA\n,,,\n2,,Temp,37\n")
    assert data == clean
    assert lost(data) == {
        "value is missing": (7, 0),
        "time is missing": (1, 0),
        "row names no variable": (1, 0),
        "variable has no values": (1, 0),
    }


def test_further_marks_of_missing_values(frame, clean, read, lost):
    data = read(
        frame.to_csv(index=False) + "1,900,Temp,-999.0\n1,901,Temp,Pending\n",
        missing=[-999, "pending"],
    )
    assert data == clean
    assert lost(data) == {"value is missing": (2, 0)}


@pytest.mark.parametrize("text", ["<0.5", ">100", "haemolysed", "inf", "-Infinity", "1e999"])
def test_text_among_the_values_is_refused_unless_skipped(text, frame, clean, read, lost):
    content = frame.to_csv(index=False) + f"1,900,Temp,{text}\n"
    advice = "detection_limits" if text[0] in "<>" else "skip_text"
    with pytest.raises(vd.DataError, match=f"'value'.*{text}' in row 50.*{advice}=True"):
        read(content)
    data = read(content, skip_text=True)
    assert data == clean
    assert lost(data) == {"value is not a finite number": (1, 0)}
    assert read(content, variables=["SpO2"]).n_readings == 24


def test_infinity_in_memory_is_refused(frame):
    frame.loc[5, "value"] = np.inf
    with pytest.raises(vd.DataError, match="inf in row 5"):
        from_long(frame)


def test_readings_outside_the_window_are_left_out_and_counted(lost):
    data = from_long(table(*[(1, time, "x", time) for time in range(9)]), start=2, end=5)
    assert data.to_frame()[["time", "value"]].to_numpy().tolist() == [[t, t + 2] for t in range(4)]
    assert data.domain_length.tolist() == [3]
    assert lost(data) == {"before the start": (2, 0), "after the end": (3, 0)}


def test_the_window_may_come_from_either_table(frame, people):
    data = from_long(frame, start=0, end="stay", subjects=people.iloc[::-1])
    assert data.domain_length.tolist() == people["stay"].tolist()
    assert data.subjects["age"].tolist() == people["age"].tolist()
    merged = frame.merge(people)
    assert data == from_long(merged, start=0, end="stay", subject_columns=["stay", "age", "sex"])


def test_unusable_windows_are_left_out_and_counted(frame, people, lost):
    people["stay"] = [np.nan, -1, 0, 600, 600, 600]
    data = from_long(frame, start=0, end="stay", subjects=people)
    assert data.subject_ids.tolist() == [4, 5, 6]
    reasons = ["end is missing", "end is before start", "window has length 0"]
    assert lost(data) == dict.fromkeys(reasons, (8, 1))


def test_subjects_found_in_only_one_table(frame, people, lost):
    people.loc[0, "subject"] = 99
    data = from_long(frame, subjects=people)
    assert data.subjects["age"].isna().tolist() == [True] + [False] * 5
    assert lost(data) == {"listed among the subjects, but not in the readings": (0, 1)}
    assert "Missing: 'stay' for 1" in repr(data)


def test_bad_subject_tables_are_refused(frame, people):
    for subjects, cause in [
        (pd.concat([people, people.head(1)]), "each subject once"),
        (people.assign(subject=[f"00{n}" for n in range(1, 7)]), "007 is not 7"),
        (people.drop(columns="subject"), "no column 'subject' in the subjects table"),
        (people.assign(subject=[1, 2, 3, 4, 5, None]), "no id beside"),
    ]:
        with pytest.raises(vd.DataError, match=cause):
            from_long(frame, subjects=subjects)


def test_a_window_that_changes_within_a_subject_is_refused(frame):
    with pytest.raises(vd.DataError, match=r"one value for each subject.*0 in row 0, 1 in row 1"):
        from_long(frame.assign(stop=range(len(frame))), end="stop")


def test_the_papers_steps_run_in_its_order(lost):
    rows = [("a", time, "x", value) for time, value in enumerate([0, 70, 80, 100, 101])]
    rows += [("b", time, "x", value) for time, value in enumerate([0, 90, 90])]
    data = from_long(table(*rows), ranges={"x": (70, 100)}, min_readings={"x": 3})
    assert data.to_frame()["value"].tolist() == [70, 80, 100]
    assert data.domain_length.tolist() == [2]
    assert lost(data) == {"outside 70 to 100": (3, 0), "fewer than 3 readings": (2, 1)}


def test_subjects_are_chosen_by_their_columns(frame, people, lost):
    data = from_long(frame, subjects=people, where={"sex": "F", "age": [55, 61, 72]})
    assert data.subject_ids.tolist() == [1, 3]
    assert lost(data) == {"not chosen by sex": (24, 3), "not chosen by age": (8, 1)}


def test_an_id_on_the_first_row_only_needs_one_option(frame, clean, read):
    sparse = frame.assign(subject=frame["subject"].mask(frame["subject"].duplicated()))
    with pytest.raises(vd.DataError, match=r"rows 1, 2, 3.*fill_ids=True"):
        from_long(sparse)
    assert from_long(sparse, fill_ids=True) == clean
    assert read(sparse.to_csv(index=False), fill_ids=True) == clean
    with pytest.raises(vd.DataError, match="no id above"):
        from_long(sparse.iloc[1:], fill_ids=True)


def test_the_callers_tables_are_unchanged_and_not_shared(frame, people):
    before = frame.copy(), people.copy()
    data = from_long(frame, start=1, end="stay", subjects=people, ranges={"Temp": (36, None)})
    data.subjects.loc[1, "age"] = 0
    data._readings.value[:] = 0
    pd.testing.assert_frame_equal(frame, before[0])
    pd.testing.assert_frame_equal(people, before[1])


def test_a_new_subject_may_be_alone_with_one_reading_and_lack_a_variable():
    data = from_long(table((1, 3, "Temp", 37)), start=0, end=9, variables=["SpO2", "Temp"])
    assert data._readings.counts.tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time": "tme"}, r"no column 'tme'.*Did you mean 'time'.*time=\.\.\."),
        ({"time": "value"}, "two parts"),
        ({"end": "discharge"}, r"'discharge'.*subjects="),
        ({"end": np.nan}, "end must be"),
        ({"variables": ["SpO3", "Temp"]}, "Did you mean 'SpO2'"),
        ({"variables": ["HR"]}, "It has 'SpO2', 'Temp'"),
        ({"variables": ["Temp", "Temp"]}, "twice"),
        ({"ranges": {"temp": (35, 42)}}, "Did you mean 'Temp'"),
        ({"ranges": {"Temp": (42, 35)}}, "lower < upper"),
        ({"min_readings": -1}, "whole number"),
        ({"min_readings": 5}, "No subject is left.*fewer than 5 readings"),
        ({"where": {"ward": "A"}}, "where names 'ward'"),
        ({"timezone": "Mars/Olympus"}, "time zone"),
    ],
)
def test_bad_options_name_the_cause(options, cause, frame):
    with pytest.raises(vd.DataError, match=cause):
        from_long(frame, **options)


def test_a_misspelt_option_is_refused(frame):
    with pytest.raises(TypeError, match="Did you mean 'ranges'"):
        from_long(frame, range={})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda f: f[f["subject"] < 4], "too few subjects: a fit needs at least 5"),
        (lambda f: f[(f["subject"] < 3) | (f["variable"] == "SpO2")], "'Temp' has too few"),
        (lambda f: f[f["variable"] == "SpO2"], "'Temp' has no readings"),
        (lambda f: f.assign(value=f["value"].mask(f["variable"] == "Temp", 37)), "'Temp' is const"),
        (lambda f: f.assign(value=f["subject"]), "constant within every subject"),
        (lambda f: f.drop_duplicates(["subject", "variable"]), "one reading per subject"),
        (lambda f: f.assign(time=5), "only one time"),
    ],
)
def test_readable_data_that_cannot_be_fitted(change, cause, frame):
    data = from_long(change(frame), start=0, end=600, variables=["SpO2", "Temp"])
    with pytest.raises(vd.DataError, match=cause):
        check_fittable(data)
