import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

matplotlib.use("agg")
QUICK = {"method": "laplace", "draws": 12, "chains": 2, "cores": 1, "random_seed": 1}


@pytest.fixture(scope="session")
def noisy():
    """With 3 to 8 readings a record, so noisy that they leave half of score 1 unknown."""
    return vd.simulate.sparse(600, noise_sd=2.0, random_seed=1)


@pytest.fixture(scope="session")
def fit(noisy):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vd.ConvergenceWarning)
        return vd.VDMFPCA(2, rank=2, n_basis=8).fit(noisy.data, **QUICK)


@pytest.fixture(scope="session")
def true_score(noisy, fit):
    score = noisy.truth.scores(fit.weights, standardize=True).sel(component=1).to_numpy()
    fitted = fit.score_table().query("component == 1")["standardized"]
    return score * np.sign(np.corrcoef(score, fitted)[0, 1])


@pytest.fixture(scope="session")
def column(fit):
    return lambda values, name="y": pd.Series(values, fit.data.subject_ids, name=name)
