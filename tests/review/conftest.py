import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd


@pytest.fixture(scope="session")
def cohort():
    """Flat curves around 50 with an SD of 10, read with noise of 10 about every `gap` hours."""

    def make(n, seed, shift=0.0, spread=1.0, gap=3.0, alarm=0.0, copies=1):
        rng, rows = np.random.default_rng(seed), []
        for i in range(n):
            level, length = 50 + shift + 10 * spread * rng.normal(), rng.uniform(20, 40)
            value = level + 10 * rng.normal(size=200)
            waits = gap * rng.gamma(4, 0.25, 200) * np.exp(-alarm * (value - 50) / np.hypot(10, 10))
            time = np.append(0, np.cumsum(waits[:-1]))
            own = pd.DataFrame({"time": time, "value": value, "end": length})[time < length]
            rows += [own.assign(subject=i * copies + k, patient=i) for k in range(copies)]
        options = {"subject_columns": ["patient"], "time_unit": "h", "units": {"y": "mmHg"}}
        frame = pd.concat(rows).assign(variable="y")
        return vd.FunctionalData.from_long(frame, start=0, end="end", **options)

    return make


@pytest.fixture(scope="session")
def flat_fit(cohort, quick_fit):
    return quick_fit(cohort(150, 0), draws=30, n_components=1, rank=1)
