"""Choosing rows, and telling whose they are."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

pytestmark = pytest.mark.filterwarnings("error::bayes_vdmfpca.DataWarning")

from_long = vd.FunctionalData.from_long


@pytest.mark.parametrize("raised", [1, 1.0, True, "1", "TRUE"])
def test_flagged_rows_are_left_out_and_empty_flags_stay(raised, chart, stays, ward, lost):
    table = chart.astype({"value": object}).assign(error=np.resize([0, None, 0], len(chart)))
    table.loc[[3, 7], ["error", "value"]] = [raised, "faulty"]
    data = ward(table, drop_rows={"error": [1]})
    assert data == ward(chart.drop([3, 7]))
    assert lost(data) == {"left out by error": (2, 0)}
    assert from_long(table, drop_rows={"Error": True}) == from_long(chart.drop([3, 7]))


def test_rows_are_kept_by_position(chart, ward, doubted):
    posture = np.where(chart["hours"] % 16 == 0, "SUPINE", "STANDING")
    table = chart.assign(position=np.where(chart["variable"] == "Temp", "", posture))
    read = partial(ward, table, rows={"position": ["supine"]})
    assert read() == ward(table.query("position == 'SUPINE'"))
    read = partial(read, variables=["HR", "Temp"])
    _, after = doubted(read, "blank_filter", "rows of 'Temp' were left out")
    assert after == ward(table.query("position != 'STANDING'"), variables=["HR", "Temp"])
    with pytest.raises(vd.DataError, match=r"No row has 'lying'.*'SUPINE'"):
        ward(table, rows={"position": "lying"})


def test_a_wide_tables_filter_is_not_a_variable(wide, lost):
    data = vd.FunctionalData.from_wide(wide.assign(bad=wide.index < 3), drop_rows={"bad": True})
    assert data == vd.FunctionalData.from_wide(wide[3:])
    assert lost(data)["left out by bad"] == (6, 0)


@pytest.mark.parametrize("shuffled", [True, False])
def test_lost_ids_are_never_given_to_other_subjects(shuffled, chart, ward, advised):
    table = chart.sample(frac=1, random_state=0) if shuffled else chart
    rows = [5, *chart.drop_duplicates("subject").index[[2, 6]]]
    read = partial(ward, table.assign(subject=table["subject"].mask(table.index.isin(rows))))
    assert advised(read, "^(?!.*fill_ids).*no id in 3") == ward(chart.drop(rows))
    with pytest.raises(vd.DataError, match="fill_ids cannot be used"):
        read(fill_ids=True)


@pytest.mark.parametrize("block", [["subject"], ["subject", "time"], ["variable", "subject"]])
def test_ids_at_the_head_of_each_block_are_filled(block, chart, ward, advised):
    table = chart.sort_values(block)
    table["subject"] = table["subject"].mask(table.duplicated(block))
    assert advised(partial(ward, table), "fill_ids=True") == ward(chart)


@pytest.fixture
def readmitted(chart):
    """The ten stays belong to five patients."""
    number = chart["subject"].str[1].astype(int)
    return chart.assign(patient=number % 5, visit=number // 5 + 1)


def test_stays_read_by_patient(readmitted, chart, doubted):
    table = readmitted.rename(columns={"subject": "stay_id"})
    read = partial(from_long, table, subject="patient")
    _, after = doubted(read, "several_stays", "'stay_id' shows several stays for 5 subjects")
    assert after.subjects.pop("patient").tolist() == list("01234") * 2
    assert after == from_long(chart)


def test_stays_that_are_numbered_within_a_patient(readmitted, chart, doubted):
    read = partial(
        from_long, readmitted.rename(columns={"visit": "admission_no"}), subject="patient"
    )
    _, after = doubted(read, "several_stays", "'admission_no'")
    assert after.subject_ids[:3].tolist() == ["0/1", "0/2", "1/1"]
    assert sorted(after.domain_length) == sorted(from_long(chart).domain_length)


def test_an_id_in_several_columns_matches_either_kind_of_subjects_table(readmitted):
    read = partial(from_long, readmitted, subject=["patient", "visit"])
    by_stay = {"patient": [0, 0], "visit": [2, 1], "bed": [20, 10]}
    assert read(subjects=by_stay).subjects["bed"][:2].tolist() == [10, 20]
    by_patient = {"patient": range(5), "sex": list("FMFFM")}
    data = read(subjects=by_patient, subjects_id="patient")
    assert "".join(data.subjects["sex"]) == "FFMMFFFFMM"


def test_ids_whose_parts_would_run_together_are_refused():
    rows = {"a": ["x/y", "x"], "b": ["z", "y/z"], "time": [0, 1], "x": 1}
    with pytest.raises(vd.DataError, match="slashes"):
        vd.FunctionalData.from_wide(rows, subject=["a", "b"])


def test_another_name_for_the_id_in_the_subjects_table(chart, stays, ward):
    read = partial(ward, chart, stays.rename(columns={"subject": "record"}))
    with pytest.raises(vd.DataError, match="subjects_id="):
        read()
    assert read(subjects_id="record") == ward(chart)


def test_readings_go_to_their_patients_stays_by_time(readmitted, chart, stays, ward, advised, lost):
    listed = stays.rename(columns={"subject": "stay_id"}).assign(patient=np.arange(10) % 5)
    strays = readmitted[:3].assign(patient=[0, 0, 77])
    strays["time"] += pd.to_timedelta([-1, 7, 0], unit="D")
    table = pd.concat([readmitted, strays]).drop(columns="subject")
    data = advised(partial(ward, table, listed, subject="patient"), "each subject once")
    assert data.to_frame().equals(ward(chart).to_frame())
    reasons = ["before the start", "after the end", "subject has no listed stay"]
    assert lost(data) == dict.fromkeys(reasons, (1, 0))


def test_subjects_are_left_out_by_id(frame):
    assert from_long(frame, drop_subjects=[2]) == from_long(frame.query("subject != 2"))
    with pytest.raises(vd.DataError, match="'20'"):
        from_long(frame, drop_subjects=[20])


@pytest.mark.parametrize(("flags", "asked"), [(["Y", "", "N"], 1), ([1, None, 0], "yes")])
def test_a_filter_in_another_notation_than_its_column(flags, asked, chart, ward):
    table = chart.assign(error=np.resize(np.array(flags, object), len(chart)))
    with pytest.warns(vd.DataWarning, match="left out no row by 'error'"):
        ward(table, drop_rows={"error": [asked]})
    assert ward(table.assign(error=flags[2]), drop_rows={"error": flags[:1]}).doubts.empty
