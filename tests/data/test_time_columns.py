"""Numbers, durations and date-times as times."""

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

from_long = vd.FunctionalData.from_long


@pytest.fixture
def in_hours(frame):
    return from_long(frame, time_unit="h")


@pytest.fixture
def stamps(frame):
    """Three weeks that span Madrid's change of clocks on 31 March."""
    return pd.Timestamp("2024-03-20 08:00") + pd.to_timedelta(frame["time"], unit="h")


def lengths(*times, **options):
    rows = pd.DataFrame({"subject": 1, "time": times, "variable": "x", "value": 1.0})
    return from_long(rows, **options).domain_length.tolist()


@pytest.mark.parametrize("origin", [2_460_000.5, 1_700_000_000], ids=["julian", "epoch"])
def test_the_origin_does_not_matter(origin, frame, clean, read):
    assert read(frame.assign(time=frame["time"] + origin).to_csv(index=False)) == clean


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y %H:%M",
        "%d %b %Y %H:%M",
        "%B %d, %Y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%Y-%m-%d %H:%M:%S UTC",
    ],
)
def test_written_date_times(layout, frame, stamps, in_hours, read):
    assert read(frame.assign(time=stamps.dt.strftime(layout)).to_csv(index=False)) == in_hours


@pytest.mark.parametrize("layout", ["%Y%m%d%H%M", "%y-%m-%d %Hh%M"])
def test_a_stated_layout(layout, frame, stamps, in_hours):
    assert from_long(frame.assign(time=stamps.dt.strftime(layout)), date_format=layout) == in_hours


def test_typed_date_times_and_durations(frame, stamps, in_hours, read, tmp_path):
    spans = frame.assign(time=pd.to_timedelta(frame["time"], unit="h"))
    assert from_long(spans) == read(spans.to_csv(index=False)) == in_hours
    assert from_long(frame.assign(time=stamps)) == in_hours
    assert from_long(frame.assign(time=stamps.astype(object))) == in_hours
    frame.assign(time=stamps).to_excel(tmp_path / "cells.xlsx", index=False)
    assert vd.read_table(tmp_path / "cells.xlsx") == in_hours


def test_across_a_change_of_clocks(frame, stamps, in_hours, read):
    local = stamps.dt.tz_localize("UTC").dt.tz_convert("Europe/Madrid")
    assert from_long(frame.assign(time=local)) == in_hours
    assert read(frame.assign(time=local).to_csv(index=False)) == in_hours
    wall_clock = frame.assign(time=local.dt.tz_localize(None))
    assert from_long(wall_clock, timezone="Europe/Madrid") == in_hours
    assert from_long(wall_clock) != in_hours


def test_the_unit_is_stated(frame, stamps, in_hours):
    data = from_long(frame.assign(time=stamps), time_unit="min")
    assert data.time_unit == "min"
    np.testing.assert_array_equal(data.domain_length, 60 * in_hours.domain_length)
    with pytest.raises(vd.DataError, match="time_unit must be"):
        from_long(frame.assign(time=stamps), time_unit="shifts")


def test_day_and_month_in_doubt():
    dates = "01/02/2023", "01/03/2023"
    with pytest.raises(vd.DataError, match=r"cannot be told apart.*dayfirst=True"):
        lengths(*dates)
    assert lengths(*dates, dayfirst=True, time_unit="days") == [28]
    assert lengths(*dates, dayfirst=False, time_unit="days") == [1]
    discharge = {"subject": [1], "left": ["13/03/2023"]}
    assert lengths(*dates, end="left", subjects=discharge, time_unit="days") == [40]


def test_with_date_times_a_numeric_end_counts_from_the_start():
    admitted = {"subject": [1], "came": ["2024-01-01"], "stay": [72.5]}
    times = "2024-01-02 00:00", "2024-01-03 00:00"
    assert lengths(*times, start="came", end="stay", subjects=admitted) == [72.5]
    assert lengths(*times, end=48) == [48]


@pytest.mark.parametrize(
    ("times", "options", "cause"),
    [
        (["13/01/2024", "01/14/2024"], {}, "day first and some the month"),
        (["13/01/2024", "14/01/2024"], {"dayfirst": False}, "'13/01/2024' in row 0"),
        (["24/01/05", "24/01/06"], {}, "cannot be told apart"),
        (["2024-02-01", "2024-02-30"], {}, "'2024-02-30' in row 1"),
        (["2024-02-01", "2024-13-01"], {}, "'2024-13-01' in row 1"),
        (["2024-02-01", "today"], {}, "'today' in row 1"),
        ([20240131, 20240201], {}, "date_format='%Y%m%d'"),
        (["08:00", "09:30"], {}, "times of day with no date"),
        (["1", "2", "noon"], {}, "not numbers: 'noon' in row 2"),
        (["2024-02-01 08:00+01:00", "2024-02-02 08:00"], {}, "with a zone.*and without"),
        (["2024-03-31 02:30", "2024-04-01"], {"timezone": "Europe/Madrid"}, "skipped"),
        (["2024-02-01", "2024-02-02"], {"start": 0}, "times are date-times, but start"),
        (["2024-02-01", "2024-02-02"], {"date_format": "%Q"}, "date_format='%Q'"),
        (
            ["2024-02-01 08:00Z", "2024-02-02 08:00Z"],
            {"end": "left", "subjects": {"subject": [1], "left": ["2024-02-03"]}},
            "timezone=",
        ),
    ],
)
def test_unclear_times_are_refused(times, options, cause):
    with pytest.raises(vd.DataError, match=cause):
        lengths(*times, **options)
