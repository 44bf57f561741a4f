import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd


@pytest.fixture(scope="session")
def cohort():
    """Makes 20 hospitals of 10 stays, which share most of their level, and their hazard."""

    def make(**columns):
        rng, hospital = np.random.default_rng(0), np.arange(200) // 10
        level = rng.normal(size=20)[hospital] + 0.5 * rng.normal(size=200)
        length = 1 + rng.exponential(5 * np.exp(0.8 * rng.normal(size=20))[hospital])
        subjects = pd.DataFrame(
            {
                "subject": range(200),
                "hospital": [f"St Place {k}" for k in hospital],
                "arm": np.where(hospital % 2, "new", "usual"),
                "death": (rng.random(200) < rng.beta(1, 1, 20)[hospital]).astype(int),
                "level": level,
            }
        )
        values = level[:, None] + rng.normal(0, 0.3, (200, 5))
        time = np.outer(length, np.linspace(0, 1, 5))
        return vd.FunctionalData.from_arrays(values, time, subjects=subjects.assign(**columns))

    return make


@pytest.fixture(scope="session")
def fits(cohort, quick_fit):
    """With no clusters, and with them."""
    sizes = {"rank": 1, "n_length_basis": 4, "short_range": False}
    return [quick_fit(cohort(), 150, cluster=one, **sizes) for one in (None, "hospital")]
