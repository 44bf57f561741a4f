"""Statistical packages' files, several files, and unusual layouts of text."""

import json
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

pytestmark = pytest.mark.filterwarnings("error::bayes_vdmfpca.DataWarning")

from_long = vd.FunctionalData.from_long
pyreadstat = pytest.importorskip("pyreadstat")
rdata = pytest.importorskip("rdata")


def write_dataset_json(table, path, version="1.1"):
    columns = [
        {"name": name, "dataType": "float" if cells.dtype.kind in "if" else "string"}
        for name, cells in table.items()
    ]
    rows = json.loads(table.to_json(orient="values", date_format="iso"))
    about = {"datasetJSONVersion": version, "records": len(rows), "columns": columns}
    documents = {
        "1.1": [about | {"rows": rows}],
        "lines": [about, *rows],
        "1.0": [{"clinicalData": {"itemGroupData": {"IG": {"items": columns, "itemData": rows}}}}],
    }
    path.write_text("\n".join(map(json.dumps, documents[version])))


def as_r_holds_it(table):
    texts = table.select_dtypes(exclude="number").astype(str).astype("string[python]")
    return table.assign(**texts, **table.select_dtypes("integer").astype("Int32"))


WRITERS = {
    "xpt5": lambda table, path: pyreadstat.write_xport(table, path, file_format_version=5),
    "xpt8": pyreadstat.write_xport,
    "sav": pyreadstat.write_sav,
    "zsav": partial(pyreadstat.write_sav, compress=True),
    "dta114": lambda table, path: table.to_stata(path, write_index=False, version=114),
    "dta118": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "rds": lambda table, path: rdata.write_rds(path, as_r_holds_it(table)),
    "rda": lambda table, path: rdata.write_rda(path, {"x": as_r_holds_it(table), "n": 3}),
    **{f"json{v}": partial(write_dataset_json, version=v) for v in ("1.0", "1.1", "lines")},
}


@pytest.mark.parametrize("kind", WRITERS)
def test_either_table_in_each_format(kind, chart, stays, ward, tmp_path):
    paths = tmp_path / "readings", tmp_path / "people"
    for table, path in zip((chart, stays), paths, strict=True):
        WRITERS[kind](table, path)
    data, expected = ward(*paths), ward(chart)
    assert data.to_frame().equals(expected.to_frame())
    assert data.domain_length.tolist() == expected.domain_length.tolist()
    assert (
        data.subjects[["age", "died"]].to_numpy().tolist()
        == stays[["age", "died"]].to_numpy().tolist()
    )
    content = paths[0].read_bytes()
    paths[0].write_bytes(content[: len(content) // 2 | 1])
    with pytest.raises(vd.DataError, match="readings"):
        ward(*paths)


def test_labels_and_single_precision_in_stata(frame, clean, tmp_path):
    coded = frame.assign(
        variable=(frame["variable"] == "Temp").astype("int8"),
        value=frame["value"].astype("float32"),
        died=(frame["subject"] > 4).astype("int8"),
    )
    labels = {"variable": {0: "SpO2", 1: "Temp"}, "died": {0: "survived", 1: "died"}}
    coded.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    assert vd.read_table(tmp_path / "t.dta") == clean
    data = vd.read_table(tmp_path / "t.dta", subject_columns=["died"])
    assert data.subjects["died"].cat.categories.tolist() == ["survived", "died"]
    assert vd.read_table(tmp_path / "t.dta", drop_rows={"died": [1]}).n_subjects == 4


@pytest.mark.parametrize(
    ("classes", "more", "numbers"),
    [
        (["Date"], {}, [19000, 19002, np.nan]),
        (["POSIXct", "POSIXt"], {"tzone": "Europe/Oslo"}, [1.7e9, 1.7e9 + 48 * 3600, np.nan]),
        (["difftime"], {"units": "mins"}, [0, 48 * 60, np.nan]),
    ],
)
def test_rs_own_kinds_of_time(classes, more, numbers, tmp_path):
    table = pd.DataFrame({"subject": 1.0, "time": numbers, "x": 1.0}).astype(float)
    saved = rdata.conversion.convert_python_to_r_data(table)
    converter = rdata.conversion.ConverterFromPythonToR()
    column = saved.object.value[1]
    column.attributes = converter.convert_to_r_attributes({"class": np.array(classes), **more})
    column.info.attributes = column.info.object = True
    rdata.unparser.unparse_file(tmp_path / "t.rds", saved)
    data = vd.read_table(tmp_path / "t.rds")
    assert (data.domain_length.tolist(), data.time_unit, data.n_readings) == ([48], "h", 2)


def test_both_tables_in_one_r_workspace(chart, stays, ward, tmp_path):
    frames = {"vitals": as_r_holds_it(chart), "people": as_r_holds_it(stays)}
    rdata.write_rda(path := tmp_path / "study.rda", frames)
    assert ward(path, path) == ward(chart)
    rdata.write_rda(path, frames | {"old": frames["vitals"][:9]})
    with pytest.raises(vd.DataError, match="Choose one with sheet="):
        ward(path, path)
    assert ward(path, path, sheet="vitals") == ward(chart)


@pytest.mark.parametrize(("kind", "package"), [("sav", "pyreadstat"), ("rds", "rdata")])
def test_a_missing_extra_gives_the_command(kind, package, chart, tmp_path, monkeypatch):
    WRITERS[kind](chart, tmp_path / "t")
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=r'pip install "bayes-vdmfpca\[formats\]"') as caught:
        vd.read_table(tmp_path / "t")
    assert isinstance(caught.value, vd.DataError)


def test_other_json_is_refused(frame, read):
    with pytest.raises(vd.DataError, match=r"not one data set in .*Dataset-JSON"):
        read(frame.to_json(orient="records"))


@pytest.fixture
def folder(chart, tmp_path):
    """A file a subject, which differ in delimiter, compression and the order of their columns."""
    path = tmp_path / "patients"
    path.mkdir()
    for number, (name, rows) in enumerate(chart.groupby("subject")):
        columns = ["time", "variable", "value"][:: -1 if number % 2 else 1]
        file = path / f"{name}.csv{'.gz' * (number == 3)}"
        rows[columns].rename(columns=str.title if number == 5 else str).to_csv(
            file, index=False, sep="|" if number == 4 else ","
        )
    return path


def test_a_file_for_each_subject(folder, chart, stays, ward, advised):
    assert ward(sorted(folder.iterdir()), subject_from_file=True) == ward(chart)
    assert ward(folder / "P*", subject_from_file=True) == ward(chart)
    for name in (".DS_Store", "README.md"):
        (folder / name).write_text("not a table")
    stays.to_csv(folder / "people.csv", index=False)
    assert advised(partial(ward, folder, folder / "people.csv"), "each file") == ward(chart)


def test_errors_name_the_file_and_its_line(folder, ward):
    read = partial(ward, folder, subject_from_file=True)
    (folder / "P7.csv").write_text("time,variable,value\n2022-03-16,HR,80\n2022-03-16,HR,high\n")
    with pytest.raises(vd.DataError, match=r"'high' in row 3 of P7\.csv"):
        read()
    (folder / "P7.csv").write_text("when,variable,value\n")
    with pytest.raises(vd.DataError, match=r"no column 'time' in P7\.csv"):
        read()
    (folder / "P7.csv").rename(folder / "P3.txt")
    (folder / "P3.txt").write_text("time,variable,value\n")
    with pytest.raises(vd.DataError, match="Several files have the name 'P3'"):
        read()
    with pytest.raises(vd.DataError, match="given twice"):
        ward([folder / "P0.csv", folder], subject_from_file=True)


def test_parts_of_one_table(frame, wide, clean, tmp_path):
    frame[:20].to_parquet(tmp_path / "part-0.parquet")
    frame[20:30].astype({"subject": float}).to_csv(tmp_path / "part-1.csv", index=False)
    frame[30:].to_excel(tmp_path / "part-2.xlsx", index=False)
    assert vd.read_table(tmp_path) == clean
    with pytest.raises(vd.DataError, match="several ids"):
        vd.read_table(tmp_path, subject_from_file=True)
    for name in ("SpO2", "Temp"):
        wide[["subject", "time", name]].to_csv(tmp_path / f"{name}.wide", index=False)
    assert vd.read_table(tmp_path / "*.wide") == clean


@pytest.mark.parametrize(
    "header", ["{}_{:g}", "{}.{:g}", "{} {:g}h", "{}_t{:g}", "{}{:g}", "h{1:g}_{0}"]
)
def test_a_column_for_each_time(header, chart, stays, read):
    wide = chart.pivot(index="subject", columns=["variable", "hours"], values="value")
    wide.columns = [header.format(*key) for key in wide.columns]
    wide = wide.reset_index().merge(stays[["subject", "age", "died"]])
    data = read(wide.to_csv(index=False), subject_columns=["age"])
    assert data == from_long(chart, time="hours", subjects=stays[["subject", "age"]])
    assert data.n_readings + data.exclusions["readings"].sum() == wide.iloc[:, 1:].size - len(wide)


def test_other_headers_that_name_times(read):
    def times(content, **options):
        return read(content, **options).to_frame()[["variable", "time"]].to_numpy().tolist()

    assert times("subject,SpO2_30min,SpO2_2h\n1,97,98\n", start=0) == [["SpO2", 0.5], ["SpO2", 2]]
    assert times("subject,variable,0,1.5\n1,x,7,8\n") == [["x", 0], ["x", 1.5]]
    labels = {"pre": 0, "week 2": 14}
    assert times("subject,x_Pre,x_Week 2\n1,7,8\n", time_labels=labels) == [["x", 0], ["x", 14]]
    for content in (
        "subject,hour,lead_1,lead_2\n1,0,5,6\n1,1,7,8\n",
        "subject,SpO20,SpO26\n1,9,8\n",
    ):
        with pytest.raises(vd.DataError, match="no column 'time'"):
            read(content)


@pytest.mark.parametrize("justify", ["left", "right"])
@pytest.mark.parametrize("gaps", [False, True])
def test_columns_padded_with_spaces(justify, gaps, chart, ward, tmp_path):
    table = chart.astype(str).replace({"HR": "Heart rate"})
    if gaps:
        table.loc[[2, 9], "value"] = ""
    pad = str.ljust if justify == "left" else str.rjust
    rows = [list(table.columns), ["-----"] * 5, *table.to_numpy().tolist()]
    lines = ["".join(pad(cell, 22) for cell in row) for row in rows]
    (tmp_path / "t.txt").write_text("\n".join(["Ward 7 export", "", *lines]))
    assert ward(tmp_path / "t.txt") == ward(table)


def test_uneven_spaces_between_full_rows(read):
    assert read("subject time x\n  1 0   5\n  1  10 6\n").to_frame()["time"].tolist() == [0, 10]


@pytest.mark.parametrize(("label", "encoding"), [("ЧСС", "cp1251"), ("ciało", "cp1250")])
def test_a_named_code_page_leaves_utf8_files_alone(label, encoding, frame, read, tmp_path):
    content = frame.replace({"Temp": label}).to_csv(index=False).encode(encoding)
    (tmp_path / "people.csv").write_text("subject,ward\n1,Хирургия\n", encoding="utf-8")
    data = read(content, encoding=encoding, subjects=tmp_path / "people.csv")
    assert label in data.variables
    assert data.subjects["ward"][1] == "Хирургия"
