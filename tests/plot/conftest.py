import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_vdmfpca as vd

matplotlib.use("agg")


@pytest.fixture(scope="session")
def fit():
    """A small ward with a covariate, a log scale, missing values and a name that is not TeX."""
    ward = vd.simulate.ward(60, random_seed=1)
    frame = ward.frame.replace({"variable": {"Temp": "$x_$"}})
    people = ward.subjects.assign(unit=np.resize(["_a", "$b_$", None], 60))
    data = vd.FunctionalData.from_long(
        frame, start=0, end="domain_length", subjects=people, time_unit="h", units={"SpO2": "%"}
    )
    model = vd.VDMFPCA(3, covariates=["sex"], transforms={"$x_$": "log"}, rank=3)
    return model.fit(data, "laplace", draws=25, cores=1, random_seed=1, progressbar=False)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
