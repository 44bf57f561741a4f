"""The ready specifications of common formats, each on a small table with that format's traps."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

pytestmark = pytest.mark.filterwarnings("error::bayes_vdmfpca.DataWarning")
HOUR = pd.Timedelta(hours=1)


@pytest.fixture
def ready(tmp_path):
    """Save the tables, and read them by a specification."""

    def read_ready(name, table, subjects, variables, writer="to_csv"):
        spec, paths = vd.load_spec(Path(__file__).parents[2] / "models" / f"{name}.toml"), []
        for frame in (table, subjects):
            paths.append(tmp_path / str(len(paths)) if isinstance(frame, pd.DataFrame) else frame)
            if isinstance(frame, pd.DataFrame):
                getattr(frame, writer)(paths[-1], index=False)
        data = spec.read(*paths, variables=variables)
        named = [spec.report.get(key) for key in ("age", "patient_column")]
        assert {*named, *spec.report.get("outcomes", ())} - {None} <= set(data.subjects)
        return data

    return read_ready


@pytest.fixture
def stays(stays):
    """Numbered, and with two stays for each patient."""
    return stays.assign(number=range(10), patient=np.arange(10) % 5)


@pytest.fixture
def rows(chart, stays):
    return chart.merge(stays)


def assert_readings(data, rows, per_hour=1):
    expected = rows[rows["variable"].isin(data.variables)]
    ours = data.to_frame().assign(hours=lambda frame: (frame["time"] / per_hour).round(6))
    columns = ["variable", "hours", "value"]
    assert sorted(ours[columns].to_numpy().tolist()) == sorted(
        expected[columns].to_numpy().tolist()
    )


@pytest.mark.parametrize("writer", ["to_csv", "to_parquet"])
def test_omop(writer, ready, rows, stays):
    hot = (rows["variable"] == "Temp") & (rows.index % 3 == 0)
    measurement = pd.DataFrame(
        {
            "measurement_id": rows.index,
            "person_id": rows["patient"],
            "visit_occurrence_id": rows["number"].where(rows.index % 4 > 0).astype("Int64"),
            "measurement_concept_id": rows["variable"]
            .map({"HR": 3027018, "Temp": 3020891})
            .fillna(0),
            "measurement_date": rows["time"].dt.date,
            "measurement_datetime": rows["time"],
            "operator_concept_id": pd.Series({0: 4171756, 4: 4172703}, dtype="Int64"),
            "value_as_number": rows["value"].mask(hot, rows["value"] * 1.8 + 32),
            "unit_concept_id": rows["variable"].map({"HR": 8541, "Temp": 586323}).mask(hot, 9289),
        }
    )
    measurement.loc[:20, "unit_concept_id"] = 0
    clinic = stays[:1].assign(number=99, came=stays["came"][0] + HOUR, left=stays["came"][0] + HOUR)
    visits = pd.concat([stays, clinic], ignore_index=True)
    visit_occurrence = pd.DataFrame(
        {
            "visit_occurrence_id": visits["number"],
            "person_id": visits["patient"],
            "visit_concept_id": [9201] * 10 + [9202],
            "visit_start_date": visits["came"].dt.date,
            "visit_start_datetime": visits["came"],
            "visit_end_date": visits["left"].dt.date,
            "visit_end_datetime": visits["left"]
            .mask(visits.index == 1, visits["left"].dt.normalize())
            .drop(2),
            "visit_type_concept_id": np.where(visits.index == 9, 32220, 32817),
        }
    )
    data = ready("omop", measurement, visit_occurrence, ["HR", "Temp"], writer)
    assert_readings(data, rows)
    assert data.subject_ids.tolist() == list(range(10))
    assert data.is_open.tolist() == [False] * 9 + [True]
    assert data.domain_length[9] == (stays["left"][9] - stays["came"][9]) / HOUR
    assert data.to_frame()["limit"].str.cat() == "<"


@pytest.mark.parametrize("writer", ["to_csv", "to_parquet"])
def test_clif(writer, ready, rows, stays):
    vitals = pd.DataFrame(
        {
            "hospitalization_id": "00" + rows["number"].astype(str),
            "recorded_dttm": rows["time"].dt.tz_localize("UTC"),
            "vital_category": rows["variable"]
            .map({"HR": "heart_rate", "Temp": "temp_c"})
            .fillna("sbp"),
            "vital_value": rows["value"],
        }
    )
    hospitalization = pd.DataFrame(
        {
            "patient_id": stays["patient"].astype(str),
            "hospitalization_id": "00" + stays["number"].astype(str),
            "admission_dttm": stays["came"].dt.tz_localize("UTC"),
            "discharge_dttm": stays["left"].drop([7, 8, 9]),
            "age_at_admission": stays["age"],
            "discharge_category": ["Expired", "Missing", *["Home"] * 4, *["Still Admitted"] * 4],
        }
    )
    data = ready("clif", vitals, hospitalization, ["HR", "Temp"], writer)
    assert_readings(data, rows)
    assert data.subject_ids[0] == "000" and data.is_open.tolist() == [False] * 6 + [True] * 4
    assert data.subjects["discharge_category"].isna().sum() == 1


def test_meds(ready, rows, stays, tmp_path):
    hot = (rows["variable"] == "Temp") & (rows.index % 3 == 0)
    codes = rows["variable"].map({"HR": "LAB//220045//bpm", "Temp": "LAB//223762//°C"})
    codes, first = codes.mask(hot, "LAB//223761//°F").fillna("LAB//2200451//UNK"), stays[:5]
    parts = [
        (rows["patient"], rows["time"], codes,
         rows["value"].mask(hot, (rows["value"] * 1.8 + 32).round(2))),
        (stays["patient"], stays["came"], "ICU_ADMISSION//MICU", None),
        (stays["patient"][:9], stays["left"][:9], "ICU_DISCHARGE//MICU", None),
        (first["patient"], pd.Timestamp("1952-03-01"), "MEDS_BIRTH", None),
        (first["patient"], pd.NaT, "GENDER//F", None),
        ([0, 1], [stays["left"][5].normalize(), pd.Timestamp("2030-01-01")], "MEDS_DEATH", None),
    ]  # fmt: skip
    names = ["subject_id", "time", "code", "numeric_value"]
    types = {"time": "datetime64[us]", "numeric_value": "float32"}
    events = pd.concat(pd.DataFrame(dict(zip(names, p, strict=True))).astype(types) for p in parts)
    for patient, shard in events.groupby("subject_id"):
        (folder := tmp_path / "data" / ("train" if patient else "held_out")).mkdir(
            exist_ok=True, parents=True
        )
        shard.sort_values("time").to_parquet(folder / f"{patient}.parquet", index=False)
    data = ready("meds", tmp_path / "data", None, ["HR", "Temp"])
    assert_readings(data, rows)
    about = data.subjects
    assert data.subject_ids[data.is_open].tolist() == ["4/2"]
    assert about.index[about["death"] == 1].tolist() == ["0/2"]
    assert about["age"].round().eq(70).all() and about["gender"].eq("F").all()


def test_eicu_as_published(ready, rows, stays):
    wide = rows.pivot(index=["number", "hours"], columns="variable", values="value").reset_index()
    aperiodic = pd.DataFrame(
        {
            "vitalaperiodicid": wide.index,
            "patientunitstayid": wide["number"],
            "observationoffset": (wide["hours"] * 60).astype(int),
            "noninvasivesystolic": wide["SBP"],
            "noninvasivediastolic": wide["DBP"],
            "paop": None,
        }
    )
    patient = pd.DataFrame(
        {
            "patientunitstayid": stays["number"],
            "age": stays["age"].astype(str).replace("90", "> 89"),
            "hospitalid": 59,
            "wardid": 91,
            "hospitaldischargestatus": np.where(stays["died"], "Expired", "Alive"),
            "unitdischargeoffset": (stays["left"] - stays["came"]) / HOUR * 60,
            "uniquepid": stays["patient"],
        }
    )
    data = ready("eicu", aperiodic, patient, ["SBP", "DBP"])
    assert_readings(data, rows)
    assert data.subjects["age"].tolist() == stays["age"].tolist()
    np.testing.assert_array_equal(data.domain_length, patient["unitdischargeoffset"] / 60)


def test_sdtm_sitting_and_timed_to_the_hour(ready, rows, stays):
    sitting = pd.DataFrame(
        {
            "USUBJID": rows["subject"],
            "VSDTC": rows["time"].dt.strftime("%Y-%m-%dT%H"),
            "VSTESTCD": rows["variable"].map({"HR": "PULSE", "Temp": "TEMP"}).fillna("HEIGHT"),
            "VSSTRESN": rows["value"],
            "VSSTRESU": rows["variable"].map({"HR": "beats/min", "Temp": "C"}),
            "VSPOS": rows["variable"].map({"HR": "SITTING"}),
        }
    )
    standing = sitting[:1].assign(VSPOS="STANDING", VSSTRESN=111)
    dm = pd.DataFrame(
        {
            "USUBJID": stays["subject"],
            "RFSTDTC": stays["came"].dt.strftime("%Y-%m-%dT%H"),
            "AGE": 60,
        }
    )
    data = ready("sdtm_vitals", pd.concat([sitting, standing]), dm, ["PULSE", "TEMP"])
    assert_readings(data, rows.replace({"HR": "PULSE", "Temp": "TEMP"}), 1 / 24)
