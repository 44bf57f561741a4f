import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._inference.methods import Guide
from bayes_vdmfpca._pilot.problem import prepare


@pytest.fixture(scope="session")
def small_data():
    """Its variables have short-range terms."""
    return vd.simulate.ward(30, random_seed=1).data


@pytest.fixture(scope="session")
def small_model():
    return vd.VDMFPCA(covariates=["sex"], rank=2, n_basis=8, n_length_basis=6)


@pytest.fixture(scope="session")
def problem(small_model, small_data):
    return prepare(small_data, small_model._settings)


@pytest.fixture(scope="session")
def target(problem):
    return Guide.of(problem, exact=True).target
