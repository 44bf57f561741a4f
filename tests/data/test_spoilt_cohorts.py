"""A cohort spoilt in small and in large shares. Each fault stops a fit, and only a fault."""

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._data.fittable import check_fittable

pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.DataWarning")
RNG = np.random.default_rng(4)
PEOPLE = pd.DataFrame({"subject": range(40), "stay": RNG.uniform(80, 120, 40).round()})
PEOPLE = PEOPLE.assign(age=RNG.integers(30, 90, 40), died=PEOPLE["subject"] % 4 == 0)
PULSE = pd.DataFrame({"subject": np.repeat(range(40), 25), "time": np.tile(range(0, 75, 3), 40)})
PULSE = PULSE.assign(variable="pulse", value=RNG.normal(80, 9, 1000).round())


def check(readings=PULSE, people=PEOPLE, **options):
    options = {"start": 0, "end": "stay"} | options
    data = vd.FunctionalData.from_long(readings, subjects=people, **options)
    check_fittable(data, ["age"])
    return data


def test_a_short_run_of_zeros_is_doubted_unless_it_ends_the_record():
    probe_off = PULSE.assign(value=PULSE["value"].mask(PULSE.index.isin(range(3, 8)), 0))
    with pytest.raises(vd.DataError, match="5 readings of 0"):
        check(probe_off)
    assert check(probe_off, missing={"pulse": [0]}).n_readings == 995
    arrest = PULSE.assign(value=PULSE["value"].mask(PULSE.index.isin(range(20, 25)), 0))
    assert check(arrest).n_readings == 1000


def test_rows_repeated_a_moment_later_are_doubted():
    with pytest.raises(vd.DataError, match="equal the one before"):
        check(pd.concat([PULSE, PULSE.assign(time=PULSE["time"] + 0.001)]))


def test_joined_stays_are_doubted_when_all_are_joined():
    later = PULSE["time"] + 1000 * (PULSE["subject"] % 2)
    with pytest.raises(vd.DataError, match="20 subjects come in spells"):
        check(PULSE.assign(subject=PULSE["subject"] // 2, time=later), None, end=None)


@pytest.mark.parametrize(
    ("column", "who", "value", "cause"),
    [
        ("age", PEOPLE.index < 25, 300, "25 values of 300"),
        ("age", PEOPLE.index < 3, -1, "3 values of -1"),
        ("stay", PEOPLE["died"], 0, "differ from the rest in 'died'"),
        ("stay", ~PEOPLE["died"], 9999, "30 values of 9999"),
    ],
)
def test_codes_about_the_subjects(column, who, value, cause):
    with pytest.raises(vd.DataError, match=cause):
        check(people=PEOPLE.assign(**{column: PEOPLE[column].mask(who, value)}))


@pytest.mark.parametrize(
    ("name", "usual", "odd"),
    [("Spurious", 0, 1), ("include", 1, 0), ("comment", "seen", "artefact")],
)
def test_further_flags(name, usual, odd):
    flagged = PULSE.assign(**{name: np.where(PULSE.index < 7, odd, usual)})
    with pytest.raises(vd.DataError, match="7 readings as wrong"):
        check(flagged)
    assert check(flagged, drop_rows={name: [odd]}).n_readings == 993


@pytest.mark.parametrize(
    ("name", "cells"),
    [("std_err", [0, 2]), ("clinical_status", ["poor", "good"]), ("void_volume", [0, 250])],
)
def test_columns_that_only_sound_like_flags(name, cells):
    assert check(PULSE.assign(**{name: cells * 500})) == check()
