"""Public tables raise no false doubt, and raw exports are read by the ready specifications."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

pytestmark = pytest.mark.filterwarnings("error::bayes_vdmfpca.DataWarning")

from_long = vd.FunctionalData.from_long


MODELS = Path(__file__).parents[2] / "models"


def read_ready(name, folder, table, subjects=None):
    spec = vd.load_spec(MODELS / f"{name}.toml")
    data = spec.read(folder / table, subjects and folder / subjects)
    spec.model().check(data)
    return data


@pytest.mark.parametrize(
    ("table", "end"),
    [
        ("eicu_demo/observations.csv.gz", "los_hours"),
        ("mimic3_demo/observations.csv", "los_hours"),
        ("pbcseq/observations.csv", "end"),
        ("sepsis2019/observations.csv.gz", "last_hour"),
        ("sofa/observations.csv", "end"),
        ("tongji_covid/observations.csv", "los_hours"),
        ("icu_population/vitals.parquet", None),
    ],
)
def test_public_tables_raise_no_false_doubt(table, end, shared_data):
    path = shared_data / table
    assert vd.read_table(path).doubts.empty
    if end is not None:
        read = partial(
            vd.read_table, path, subjects=path.with_name("subjects.csv"), start=0, end=end
        )
        # MIMIC-III does mask its ages as 300.
        assert read(top_code={"age": 90} if "mimic3" in table else {}).doubts.empty


@pytest.mark.parametrize("design", ["paper", "sign_changing", "sparse", "ward", "with_covariates"])
@pytest.mark.parametrize("size", [6, 25, 200])
def test_simulated_cohorts_raise_no_doubt(design, size):
    cohort = getattr(vd.simulate, design)(size, random_seed=size)
    assert cohort.data.doubts.empty
    assert from_long(cohort.frame).doubts.empty


def test_sdtm_is_the_same_from_transport_and_json(shared_data):
    pytest.importorskip("pyreadstat")
    folder = shared_data / "exports/cdisc"
    data, other = (
        read_ready("sdtm_vitals", folder, name, "dm.xpt") for name in ("vs.xpt", "vs.json")
    )
    assert data == other
    assert data.n_readings + data.exclusions["readings"].sum() == 1414


def test_sdtms_original_units_convert_to_its_standard_ones(shared_data):
    read = partial(
        vd.read_table, shared_data / "exports/cdisc/vs.json", "USUBJID", "VSDTC", "VSTESTCD"
    )
    ours = read(
        "VSORRES", unit_column="VSORRESU", units={"TEMP": "C", "WEIGHT": "kg", "HEIGHT": "cm"}
    )
    np.testing.assert_allclose(
        ours.to_frame()["value"], read("VSSTRESN").to_frame()["value"], atol=0.01
    )


@pytest.mark.parametrize(
    ("name", "table", "key", "edges", "item", "variable"),
    [
        (
            "mimic4_labs",
            "admissions",
            "subject_id",
            ("admittime", "dischtime"),
            50912,
            "creatinine",
        ),
        ("mimic4_icu_labs", "icustays", "subject_id", ("intime", "outtime"), 50983, "sodium"),
    ],
)
def test_mimic_iv_agrees_with_a_join(name, table, key, edges, item, variable, shared_data):
    folder = shared_data / "exports/mimic4_demo"
    data = read_ready(name, folder, "labevents.csv.gz", f"{table}.csv.gz")
    labs = pd.read_csv(folder / "labevents.csv.gz")
    assert data.n_readings + data.exclusions["readings"].sum() == len(labs)
    rows = labs[labs["itemid"] == item].merge(pd.read_csv(folder / f"{table}.csv.gz"), on=key)
    # Three deaths are stamped at midnight, and their deathtime is late on that day.
    rows[edges[1]] = rows[edges[1]].str.replace("00:00:00", "23:59:59")
    rows = rows[rows["charttime"].between(*(rows[edge] for edge in edges))]
    values = rows.drop_duplicates([key, "charttime", "valuenum"])["valuenum"].dropna()
    assert sorted(data.select([variable]).to_frame()["value"]) == sorted(values)


def test_outpatient_pressures_are_split(shared_data):
    data = read_ready("mimic4_outpatient", shared_data / "exports/mimic4_demo", "omr.csv.gz")
    assert data.describe()["median"].to_dict() == {"SBP": 125, "DBP": 70}
