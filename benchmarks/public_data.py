"""The public cohorts that the benchmarks use, read with the ready specifications."""

import os
from pathlib import Path

import bayes_vdmfpca as vd

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("BAYES_VDMFPCA_DATA", ROOT.parent / "shared" / "data"))
SOURCES = {
    "mimic3_demo": ("mimic_vitals", "observations.csv", "subjects.csv"),
    "sepsis2019": ("icu_vitals", "observations.csv.gz", None),
    "sepsis2019_six": ("icu_six_vitals", "observations.csv.gz", None),
    "tongji_covid": ("covid_labs", "raw/time_series_375_prerpocess_en.xlsx", None),
}


def cohort(name):
    """The data, and the model that their specification describes."""
    if name == "pbcseq":
        spec = vd.load_spec(ROOT / "models" / "pbcseq.toml")
        return vd.datasets.pbcseq(), spec.model()
    spec_name, table, subjects = SOURCES[name]
    folder, spec = (
        DATA / name.removesuffix("_six"),
        vd.load_spec(ROOT / "models" / f"{spec_name}.toml"),
    )
    if not folder.is_dir():
        raise SystemExit(f"{folder} does not exist. Set BAYES_VDMFPCA_DATA to its parent.")
    return spec.read(folder / table, subjects and folder / subjects), spec.model()
