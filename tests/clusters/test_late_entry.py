import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._data.clusters import entry_times
from bayes_vdmfpca._data.container import in_units


def registry(count, delay=4.0, **options):
    """People join up to `delay` years after diagnosis, if alive. Death's hazard is 0.2 a year, and
    doubles with each 10 of `dose`."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"dose": rng.normal(0, 10, count), "entry": rng.uniform(0, delay, count)})
    people["end"] = rng.exponential(5 * 2 ** (-people["dose"] / 10))
    people["ending"] = np.where(people["end"] < 12, "death", "alive")
    people = people.query("end > entry").rename_axis("subject").reset_index()
    people["end"] = people["end"].clip(upper=12)
    rows = people.merge(pd.Series(np.arange(4) / 2, name="after"), how="cross")
    rows["time"] = rows["entry"] + rows["after"]
    rows["value"] = rng.normal(size=count)[rows["subject"]] + rng.normal(0, 0.3, len(rows))
    rows = rows.query("time < end")[["subject", "time", "value"]]
    return vd.FunctionalData.from_long(
        rows, variable=None, start=0, end="end", subjects=people, time_unit="years", **options
    )


@pytest.fixture(scope="module")
def fit(quick_fit):
    sizes = {"rank": 1, "n_length_basis": 4, "short_range": False}
    return quick_fit(
        registry(400),
        100,
        ending="ending",
        censored="alive",
        entry="entry",
        covariates="dose",
        **sizes,
    )


def test_risks_count_only_the_time_under_observation(fit):
    risks = vd.bands(fit.cumulative_incidence([2, 5], covariates={"dose": 0})).squeeze()
    truth = 1 - np.exp(-0.2 * np.array([2, 5]))
    np.testing.assert_allclose(risks["mean"], truth, rtol=0.2)
    assert ((risks["lower"] < truth) & (truth < risks["upper"])).all()
    assert fit.steps().set_index("step").loc["late entry", "size"] == fit.n_subjects


def test_hazard_ratios_are_per_unit(fit):
    table = vd.report.hazard_ratios(fit)
    row = table.loc[("death", "dose")]
    assert 1.03 < row["lower"] < 2**0.1 < row["upper"] < 1.11


def test_records_that_begin_late_stop_a_fit_with_endings():
    with pytest.raises(vd.DataError, match=r"long after time 0.*entry=.*late_entry"):
        vd.VDMFPCA(ending="ending").check(registry(100))
    vd.VDMFPCA(ending="ending").check(registry(100, accept=["late_entry"]))
    vd.VDMFPCA(ending="ending").check(registry(100, delay=0.1))
    vd.VDMFPCA().check(registry(100))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda entry: entry * 365, "not before the window's end"),
        (lambda entry: entry.where(entry > 1), "'entry' is missing for"),
        (lambda entry: entry.map("day {:.0f}".format), "must hold numbers"),
    ],
)
def test_unusable_entries_are_refused(change, message):
    data = registry(100)
    data.subjects["entry"] = change(data.subjects["entry"])
    with pytest.raises(vd.DataError, match=message):
        vd.VDMFPCA(ending="ending", entry="entry").check(data)


def test_entry_follows_the_unit_of_time():
    data = registry(30)
    years = entry_times(data, "entry")
    np.testing.assert_allclose(
        entry_times(in_units(data, {}, "months", "entry"), "entry"), 12 * years
    )
    data.subjects["entry"] = pd.to_timedelta(years * 365.25, "D")
    np.testing.assert_allclose(entry_times(data, "entry"), years)


def test_entry_may_be_a_date_in_a_file(tmp_path):
    (tmp_path / "visits.csv").write_text(
        "subject,time,x\n1,2020-01-11,3\n1,2020-01-21,4\n2,2020-02-03,5\n2,2020-02-23,7\n"
    )
    (tmp_path / "people.csv").write_text(
        "subject,diagnosed,joined\n1,2020-01-01,2020-01-11\n2,2020-02-01,2020-02-03\n"
    )
    data = vd.read_table(
        tmp_path / "visits.csv",
        subjects=tmp_path / "people.csv",
        start="diagnosed",
        time_unit="days",
    )
    assert entry_times(data, "joined").tolist() == [10, 2]
