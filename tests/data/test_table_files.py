"""Files as they are exported, and the limits."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import openpyxl
import pandas as pd
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._reading.limits import LIMITS

HEADER = "subject,time,variable,value\n"


def zipped(*contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "dialect",
    [
        {"sep": ";"},
        {"sep": "\t"},
        {"sep": "|"},
        {"sep": " "},
        {"sep": ";", "decimal": ","},
        {"sep": ",", "decimal": ","},
        {"quoting": csv.QUOTE_ALL},
        {"lineterminator": "\r\n"},
        {"lineterminator": "\r"},
        {"index": True},
    ],
    ids=str,
)
def test_dialects(dialect, frame, wide, clean, read):
    for table in (frame, wide):
        assert read(table.to_csv(**{"index": False, **dialect})) == clean


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding, frame, read):
    frame["variable"] = frame["variable"].replace({"Temp": "Température °C", "SpO2": "µ – €"})
    content = frame.to_csv(index=False).encode(encoding)
    assert read(content) == vd.FunctionalData.from_long(frame)


def test_another_code_page_must_be_named(frame, read):
    content = frame.replace({"Temp": "Температура"}).to_csv(index=False).encode("cp1251")
    with pytest.raises(vd.DataError, match=r"encoding="):
        read(content)
    assert read(content, encoding="cp1251").variables == ("SpO2", "Температура")


EDITS = {
    "title rows": lambda text: "Ward export, by subject\nSubject,all\n\n" + text,
    "separator line": lambda text: "sep=,\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n") + ",,,\n  \n",
    "header spelling": lambda text: text.replace(HEADER, " Subject ,TIME,Variable\u00a0,VALUE\n"),
    "spaces": lambda text: text.replace(",", " , "),
    "spaces and quotes": lambda text: text.replace(",Temp,", ', "Temp",'),
    "trailing delimiters": lambda text: HEADER + text.removeprefix(HEADER).replace("\n", ",\n"),
    "footer": lambda text: text + "\n(48 rows affected)\n",
    "note over two lines": lambda text: text.replace("\n", ",note\n", 1)[:-1] + ',"a\nb"\n',
}


@pytest.mark.parametrize("edit", EDITS)
def test_untidy_text(edit, frame, clean, read):
    assert read(EDITS[edit](frame.to_csv(index=False))) == clean


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files(pack, frame, clean, read):
    content = pack(frame.to_csv(index=False).encode())
    assert read(content) == clean
    with pytest.raises(vd.DataError, match="damaged"):
        read(content[: len(content) // 2])


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_workbooks_and_parquet(writer, frame, wide, people, read):
    expected = vd.FunctionalData.from_long(frame, subjects=people)
    for table in (frame, wide):
        buffer = io.BytesIO()
        getattr(table, writer)(buffer, index=False)
        assert read(buffer.getvalue(), subjects=people) == expected
    with pytest.raises(vd.DataError, match=r"export\.csv"):
        read(buffer.getvalue()[:-200])


def test_sheets_are_found_or_asked_for(frame, people, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        people.to_excel(book, sheet_name="People", index=False)
        frame.to_excel(book, sheet_name="Vitals", index=False, startrow=3, startcol=2)
    expected = vd.FunctionalData.from_long(frame, start=0, end="stay", subjects=people)
    assert vd.read_table(path, start=0, end="stay", subjects=path) == expected
    with pd.ExcelWriter(path, mode="a") as book:
        frame.assign(value="high").to_excel(book, sheet_name="Old", index=False, startrow=3)
    with pytest.raises(vd.DataError, match=r"'Vitals', 'Old'\. Choose one with sheet="):
        vd.read_table(path)
    with pytest.raises(vd.DataError, match="'high' in row 5"):
        vd.read_table(path, sheet="old")


def test_typed_decimal_commas_leave_a_workbooks_numbers_alone(tmp_path):
    cells = pd.DataFrame({"subject": 1, "time": [0, 1, 2], "x": [1.234, "2,5", 37.5]})
    cells.to_excel(tmp_path / "book.xlsx", index=False)
    assert vd.read_table(tmp_path / "book.xlsx").to_frame()["value"].tolist() == [1.234, 2.5, 37.5]


def test_a_file_of_subjects_gets_its_types(frame, read, tmp_path):
    path = tmp_path / "people.csv"
    path.write_text(
        "SUBJECT;age;bmi;died;zip;drug\n1;61;22,5;TRUE;01234;None\n2;70;NA;false;20001;A\n"
    )
    about = read(frame[frame["subject"] < 3].to_csv(index=False), subjects=path).subjects
    assert [dtype.kind for dtype in about.dtypes] == list("ifbOO")
    assert about.loc[1].tolist() == [61, 22.5, True, "01234", "None"]
    assert about["bmi"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["1,234.5", "2,000"], {}, [1234.5, 2000]),
        (["1.234,5", "2.000"], {}, [1234.5, 2000]),
        (["1 234,5", "−2"], {}, [1234.5, -2]),
        (["0,125", "1,250"], {}, [0.125, 1.25]),
        (["1,234", "2"], {"decimal": ","}, [1.234, 2]),
        (["1,234", "2"], {"decimal": "."}, [1234, 2]),
    ],
)
def test_thousands_and_decimals(cells, options, values, read):
    content = "subject;time;x\n" + "".join(f"1;{t};{cell}\n" for t, cell in enumerate(cells))
    assert read(content, **options).to_frame()["value"].tolist() == values


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        ("id,hour,test,result\n1,0,x,1\n", "Its columns are 'id', 'hour', 'test', 'result'"),
        ("subject,time,test,value\n1,0,7,1\n", "no column 'variable'"),
        ("subject,time,test,result\n1,0,x,1\n", r"variable=\.\.\. and value="),
        ("subject,time,variable,value,value\n1,0,x,1,2\n", "2 columns named 'value'"),
        (HEADER + "1,0,x,1\n1,1,x,37,5\n", "Line 3 .* 5 cells"),
        ('subject,time,variable,value,note\n1,0,x,1,"a\n1,1,x,2,b\n', "Line 2 .* unclosed quote"),
        (HEADER + "1,0,x,1\n1,1,x\0,2\n", "is damaged"),
        ("subject  time  x  y\n1   0   2\n1000000000 1 2\n", "aligned with spaces"),
        ("subject;time;x\n1;0;1.234\n1;1;2\n", "decimals or thousands"),
        ("subject;time;x\n1;0;1.5\n1;1;2,5\n", "mixed"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table in a known format"),
        (zipped(HEADER, HEADER), "must hold one table"),
    ],
    ids=lambda item: item[:25] if isinstance(item, str) else "bytes",
)
def test_bad_files_name_the_cause(content, cause, read):
    with pytest.raises(vd.DataError, match=cause):
        read(content)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(vd.DataError, match="no such file"):
        vd.read_table(tmp_path / "absent.csv")
    with pytest.raises(vd.DataError, match="the folder has no files"):
        vd.read_table(tmp_path)


@pytest.mark.parametrize(
    ("what", "size"), [("rows", 48), ("subjects", 6), ("variables", 2), ("columns", 4)]
)
def test_limits_hold_in_every_format(what, size, frame, clean, read, monkeypatch):
    workbook = io.BytesIO()
    frame.to_excel(workbook, index=False)
    text = frame.to_csv(index=False).encode()
    readers = [
        lambda: vd.FunctionalData.from_long(frame),
        lambda: read(text),
        lambda: read(gzip.compress(text)),
        lambda: read(frame.to_parquet(index=False)),
        lambda: read(workbook.getvalue()),
    ]
    for reader in readers:
        monkeypatch.setitem(LIMITS, what, size)
        assert reader() == clean
        monkeypatch.setitem(LIMITS, what, size - 1)
        with pytest.raises(vd.DataError, match=f"limit of {size - 1} {what}"):
            reader()


def test_the_limit_is_on_the_unpacked_size(frame, read, monkeypatch):
    big, workbook = frame.assign(note="x" * 3000), io.BytesIO()
    big.to_excel(workbook, index=False)
    text = big.to_csv(index=False).encode()
    monkeypatch.setitem(LIMITS, "bytes unpacked", 15_000)
    for content in (gzip.compress(text), zipped(text), workbook.getvalue()):
        assert len(content) < 15_000
        with pytest.raises(vd.DataError, match="limit of 15,000 bytes unpacked"):
            read(content)


def test_a_stray_cell_in_a_far_corner_is_refused_before_loading(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ100000"] = "subject", "x"
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(vd.DataError, match="worksheet cells"):
        vd.read_table(tmp_path / "sparse.xlsx")


@pytest.mark.parametrize("label", ["体温", "Température (°C)", "ЧСС [уд/мин]"])
@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le"])
def test_any_alphabet_is_read_in_utf16(label, encoding, frame, read):
    content = frame.replace({"Temp": label}).to_csv(index=False, sep="\t").encode(encoding)
    assert label in read(content).variables
