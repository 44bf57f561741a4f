"""Tables and numbers as reticulate hands them over."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd


def test_factors_dates_and_missing_integers():
    days = [datetime.date(2020, 1, day) for day in (1, 3, 4)] * 3
    rows = pd.DataFrame(
        {
            "subject": np.repeat([1.0, 2.0, 3.0], 3),
            "time": days,
            "variable": pd.Categorical(["HR"] * 9, ["unused", "HR"]),
            "value": np.array([70, 72, -(2**31), 80, 82, 84, 60, 61, 66], np.int32),
        }
    )
    people = {
        "subject": pd.Categorical(["1", "2", "3"]),
        "age": np.array([50, -(2**31), 70], np.int32),
    }
    data = vd.FunctionalData.from_long(rows, subjects=people, min_readings=2.0, time_unit="days")
    assert (data.variables, data.n_readings) == (("HR",), 8)
    assert data.domain_length.tolist() == [2, 3, 3]
    assert data.subjects["age"].isna().tolist() == [False, True, False]
    assert data.split(2.0, random_seed=1.0) == data.split(2, random_seed=1)


def test_whole_numbers_may_be_floats():
    assert vd.VDMFPCA(3.0, rank=2.0).settings == vd.VDMFPCA(3, rank=2).settings
    with pytest.raises(ValueError, match="whole number"):
        vd.VDMFPCA(2.5)
