"""What holds for every table."""

import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_vdmfpca as vd

pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.DataWarning")

from_long = vd.FunctionalData.from_long
COLUMNS = ["subject", "time", "variable", "value"]
EFFORT = int(os.environ.get("BAYES_VDMFPCA_EXAMPLES", "40"))


def examples(factor=1):
    return settings(max_examples=EFFORT * factor, derandomize=True, deadline=None, database=None)


# Two readings that no option below removes, so that a subject is always left.
ANCHOR = [(0, 1.0, "a", 1.0), (0, 2.0, "a", 2.0)]
tables = st.lists(
    st.tuples(
        st.integers(0, 4),
        st.integers(-8, 40).map(lambda quarter: quarter / 4) | st.just(np.nan),
        st.sampled_from("abc"),
        st.integers(-6, 6).map(float) | st.just(np.nan),
    ),
    max_size=30,
).map(lambda rows: pd.DataFrame(ANCHOR + rows, columns=COLUMNS))
options = st.fixed_dictionaries(
    {},
    optional={
        "start": st.just(0),
        "end": st.just(8),
        "ranges": st.just({"a": (-3, 3)}),
        "min_readings": st.just({"a": 2}),
        "variables": st.just(["b", "a"]),
    },
)


@examples()
@given(tables, options)
def test_every_row_and_subject_is_kept_or_counted(frame, options):
    data = from_long(frame, **options)
    assert data.n_readings + data.exclusions["readings"].sum() == len(frame)
    assert data.n_subjects + data.exclusions["subjects"].sum() == frame["subject"].nunique()
    readings = data._readings
    assert (data.domain_length > 0).all()
    assert ((readings.time >= 0) & (readings.time <= data.domain_length[readings.subject])).all()


ROW_COLUMNS = [*COLUMNS, "flag", "unit"]
raw_tables = st.lists(
    st.tuples(
        st.sampled_from(["a", "b", "c", None]),
        st.sampled_from(
            ["2024-01-01 08:00", "2024-01-02 24:00", "2024-01-05 09:30", "2024-01", ""]
        ),
        st.sampled_from(["T", "HR", "BP"]),
        st.sampled_from(["37", "98.6", "0", "-999", "1e12", "low", "<36", "120/80", ""]),
        st.sampled_from([0, 1, 2, None]),
        st.sampled_from(["C", "F", None]),
    ),
    max_size=40,
).map(
    lambda rows: pd.DataFrame(
        [
            *[("z", f"2024-01-0{day} 10:00", "T", "37", 0, "C") for day in (1, 2)],
            *[("z", "2024-01-01 10:00", name, "", 0, None) for name in ("HR", "BP")],
            *[row if row[2] == "T" else (*row[:-1], None) for row in rows],
        ],
        columns=ROW_COLUMNS,
    )
)
raw_options = st.fixed_dictionaries(
    {
        "variables": st.sampled_from([["T"], ["T", "HR"], ["HR", "T", "SBP", "DBP"]]),
        "unit_column": st.just("unit"),
        "units": st.just({"T": "C"}),
        **dict.fromkeys(["skip_text", "drop_missing_ids", "drop_partial_dates"], st.just(True)),
    },
    optional={
        "rows": st.just({"flag": [0, 1, None]}),
        "drop_rows": st.just({"flag": [1]}),
        "drop_duplicates": st.just(True),
        "detection_limits": st.just(True),
        "missing": st.sampled_from([[-999, 0], {"HR": [0], "*": ["low"]}]),
        "replace": st.just({"HR": {"low": 30}}),
        "unit_ranges": st.just({"T": {"F": (77, 113)}}),
        "ranges": st.just({"T": (30, 45)}),
        "split": st.just({"BP": ["SBP", "DBP"]}),
        "end": st.just(48),
    },
)


@examples(2)
@given(raw_tables, raw_options)
def test_every_row_of_a_raw_export_is_kept_or_counted(frame, options):
    if "split" not in options:
        options["variables"] = [name for name in options["variables"] if "BP" not in name]
    data = from_long(frame, **options)
    # A row that is split counts once for each of its parts.
    split = (frame["variable"] == "BP") & frame["subject"].notna() & ("split" in options)
    split &= ~((frame["flag"] == 1) & ("drop_rows" in options))
    split &= ~((frame["flag"] == 2) & ("rows" in options))
    assert data.n_readings + data.exclusions["readings"].sum() == len(frame) + split.sum()
    assert data.n_subjects + data.exclusions["subjects"].sum() == frame["subject"].nunique()


@examples()
@given(tables, options, st.integers(0, 99), st.permutations(COLUMNS))
def test_the_order_of_rows_and_columns_does_not_matter(frame, options, seed, columns):
    data = from_long(frame, **options)
    shuffled = from_long(frame.sample(frac=1, random_state=seed)[columns], **options)
    assert shuffled == data
    assert shuffled.variables == data.variables
    pd.testing.assert_frame_equal(shuffled.exclusions, data.exclusions)


@examples()
@given(tables, st.lists(st.text("07aé=<$", min_size=1), min_size=5, max_size=5, unique=True))
def test_renaming_ids_changes_only_the_ids(frame, names):
    data = from_long(frame)
    renamed = from_long(frame.assign(subject=[names[number] for number in frame["subject"]]))
    assert renamed.subject_ids.tolist() == sorted(names[number] for number in data.subject_ids)
    back = renamed.to_frame().assign(subject=lambda f: [names.index(n) for n in f["subject"]])
    assert from_long(back, variables=renamed.variables) == data


@examples()
@given(tables, st.permutations("abc"))
def test_reordering_variables_changes_only_their_order(frame, order):
    first, second = (from_long(frame, variables=list(names)) for names in ("abc", order))
    assert second.variables == tuple(order)
    rows = [sorted(data.to_frame().to_numpy().tolist()) for data in (first, second)]
    assert rows[0] == rows[1]
    assert first == second


@examples()
@given(tables, st.sampled_from([60, 1 / 24, 1e-4]), st.sampled_from([0, 100]))
def test_changing_units_only_rescales(frame, factor, origin):
    data = from_long(frame)
    other = from_long(
        frame.assign(time=frame["time"] * factor + origin, value=frame["value"] * 1.8 + 32)
    )
    np.testing.assert_allclose(other.domain_length / factor, data.domain_length)
    np.testing.assert_allclose(other._readings.time / factor, data._readings.time)
    np.testing.assert_allclose(other._readings.value, data._readings.value * 1.8 + 32)


ODD_TEXT = [
    *["", " ", "NA", "1", "2", "007", "-1", "1,5", "1.234", "1e308", "-1e308", "inf", "<0.5", "x"],
    *["2024-01-31", "2024-01-31 08:00+01:00", "01/02/2024", "13/02/24 1:00 PM", "0001-01-01"],
    *["9999-12-31", "3 Feb 2024", "1 days 02:00:00", "99999999999 days 00:00:00", "12:30", "TRUE"],
    *["27:15", "2024-01", "2024-01-31 24:00", "21-01-13", "120/80", "> 89", "-999"],
]
odd_options = st.fixed_dictionaries(
    {},
    optional={
        "start": st.sampled_from([0, "extra", "time"]),
        "end": st.sampled_from([1e300, 3, "extra"]),
        "subject_columns": st.just(["extra"]),
        "fill_ids": st.just(True),
        "skip_text": st.just(True),
        "detection_limits": st.just(True),
        "dayfirst": st.booleans(),
        "timezone": st.just("Europe/Madrid"),
        "missing": st.sampled_from([[0, 9], {"x": ["x", 1.5], "extra": [9]}]),
        "replace": st.just({"extra": {"9": 3}}),
        "drop_rows": st.just({"extra": ["x", None]}),
        "drop_missing_ids": st.just(True),
        "drop_duplicates": st.just(True),
        "drop_partial_dates": st.just(True),
    },
)
odd_cells = st.sampled_from(ODD_TEXT) | st.one_of(
    st.none(),
    st.floats(),
    st.integers(),
    st.booleans(),
    st.datetimes(),
    st.timedeltas(),
    st.text(st.characters(), max_size=3),
    st.binary(max_size=2),
    st.lists(st.integers(), max_size=1),
)
GOOD_ROWS = [[subject, time, "x", time + 0.5, 9] for subject in (1, 2) for time in (0, 1)]


def gives_data_or_data_error(read):
    try:
        data = read()
    except vd.DataError as error:
        assert str(error)
    else:
        assert np.isfinite(data.to_frame()[["time", "value"]]).all(axis=None)
        assert (np.isfinite(data.domain_length) & (data.domain_length > 0)).all()
        assert data.subject_ids.is_unique
        assert repr(data)


@examples(4)
@given(
    st.lists(
        st.tuples(st.sets(st.integers(0, 3), min_size=1), st.integers(0, 4), odd_cells), max_size=3
    ),
    odd_options,
    st.sampled_from([from_long, vd.FunctionalData.from_wide]),
    st.booleans(),
)
def test_malformed_frames(edits, options, constructor, with_subjects):
    rows = [list(row) for row in GOOD_ROWS]
    for places, column, cell in edits:
        for place in places:
            rows[place][column] = cell
    frame = pd.DataFrame(rows, columns=[*COLUMNS, "extra"], dtype=object)
    frame = frame if any(type(cell) is int for *_, cell in edits) else frame.infer_objects()
    if constructor is not from_long:
        frame = frame.drop(columns="variable")
    subjects = frame.iloc[::2][["subject", "value"]] if with_subjects else None
    gives_data_or_data_error(lambda: constructor(frame, subjects=subjects, **options))


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("malformed") / "table"


@pytest.fixture(scope="module")
def sound_files(scratch):
    frame, contents = pd.DataFrame(GOOD_ROWS, columns=[*COLUMNS, "extra"]), []
    for write in (
        lambda: frame.to_csv(scratch, index=False),
        lambda: frame.to_csv(scratch, index=False, sep=";", decimal=",", encoding="utf-16"),
        lambda: frame.to_csv(scratch, index=False, compression={"method": "gzip", "mtime": 0}),
        lambda: frame.to_parquet(scratch),
        lambda: frame.to_excel(scratch, index=False, engine="openpyxl"),
    ):
        write()
        contents.append(scratch.read_bytes())
    return contents


splices = st.sampled_from([*ODD_TEXT, *'",;\t\n\r\0']).map(str.encode) | st.binary(max_size=3)


@examples(4)
@given(
    st.sampled_from([0, 0, 0, 1, 2, 3, 4]),
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 3), splices), max_size=4),
    odd_options,
)
def test_malformed_files(scratch, sound_files, kind, edits, options):
    content = sound_files[kind]
    for place, width, splice in edits:
        start = place * len(content) // 1000
        content = content[:start] + splice + content[start + width :]
    scratch.write_bytes(content)
    gives_data_or_data_error(lambda: vd.read_table(scratch, **options))
