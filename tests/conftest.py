import os
import warnings
from pathlib import Path

import pytest

import bayes_vdmfpca as vd

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("BAYES_VDMFPCA_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"The public data sets are not in {folder}; set BAYES_VDMFPCA_DATA.")
    return folder


@pytest.fixture(scope="session")
def quick_fit():
    """Fit by Laplace, with few draws. Whether that passes its self-check is not the point."""

    def fit(data, draws=20, **settings):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", vd.ConvergenceWarning)
            model = vd.VDMFPCA(**settings)
            return model.fit(data, "laplace", draws=draws, chains=2, cores=1, random_seed=1)

    return fit


@pytest.fixture(scope="session")
def ending_cohort():
    return vd.simulate.endings(200, random_seed=1)


@pytest.fixture(scope="session")
def ending_fit(ending_cohort, quick_fit):
    return quick_fit(ending_cohort.data, draws=48, ending="status", censored="censored")
