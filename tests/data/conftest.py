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
