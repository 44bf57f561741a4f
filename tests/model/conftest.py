import numpy as np
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._model import inference
from bayes_vdmfpca._model.problem import prepare


@pytest.fixture(scope="session")
def small_data():
    return vd.simulate.with_covariates(30, random_seed=1).data


@pytest.fixture(scope="session")
def small_model():
    return vd.VDMFPCA(covariates=["severity"], rank=2, n_basis=8, n_length_basis=6)


@pytest.fixture(scope="session")
def problem(small_model, small_data):
    return prepare(small_data, small_model._settings)


@pytest.fixture(scope="session")
def target(problem):
    return inference.nuts_target(problem, np.random.default_rng(0))
