import matplotlib
import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

matplotlib.use("agg")


def make_cohort(seed, n=200, share=0.0, turn=0.0, stretch=1.0, lowers=0.0, shortens=0.0):
    """Two variables with random levels and slopes, read five times. `share` of the levels' variance
    lies between 20 sites. Treatment turns the levels by `turn` degrees, multiplies the curves by
    `stretch`, `lowers` the first variable and `shortens` the stay."""
    rng, site, arm = np.random.default_rng(seed), np.arange(n) // 2 % 20, np.arange(n) % 2
    level = share**0.5 * rng.normal(size=(20, 2))[site] + (1 - share) ** 0.5 * rng.normal(
        size=(n, 2)
    )
    end = 10 * np.exp(0.15 * level[:, 0] + 0.2 * rng.normal(size=n) - shortens * arm)
    level = (2 * level[:, 0] + 0.8j * level[:, 1]) * np.exp(1j * np.radians(turn) * arm)
    position = rng.random((n, 5))
    curves = level[:, None] + (rng.normal(size=(n, 2)) @ [0.8, 0.6j])[:, None] * (position - 0.5)
    curves = (curves.T * stretch**arm - lowers * arm).T
    rows = {"subject": np.arange(n).repeat(5), "time": (position * end[:, None]).ravel()}
    frame = pd.DataFrame(rows | {"a": curves.real.ravel(), "b": curves.imag.ravel()})
    frame[["a", "b"]] += 0.5 * rng.normal(size=(len(frame), 2))
    columns = {"site": [f"site {k}" for k in site], "arm": np.array(["control", "treated"])[arm]}
    subjects = pd.DataFrame({"subject": range(n), "end": end, "level": level.real} | columns)
    return vd.FunctionalData.from_wide(frame, subjects=subjects, start=0, end="end")


@pytest.fixture(scope="session")
def cohort():
    return make_cohort


@pytest.fixture(scope="session")
def site_fit(quick_fit):
    sizes = {"rank": 2, "n_basis": 8, "short_range": False}
    return quick_fit(make_cohort(0, share=0.5), 100, weights="none", cluster="site", **sizes)
