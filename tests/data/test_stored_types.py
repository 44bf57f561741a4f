"""A column is read by its declared meaning, and not by how its file stores it."""

import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._reading.limits import LIMITS

pytestmark = pytest.mark.filterwarnings("error::bayes_vdmfpca.DataWarning")
pyreadstat = pytest.importorskip("pyreadstat")
from_long = vd.FunctionalData.from_long
SECOND = pd.Timedelta(seconds=1)


@pytest.fixture
def saved(tmp_path):
    def save(kind, table, **about):
        path = tmp_path / f"table.{kind}"
        getattr(pyreadstat, f"write_{kind}")(table, path, **about)
        return path

    return save


@pytest.mark.parametrize(
    ("kind", "shown", "origin", "ticks"),
    [
        ("dta", "%tcCCYY-NN-DD_HH:MM:SS", "1960-01-01", 1000),
        ("xport", "NLDATM20.", "1960-01-01", 1),
        ("xport", "DTDATE9.", "1960-01-01", 1),
        ("xport", "WORDDATE18.", "1960-01-01", 1 / 86400),
        ("sav", "YMDHMS19", "1582-10-14", 1),
    ],
)
def test_dates_in_any_display_format(kind, shown, origin, ticks, chart, ward, saved):
    seconds = (chart["time"].to_numpy() - np.datetime64(origin, "s")) / np.timedelta64(1, "s")
    path = saved(kind, chart.assign(time=seconds * ticks), variable_format={"time": shown})
    ours, expected = vd.read_table(path).to_frame(), from_long(chart).to_frame()
    pd.testing.assert_frame_equal(ours, expected, atol=1e-6)


def test_an_unknown_format_of_a_time_is_refused(chart, saved):
    table = chart.assign(time=chart["hours"] + 22000)
    with pytest.raises(vd.DataError, match="format 'OURDATE"):
        vd.read_table(saved("xport", table, variable_format={"time": "OURDATE9."}))


@pytest.mark.parametrize(
    ("kind", "shown"), [("sav", "TIME8"), ("sav", "DTIME11"), ("xport", "HHMM5.")]
)
def test_elapsed_time_does_not_wrap_at_a_day(kind, shown, chart, saved):
    path = saved(kind, chart.assign(time=chart["hours"] * 3600), variable_format={"time": shown})
    assert vd.read_table(path) == from_long(chart)


def test_a_time_of_day_still_needs_its_date(chart, saved, advised):
    day = chart["time"].dt.normalize()
    table = chart.assign(day=day.dt.date, time=(chart["time"] - day) / SECOND)
    path = saved("sav", table, variable_format={"time": "TIME8"})
    assert advised(partial(vd.read_table, path), "no date") == from_long(chart)


def test_a_labelled_scale_is_numbers(frame, saved):
    scores = frame[["subject", "time"]].assign(pain=np.arange(len(frame)) % 4.0)
    labels = {"pain": dict(enumerate(["None", "Mild", "Moderate", "Severe"]))}
    data = vd.read_table(saved("sav", scores, variable_value_labels=labels))
    assert data == vd.FunctionalData.from_wide(scores)


def test_yes_is_the_event_whatever_its_code(chart, stays, ward, saved):
    people = stays.assign(died=2.0 - stays["died"])
    data = ward(chart, saved("sav", people, variable_value_labels={"died": {1: "Yes", 2: "No"}}))
    assert list(data.subjects["died"].cat.categories) == ["No", "Yes"]
    assert data.subjects["died"].cat.codes.tolist() == stays["died"].tolist()
    assert data._level("died", 2) == data._level("died", "No") == "No"


def test_the_classes_of_r():
    pytest.importorskip("rdata")
    path = Path(__file__).parent / "fixtures" / "classes.rda"
    data = vd.read_table(path, subject_columns=["death", "age"])
    assert data.subject_ids.tolist() == [2**33 + 1, 2**33 + 2]
    assert data.domain_length.tolist() == [30, 5]
    assert data.subjects["death"].tolist() == ["Yes", "No"]
    np.testing.assert_array_equal(data.subjects["age"], [70, np.nan])
    with pytest.raises(vd.DataError, match=r"'month'.*class 'yearmon'"):
        vd.read_table(path, sheet="months")


def test_single_precision(frame, clean):
    assert from_long(frame.astype({"subject": "float32", "value": "float32"})) == clean
    for kind, large in (("float32", 30_000_000), ("float64", 2**53)):
        with pytest.raises(vd.DataError, match="too large for their type"):
            from_long(frame.assign(subject=(frame["subject"] + large).astype(kind)))


@pytest.mark.parametrize("by", [["variable"], ["subject", "variable"]])
def test_columns_in_the_names_of_folders(by, frame, tmp_path):
    frame = frame.replace({"Temp": "Temp °C/core"})
    frame.to_parquet(tmp_path / "run=3", partition_cols=by)
    assert vd.read_table(tmp_path / "run=3") == from_long(frame)


def test_only_filled_cells_of_the_chosen_sheet_count_toward_the_limit(frame, clean, tmp_path):
    frame.to_excel(path := tmp_path / "book.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.active["ZZ100000"].number_format = "0.00"
    notes = book.create_sheet("Notes")
    notes["A1"], notes["XFD1000000"] = "a note", "x"
    book.save(path)
    assert vd.read_table(path) == clean
    with pytest.raises(vd.DataError, match="worksheet cells"):
        vd.read_table(path, sheet="Notes")


def test_a_stray_cell_in_opendocument(frame, clean, tmp_path):
    def cell(text):
        inner = f"<text:p>{text}</text:p>"
        return f'<table:table-cell office:value-type="string">{inner}</table:table-cell>'

    def read(*sheets):
        with zipfile.ZipFile(tmp_path / "book.ods", "w") as book:
            book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
            tables = (
                f'<table:table table:name="S{i}">{s}</table:table>' for i, s in enumerate(sheets)
            )
            book.writestr(
                "content.xml", f"<office:spreadsheet>{''.join(tables)}</office:spreadsheet>"
            )
        return vd.read_table(tmp_path / "book.ods")

    lines = [list(frame), *frame.to_numpy()]
    good = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in lines)
    height = LIMITS["worksheet cells"] // 50
    padding = (
        f'<table:table-row table:number-rows-repeated="{height}">'
        '<table:table-cell table:number-columns-repeated="60"/></table:table-row>'
    )
    stray = (
        f'{padding}<table:table-row><table:table-cell table:number-columns-repeated="60"/>'
        f"{cell('x')}</table:table-row>"
    )
    assert read(good + padding) == read(good, stray) == clean
    with pytest.raises(vd.DataError, match="worksheet cells"):
        read(good + stray)
