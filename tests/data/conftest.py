import ast
import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd


@pytest.fixture
def frame():
    """Six subjects with four readings of two variables. Quarter hours are exact in binary."""
    rng = np.random.default_rng(0)
    rows = [
        (subject, time / 4, variable, round(rng.normal(centre, 1), 1))
        for subject in range(1, 7)
        for variable, centre in (("SpO2", 95), ("Temp", 37))
        for time in np.sort(rng.choice(2000, 4, replace=False))
    ]
    return pd.DataFrame(rows, columns=["subject", "time", "variable", "value"])


@pytest.fixture
def wide(frame):
    return frame.pivot(index=["subject", "time"], columns="variable", values="value").reset_index()


@pytest.fixture
def people():
    return pd.DataFrame(
        {
            "subject": range(1, 7),
            "stay": [500.0, 510.5, 520, 530, 540, 550],
            "age": [61, 72, 55, 80, 47, 68],
            "sex": list("FMFFMM"),
        }
    )


@pytest.fixture
def clean(frame):
    return vd.FunctionalData.from_long(frame)


@pytest.fixture
def read(tmp_path):
    """Read some text or bytes as a file."""

    def read_file(content, **options):
        path = tmp_path / "export.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return vd.read_table(path, **options)

    return read_file


@pytest.fixture
def lost():
    """The record of exclusions, as {reason: (readings, subjects)}."""

    def by_reason(data):
        sums = data.exclusions.groupby("reason")[["readings", "subjects"]].sum()
        return {reason: (readings, subjects) for reason, readings, subjects in sums.itertuples()}

    return by_reason


@pytest.fixture
def stays():
    """Ten stays of two to four days, which begin and end in the daytime."""
    rng = np.random.default_rng(1)
    came = pd.Timestamp("2022-03-01 07:10") + pd.to_timedelta(np.arange(10) * 49, unit="h")
    left = came + pd.to_timedelta(rng.integers(2, 5, 10) * 24 + 5, unit="h")
    return pd.DataFrame(
        {
            "subject": [f"P{number}" for number in range(10)],
            "came": came,
            "left": left,
            "age": [34, 90, 61, 72, 55, 80, 47, 90, 68, 77],
            "died": [0, 1, 0, 0, 0, 1, 0, 0, 1, 0],
        }
    )


@pytest.fixture
def chart(stays):
    """Four vital signs every eight hours from each admission, with the hours since then."""
    rng = np.random.default_rng(2)
    signs = {"HR": (82, 9, 0), "Temp": (37, 0.5, 1), "SBP": (125, 11, 0), "DBP": (70, 7, 0)}
    rows = [
        (stay.subject, time, name, round(rng.normal(centre, sd), digits), 8.0 * number)
        for stay in stays.itertuples()
        for number, time in enumerate(pd.date_range(stay.came, stay.left, freq="8h"))
        for name, (centre, sd, digits) in signs.items()
    ]
    return pd.DataFrame(rows, columns=["subject", "time", "variable", "value", "hours"])


@pytest.fixture
def ward(stays, tmp_path):
    """Write a chart and its stays as CSV, and read them with each stay as the window."""

    def read_ward(table, people=stays, **options):
        if isinstance(table, pd.DataFrame):
            table.to_csv(table := tmp_path / "chart.csv", index=False)
        if isinstance(people, pd.DataFrame):
            people.to_csv(people := tmp_path / "stays.csv", index=False)
        return vd.read_table(table, subjects=people, **{"start": "came", "end": "left", **options})

    return read_ward


@pytest.fixture
def doubted():
    """Read with one kind of doubt, then follow its TOML. Gives the data before and after."""

    def read_twice(read, kind, match):
        with pytest.warns(vd.DataWarning, match=match):
            before = read()
        assert set(before.doubts["kind"]) == {kind}
        settings = tomllib.loads("\n".join(before.doubts["toml"]))
        with warnings.catch_warnings():
            warnings.simplefilter("error", vd.DataWarning)
            assert read(accept=[kind]).doubts.empty
            return before, read(**settings)

    return read_twice


@pytest.fixture
def advised():
    """Read with an error, then with the first arguments that its message says to pass."""

    def read_twice(read, match):
        with pytest.raises(vd.DataError, match=match) as caught:
            read()
        value = r"(?:True|'[^']*'|\[.*?\]|\{.*?\}+)"
        arguments = re.search(rf"\w+={value}(?:, \w+={value})*", str(caught.value))[0]
        call = ast.parse(f"f({arguments})", mode="eval").body
        return read(**{item.arg: ast.literal_eval(item.value) for item in call.keywords})

    return read_twice
