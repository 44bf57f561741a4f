"""Dates, clocks and windows as hospitals write them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

pytestmark = pytest.mark.filterwarnings("error::bayes_vdmfpca.DataWarning")

from_long = vd.FunctionalData.from_long


def written(chart, layout):
    return chart.assign(time=chart["time"].dt.strftime(layout))


@pytest.mark.parametrize("layout", ["%Y-%m-%d", "%d/%m/%Y", "%Y-%m-%d 00:00:00", None])
def test_an_end_with_no_clock_loses_no_reading(layout, chart, stays, ward):
    day = stays["left"].dt.normalize()
    if layout is None:
        data = from_long(chart, subjects=stays.assign(left=day), start="came", end="left")
    else:
        data = ward(chart, stays.assign(left=day.dt.strftime(layout)))
    assert data.n_readings == len(chart)
    ends = stays["came"] + pd.to_timedelta(data.domain_length, unit="h")
    assert ends.dt.normalize().tolist() == day.tolist()
    assert data.exclusions["reason"].tolist() == ["10 ends with no clock put at 23:59:59"]


def test_a_cut_off_at_midnight_stays_at_midnight(chart, stays, ward):
    cut = stays["came"].dt.normalize() + pd.Timedelta(days=1)
    data = ward(chart, stays.assign(left=cut.dt.strftime("%Y-%m-%d %H:%M")), accept="large_loss")
    np.testing.assert_allclose(data.domain_length, (cut - stays["came"]) / pd.Timedelta(hours=1))


def test_readings_with_no_clock_on_the_day_of_admission_are_kept(chart, ward):
    data = ward(written(chart, "%Y-%m-%d"), accept=["duplicates"])
    assert data.n_readings == len(chart)


@pytest.mark.parametrize("clock", ["%H:%M", "%H:%M:%S", "%I:%M %p", "1899-12-30 %H:%M:%S"])
def test_a_date_and_a_clock(clock, chart, ward, advised, doubted):
    table = written(chart, clock).assign(day=chart["time"].dt.strftime("%d.%m.%Y"))
    read = partial(ward, table)
    assert advised(read, "no date.*'day'") == ward(chart)
    assert advised(partial(read, date_format=clock), "no date.*'day'") == ward(chart)
    assert read(time=["day", "time"], date_format="%d.%m.%Y") == ward(chart)
    _, after = doubted(partial(read, time="day", drop_duplicates=True), "clock_column", "'time'")
    assert after == ward(chart)


def test_other_ways_to_write_a_date_and_a_clock(chart, stays, ward):
    stamps = chart["time"].dt
    typed = chart.assign(day=stamps.normalize(), time=stamps.time)
    assert from_long(typed, time=["time", "day"]) == from_long(chart)
    military = typed.assign(time=100 * stamps.hour + stamps.minute)
    assert from_long(military, time=["day", "time"]) == from_long(chart)
    assert from_long(
        typed.assign(day=stamps.day_of_year - 65),
        time=["day", "time"],
        start=None,
        accept=["negative_times"],
    ) == from_long(chart)
    people = stays.assign(came=stays["came"].dt.date, at=stays["came"].dt.time)
    assert ward(chart, people, start=["came", "at"]).to_frame().equals(ward(chart).to_frame())


def test_hours_and_minutes_since_admission(chart, ward, advised):
    minutes = (60 * chart["hours"] + 15).astype(int)
    table = chart.assign(time=[f"{m // 60:02d}:{m % 60:02d}" for m in minutes], hours=minutes / 60)
    read = partial(ward, start=0, end=None, time_unit="h")
    assert read(table) == read(table, time="hours")
    short = table.query("hours < 24")
    assert advised(partial(read, short), "no date") == read(short, time="hours")


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["2023-12-31 22:00", "2023-12-31 24:00"], {}),
        (["2023-12-31T22:00:00Z", "2023-12-31T24:00:00Z"], {}),
        (["31/12/2023 22:00", "31/12/2023 24:00"], {"date_format": "%d/%m/%Y %H:%M"}),
    ],
)
def test_midnight_as_24(cells, options):
    rows = {"subject": 1, "time": cells, "variable": "x", "value": 1}
    assert from_long(rows, **options).domain_length.tolist() == [2]


def test_the_hour_that_the_clocks_showed_twice(doubted):
    times = ["2022-10-30 00:30", "2022-10-30 02:30", "2022-10-30 04:30"]
    rows = {"subject": 1, "time": times, "variable": "x", "value": 1}
    read = partial(from_long, rows, timezone="Europe/Berlin")
    before, after = doubted(read, "repeated_hour", "1 time that the clocks .* showed twice")
    assert before.to_frame()["time"].tolist() == [0, 2, 5]
    assert after == before


@pytest.mark.parametrize("layout", ["%y-%m-%d %H:%M", "%d/%m/%y %H:%M:%S", "%d.%m.%y %I:%M %p"])
def test_two_digit_years(layout, chart, ward, advised):
    assert advised(partial(ward, written(chart, layout)), "^(?!.*dayfirst).*two-digit") == ward(
        chart
    )


def test_dayfirst_on_dates_that_begin_with_the_year(chart, doubted):
    read = partial(from_long, written(chart, "%y-%m-%d %H:%M"), dayfirst=True)
    _, after = doubted(read, "two_digit_years", "With the year first")
    assert after == from_long(chart)
    assert from_long(written(chart, "%d-%m-%y %H:%M"), dayfirst=True) == after


def test_no_century_is_guessed_wrongly():
    rows = {"subject": 1, "time": ["30/12/68", "02/01/69"], "variable": "x", "value": 1}
    with pytest.raises(vd.DataError, match="wrong century"):
        from_long(rows, date_format="%d/%m/%y")
    rows["time"] = ["30/12/65", "31/12/65"]
    with pytest.raises(vd.DataError, match="wrong century"):
        from_long(rows, dayfirst=True, start="in", subjects={"subject": [1], "in": ["1965-12-29"]})


def test_compact_dates_beside_a_table_with_plain_ones(chart, ward, advised):
    assert advised(partial(ward, written(chart, "%Y%m%d%H%M")), "as numbers") == ward(chart)


@pytest.mark.parametrize(
    "cell", ["2022-03", "2022", "03/2022", "UN-MAR-2022", "2022-03-UN", "2022---14"]
)
def test_partial_dates(cell, chart, ward, advised, lost):
    table = written(chart, "%Y-%m-%d %H:%M")
    table.loc[6, "time"] = cell
    data = advised(partial(ward, table), f"partial dates.*{cell}")
    assert data == ward(chart.drop(6))
    assert lost(data) == {"date is partial": (1, 0)}


def test_visits_as_times(chart):
    labels = {f"Week {n}" if n else "Baseline": 8.0 * n for n in range(13)}
    table = chart.assign(time=chart["hours"].map({time: name for name, time in labels.items()}))
    with pytest.raises(vd.DataError, match="time_labels="):
        from_long(table)
    table["time"] = table["time"].str.upper()
    assert from_long(table, time_labels=labels) == from_long(chart, time="hours")
    del labels["Week 2"]
    with pytest.raises(vd.DataError, match="does not list: 'WEEK 2'"):
        from_long(table, time_labels=labels)


@pytest.mark.parametrize("years", [-10, 1])
def test_a_mistyped_year(years, chart, ward, doubted):
    table = chart.copy()
    table.loc[9, "time"] += pd.DateOffset(years=years)
    read = partial(ward, table, start=None, end=None)
    _, after = doubted(read, "long_gap", "subject 'P0', with .* in row 11")
    assert after == ward(chart.drop(9), start=None, end=None)


def test_a_mistyped_admission(chart, stays, ward, doubted):
    stays.loc[4, "came"] -= pd.DateOffset(years=1)
    _, after = doubted(partial(ward, chart, stays), "long_gap", "subject 'P4'")
    assert after == ward(chart.query("subject != 'P4'"), stays)


def test_tests_from_before_admission(chart, doubted):
    table = pd.concat([chart, chart.iloc[[0, -1]].assign(hours=[-300, -40])])
    _, after = doubted(partial(from_long, table, time="hours"), "negative_times", "start=0")
    assert after == from_long(chart, time="hours")


@pytest.mark.parametrize("far", ["9999-12-31 00:00", "9999-12-31", "4712-12-31", "2099-12-31"])
def test_stays_that_have_not_ended(far, chart, stays, ward, advised):
    people = stays.assign(left=[*stays["left"][:8].astype(str), far, far])
    data = advised(partial(ward, chart, people), f"{far}.*censored")
    assert data.subjects["censored"].tolist() == [False] * 8 + [True] * 2
    last = chart.groupby("subject")["hours"].max()
    assert data.domain_length.tolist() == [*ward(chart).domain_length[:8], *last[8:]]


def test_an_empty_end_may_mean_an_open_stay(chart, stays):
    table = chart.merge(stays.assign(left=stays["left"].mask(stays["subject"] == "P9")))
    data = from_long(table, start="came", end="left", open_ends=[""])
    assert data.subjects.query("censored").index.tolist() == ["P9"]


def test_a_start_that_stands_for_none(chart, stays, ward, advised):
    stays.loc[0, "came"] = pd.Timestamp("1900-01-01")
    assert advised(partial(ward, chart, stays), "1900-01-01").n_subjects == 9


def test_a_few_dates_with_no_clock_are_counted(chart, ward):
    table = chart.astype({"time": str})
    table.loc[[20, 21], "time"] = "2022-03-02"
    assert "2 dates with no clock put at midnight" in set(ward(table).exclusions["reason"])
