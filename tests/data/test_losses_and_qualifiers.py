"""Copies, large losses, and columns that qualify a value. Each advice gives the clean result."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._data.fittable import check_fittable, require_quantities, require_settled

pytestmark = pytest.mark.filterwarnings("error::bayes_vdmfpca.DataWarning")
from_long = vd.FunctionalData.from_long
HOUR = pd.Timedelta(hours=1)
SOME = [3, 50, 121]


def marking(chart, usual, odd):
    return pd.Series(usual, chart.index, object).mask(chart.index.isin(SOME), odd)


@pytest.fixture
def hourly(chart, stays):
    """The chart in hours since admission, and the stays with their lengths."""
    people = stays[["subject"]].assign(stay=(stays["left"] - stays["came"]) / HOUR)
    return chart.assign(time=chart["hours"]), people


@pytest.mark.parametrize("rows", [slice(None), slice(2)])
def test_exact_copies_are_dropped_and_counted(rows, chart, ward, lost):
    doubled = pd.concat([chart, chart[rows]])
    data = ward(doubled)
    assert data == ward(chart)
    assert lost(data) == {"copy of another reading": (len(chart[rows]), 0)}
    assert ward(doubled, accept="duplicates").n_readings == len(doubled)


def test_equal_readings_in_different_rows_are_doubted(chart, ward, doubted):
    doubled = pd.concat([chart.assign(source="monitor"), chart.assign(source="nurse")])
    assert doubted(partial(ward, doubled), "duplicates", "duplicate")[1] == ward(chart)


def test_replicates_that_agree_by_chance_are_kept(chart, ward):
    noise = np.random.default_rng(0).integers(-2, 3, 3 * len(chart))
    thrice = pd.concat([chart] * 3).assign(value=lambda table: table["value"] + noise)
    assert ward(thrice).n_readings == len(thrice)


def test_a_lost_column_of_variables_is_asked_for(chart):
    with pytest.warns(vd.DataWarning, match="variable=..."):
        pooled = from_long(chart, variable=None)
    with pytest.raises(vd.DataError, match="several variables"):
        require_settled(pooled)


def test_stays_that_overlap_under_one_id_are_doubted(hourly, doubted):
    table = hourly[0].rename(columns={"subject": "stay_id"})
    table["subject"] = table["stay_id"].replace({"P1": "P0"})
    _, after = doubted(partial(from_long, table), "several_stays", "1 subject")
    pd.testing.assert_frame_equal(after.to_frame(), from_long(hourly[0]).to_frame())
    assert after.subjects["patient"].tolist()[:3] == ["P0", "P0", "P2"]


def test_stays_far_apart_under_one_id_are_doubted(chart, stays):
    patients = chart["subject"].replace({"P7": "P0", "P8": "P1", "P9": "P2"})
    with pytest.warns(vd.DataWarning, match="3 subjects come in spells"):
        joined = from_long(chart.assign(subject=patients))
    with pytest.raises(vd.DataError, match="stay_id"):
        require_settled(joined)
    listed = stays.assign(
        stay=stays["subject"], subject=patients.groupby(chart["subject"]).first().array
    )
    parted = from_long(
        chart.assign(subject=patients), subjects=listed, stay_id="stay", start="came"
    )
    assert parted.to_frame().equals(from_long(chart).to_frame())


def test_wild_values_stop_a_fit_only_in_runs(chart, ward):
    rates = chart.index[chart["variable"] == "HR"]

    def wild(rows):
        with pytest.warns(vd.DataWarning, match="far from all"):
            return ward(chart.assign(value=chart["value"].mask(chart.index.isin(rows), 800)))

    check_fittable(wild(rates[[1, 30, 60]]))
    require_settled(wild(rates[1:4]))
    with pytest.raises(vd.DataError, match=r"ranges\.HR"):
        check_fittable(wild(rates[1:4]))


@pytest.mark.parametrize(
    ("name", "usual", "odd"),
    [("error", 0, 1), ("isArtifact", False, True), ("Errors", "", "probe off"),
     ("valid", "Y", "N"), ("result_status", "Final", "In Error")],
)  # fmt: skip
def test_a_column_that_seems_to_mark_errors(name, usual, odd, chart, ward, doubted):
    table = chart.assign(**{name: marking(chart, usual, odd)})
    before, after = doubted(partial(ward, table), "flagged_rows", "3 readings")
    assert after == ward(chart.drop(SOME))
    with pytest.raises(vd.DataError, match="drop_rows"):
        require_settled(before)


def test_columns_that_mark_no_kept_reading_raise_no_doubt(chart, ward):
    table = chart.assign(
        std_error=np.arange(len(chart)) % 3 / 4,
        flag=marking(chart, "", "abnormal"),
        operator="JS",
        error=marking(chart, "", "haemolysed"),
        value=chart["value"].drop(SOME),
    )
    assert ward(table) == ward(chart.drop(SOME))


@pytest.mark.parametrize(
    ("name", "usual", "odd"),
    [("status", "final", "entered-in-error"), ("MDV", 0, 1), ("EVID", 0, 4)],
)
def test_rows_that_a_standard_voids(name, usual, odd, chart, ward, lost):
    data = ward(chart.assign(**{name: marking(chart, usual, odd)}))
    assert data == ward(chart.drop(SOME))
    assert lost(data) == {f"left out by {name}": (3, 0)}


@pytest.mark.parametrize(
    ("name", "usual", "odd", "standard"),
    [("operator_concept_id", 4172703, 4171756, True), ("valueQuantity.comparator", "", "<=", True),
     ("result_modifier", "=", "<", False), ("BLQ", 0, 1, False)],
)  # fmt: skip
def test_a_column_of_limits(name, usual, odd, standard, chart, ward, doubted):
    written = chart.assign(value=marking(chart, "", "<") + chart["value"].astype(str))
    read = partial(ward, chart.assign(**{name: marking(chart, usual, odd)}))
    data = read() if standard else doubted(read, "limit_signs", "3 readings")[1]
    assert data == ward(written, detection_limits=True) != ward(chart)


@pytest.mark.parametrize("wide", [False, True])
def test_low_and_high_become_limits(wide, chart, ward, advised, doubted):
    rates = chart[chart["variable"] == "HR"]
    value = rates["value"]

    def reader(low, high):
        cells = value.astype(object).mask(value < 70, low).mask(value > 95, high)
        table = rates[["subject", "time"]].assign(**{"HR" if wide else "value": cells})
        return partial(ward, table if wide else table.assign(variable="HR"))

    seen = value[value.between(70, 95)]
    expected = reader(f"<{seen.min()}", f">{seen.max()}")(detection_limits=True)
    assert advised(reader("Low", "HI"), "^(?!.*skip_text).*limit") == expected
    skipping = partial(reader("Low", "High"), skip_text=True)
    assert doubted(skipping, "skipped_numbers", "bias")[1] == expected


def test_codes_are_not_used_as_numbers(chart, stays, ward):
    people = stays.assign(ward_code=np.resize([1, 2, 3, 9, np.nan], 10), days_in_unit=range(10))
    require_quantities(data := ward(chart, people), ["age", "died", "days_in_unit"])
    with pytest.raises(vd.DataError, match=r"categories=\['ward_code'\]"):
        require_quantities(data, ["ward_code"])
    require_quantities(ward(chart, people, accept="category_codes"), ["ward_code"])
    require_quantities(data := ward(chart, people, categories=["ward_code"]), ["ward_code"])
    assert list(map(str, data.subjects["ward_code"].cat.categories)) == ["1", "2", "3", "9"]


def test_survivors_with_no_end(chart, stays, ward, doubted):
    people = stays.assign(left=stays["left"].where(stays["died"] == 1))
    before, after = doubted(partial(ward, chart, people), "large_loss", "7 of 10.*open_ends")
    assert (before.n_subjects, after.n_readings, after.is_open.sum()) == (3, len(chart), 7)


def test_a_small_loss_is_doubted_if_it_follows_an_outcome():
    frame = pd.DataFrame({"subject": np.arange(400) // 2, "time": np.arange(400) % 2})
    frame = frame.assign(variable="x", value=np.random.default_rng(0).normal(size=400))
    people = pd.DataFrame({"subject": range(200), "died": np.arange(200) < 20})

    def read(unknown):
        return from_long(frame, end="end", subjects=people.assign(end=np.where(unknown, np.nan, 1)))

    assert read(people.index % 20 == 0).n_subjects == 190
    with pytest.warns(vd.DataWarning, match="differ from the rest in 'died'"):
        read(people.index < 10)


def test_readings_lost_to_a_range_or_with_no_time(chart, ward):
    hot = (chart["variable"] == "Temp") & (chart["subject"] < "P4")
    with pytest.warns(vd.DataWarning, match="another unit"):
        ward(
            chart.assign(value=chart["value"].mask(hot, chart["value"] * 1.8 + 32)),
            ranges={"Temp": (35, 42)},
        )
    with pytest.warns(vd.DataWarning, match="no time"):
        ward(chart.assign(time=chart["time"].where(chart.index % 5 > 0)))


def test_deaths_stamped_at_midnight_keep_their_last_day(chart, stays, ward):
    left = stays["left"].mask(stays["died"] == 1, stays["left"].dt.normalize())
    data = ward(chart, stays.assign(left=left))
    assert data.n_readings == len(chart)
    assert "3 ends with no clock put at 23:59:59" in set(data.exclusions["reason"])


@pytest.mark.parametrize(("times", "ends"), [(1, 24), (24, 1), (1 / 60, 1)])
def test_ends_in_another_unit_than_the_times(times, ends, hourly, doubted):
    table, people = hourly
    read = partial(
        from_long, table.assign(time=table["time"] / times), start=0, end="stay",
        subjects=people.assign(stay=people["stay"] / ends),
    )  # fmt: skip
    _, after = doubted(read, "window_unit", "another unit")
    assert after.n_readings == len(table)
    np.testing.assert_allclose(after.domain_length, people["stay"] / times)


def test_ids_that_lost_their_zeros(frame, people, read, doubted, advised):
    def padded(table, width=2):
        return table.assign(subject=(table["subject"] * 3).astype(str).str.zfill(width))

    text = padded(frame).to_csv(index=False)
    _, after = doubted(partial(read, text, subjects=padded(people, 1)), "unmatched_ids", "3 ids")
    assert after == read(text, subjects=padded(people))
    assert advised(partial(read, text, subjects=padded(people, 3)), "No id") == after
    clashing = padded(people, 1).replace({"subject": {"18": "003"}})
    with pytest.raises(vd.DataError, match="differ only in leading zeros"):
        read(text, subjects=clashing, loose_ids=True)


@pytest.mark.parametrize("edges", [{}, {"start": "tstart", "end": "tstop"}])
def test_intervals_with_the_event_in_the_last(edges, hourly, stays):
    table = hourly[0].pivot(index=["subject", "time"], columns="variable", values="value")
    people = hourly[1].assign(died=stays["died"])
    expected = vd.FunctionalData.from_wide(table, end="stay", subjects=people)
    rows = table.reset_index().merge(people).rename(columns={"time": "tstart"})
    following = rows.groupby("subject")["tstart"].shift(-1)
    rows = rows.assign(tstop=following.fillna(rows["stay"]), died=rows["died"] * following.isna())
    read = partial(vd.FunctionalData.from_wide, rows[::-1], time="tstart", **edges)
    assert read(subject_columns=["stay", "died"]) == expected
    with pytest.raises(vd.DataError, match="one value for each subject"):
        read(subject_columns=["stay", "died", "HR"])


def test_values_that_were_carried_forward(chart, ward, doubted):
    own = chart[chart["variable"] == "SBP"]
    filled = pd.concat(own.assign(time=own["time"] + hours * HOUR) for hours in range(4))
    _, after = doubted(partial(ward, filled), "carried_forward", "equal the one before")
    assert after == ward(own, drop_repeats=["SBP"])
    assert ward(filled.assign(value=filled["value"] // 15)).doubts.empty
