"""Wide tables, other libraries' tables, padded arrays and xarray."""

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import bayes_vdmfpca as vd

Data = vd.FunctionalData


def test_a_wide_table_is_the_same_as_a_long_one(wide, clean, lost):
    data = Data.from_wide(wide)
    assert data == clean
    assert lost(data) == {"value is missing": (2 * len(wide) - 48, 0)}


def test_wide_columns_are_chosen_and_renamed(wide, clean, lost):
    export = wide.rename(columns={"SpO2": " spo2 ", "Temp": "T (oral)"}).assign(nurse="on duty")
    with pytest.raises(vd.DataError, match=r"'nurse'.*variables="):
        Data.from_wide(export)
    data = Data.from_wide(export, variables=["Temp", "SpO2"], rename={"t (oral)": "Temp"})
    assert data.variables == ("Temp", "SpO2")
    assert data == clean
    assert lost(data)["column not chosen"] == (len(wide), 0)


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda f: f.to_dict("list"),
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype(object),
        lambda f: f.set_index("subject"),
        lambda f: f.to_xarray(),
    ],
    ids=["polars", "arrow", "dict", "nullable", "arrow-backed", "objects", "indexed", "xarray"],
)
def test_tables_in_memory(convert, frame, wide, people):
    expected = Data.from_long(frame, subjects=people)
    assert Data.from_long(convert(frame), subjects=convert(people)) == expected
    assert Data.from_wide(convert(wide), subjects=people) == expected


def test_a_single_variable_needs_no_column_of_names(frame):
    one = frame[frame["variable"] == "Temp"]
    bare = one.drop(columns="variable").rename(columns={"value": "Temp"})
    assert Data.from_long(bare, variable=None, value="Temp") == Data.from_long(one)


def test_padded_arrays_with_lengths(frame, people, lost):
    def padded(column):
        return np.pad(frame[column].to_numpy().reshape(6, 2, 4), [(0, 0), (0, 0), (0, 2)])

    values, times, lengths = padded("value"), padded("time"), [4, 3, 4, 4, 4, 4]
    data = Data.from_arrays(
        values,
        {"SpO2": times[:, 0], "Temp": times[:, 1]},
        lengths,
        ids=range(1, 7),
        variables=["SpO2", "Temp"],
        start=0,
        end=people["stay"],
        subjects=people,
    )
    assert data == Data.from_long(frame.drop(index=[11, 15]), start=0, end="stay", subjects=people)
    assert lost(data) == {"value is missing": (26, 0)}


def test_nan_and_masked_cells_are_padding():
    masked = np.ma.masked_equal([[5, 6, 7], [8, 9, 0]], 0)
    data = Data.from_arrays(masked)
    assert data == Data.from_arrays({"x1": [[5, 6, 7], [8, 9, np.nan]]})
    assert data.domain_length.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"values": [1, 2]}, "shape"),
        ({"values": [[1, 2], [3]]}, "Pad them"),
        ({"time": [0, 1]}, r"time must have shape \(2, 3\)"),
        ({"time": {"y": [0, 1, 2]}}, "no entry for the variable 'x1'"),
        ({"lengths": [3, 4]}, "from 0 to 3"),
        ({"lengths": [3]}, "each of the 2 subjects"),
        ({"ids": ["a", "a"]}, "repeats 'a'"),
        ({"variables": ["a", "b"]}, "has 2 names"),
    ],
)
def test_bad_arrays(arguments, cause):
    with pytest.raises(vd.DataError, match=cause):
        Data.from_arrays(**{"values": np.ones((2, 3)), **arguments})


def test_xarray_on_a_shared_grid(wide, frame, people, clean):
    dataset = wide.set_index(["subject", "time"]).to_xarray()
    assert Data.from_xarray(dataset) == clean
    assert Data.from_xarray(dataset.to_dataarray().transpose("time", ...)) == clean
    dataset = dataset.merge(people.set_index("subject").to_xarray())
    expected = Data.from_long(frame, start=0, end="stay", subjects=people)
    assert Data.from_xarray(dataset, start=0, end="stay") == expected
    with pytest.raises(vd.DataError, match="one dimension of readings"):
        Data.from_xarray(dataset.expand_dims(draw=2))


def test_xarray_with_each_subjects_own_times(frame):
    one = frame[frame["variable"] == "Temp"]
    time, value = (one[name].to_numpy().reshape(6, 4) for name in ("time", "value"))
    dims = ("subject", "visit")
    array = xr.DataArray(value, {"subject": range(1, 7), "time": (dims, time)}, dims, "Temp")
    assert Data.from_xarray(array) == Data.from_long(one)
