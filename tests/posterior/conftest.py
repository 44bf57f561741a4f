import pytest

import bayes_vdmfpca as vd


@pytest.fixture(scope="session")
def ward():
    return vd.simulate.ward(70, random_seed=1)


@pytest.fixture(scope="session")
def ward_fit(ward, quick_fit):
    """Variables in different units, with short-range terms and a covariate."""
    return quick_fit(ward.data, draws=10, n_components=3, covariates=["sex"])


@pytest.fixture(scope="session")
def few(ward):
    """Four of the ward's subjects."""
    return ward.data.select(subjects=[2, 3, 5, 7])


@pytest.fixture(scope="session")
def changing():
    return vd.simulate.sign_changing(150, random_seed=1)


@pytest.fixture(scope="session")
def changing_fit(changing, quick_fit):
    return quick_fit(changing.data, draws=50, weights="none")


@pytest.fixture(scope="session")
def nuts_fit(changing):
    """The sampler's own defaults."""
    model = vd.VDMFPCA(3, weights="none")
    return model.fit(changing.data, cores=1, random_seed=1, progressbar=False)
