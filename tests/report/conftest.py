import numpy as np
import pytest

import bayes_vdmfpca as vd

QUICK = {"method": "laplace", "draws": 25, "cores": 1, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="session")
def ward():
    return vd.simulate.ward(90, random_seed=2)


@pytest.fixture(scope="session")
def fit(ward):
    """A small ward with a covariate, gaps in its columns, and markup in its labels."""
    people = ward.subjects.assign(
        subject=[f"<i>{number:02d}" for number in ward.subjects["subject"]],
        death=ward.subjects["death"].where(np.arange(90) >= 6),
        unit=np.resize(["<b>x</b>", "=1+1", "$x_$", None, "=1+1"], 90),
        site="A",
    )
    frame = ward.frame.assign(subject=[f"<i>{number:02d}" for number in ward.frame["subject"]])
    data = vd.FunctionalData.from_long(
        frame, start=0, end="domain_length", subjects=people, time_unit="h", units={"SpO2": "<%>"}
    )
    return vd.VDMFPCA(2, covariates=["sex"], rank=3).fit(data, **QUICK)


@pytest.fixture(scope="session")
def plain_fit():
    """One variable, one component, equal lengths, no units and no subjects table."""
    rng, time = np.random.default_rng(0), np.linspace(0, 10, 12)
    values = rng.normal(size=(30, 1)) * np.sin(time / 4) + rng.normal(0, 0.2, (30, 12))
    return vd.VDMFPCA(1).fit(vd.FunctionalData.from_arrays(values, time), **QUICK)


@pytest.fixture(scope="session")
def regression(fit):
    """Too short to pass its checks."""
    with pytest.warns(vd.DataWarning), pytest.warns(vd.ConvergenceWarning):
        return fit.regress("death", ["age"], chains=1, draws=60, tune=100)


@pytest.fixture(scope="session")
def page(fit, regression, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    columns = ["death"], ["unit", "site"], "age"
    return vd.report.write_html(
        fit, path, *columns, "Ward <7>", 0.9, adjust=["age"], regress=[regression], show_ids=True
    )


@pytest.fixture(scope="session")
def open_page(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("patient") / "patient.html"
    return vd.report.write_patient_html(
        fit, "<i>03", path, data=fit.data.cut(60), open_stay=True, until=100
    )
