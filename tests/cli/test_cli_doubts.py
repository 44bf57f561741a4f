"""Raw exports on the command line."""

from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def table(exports):
    return pd.read_csv(exports / "readings.csv", dtype={"subject": str})


def test_check_lists_each_doubt_with_the_toml_that_settles_it(run, table):
    table = table.replace({"Temp": 'Temp "core"'})
    table.loc[[3, 4], "value"] = -999
    table.loc[table.index[-1], "value"] = 98.6
    table.to_csv("t.csv", index=False)
    Path("spec.toml").write_text(
        "[variables.SpO2]\nmissing = [0]\n[variables.'Temp \"core\"']\n[table]\n"
    )
    status, out, err = run("check", "t.csv", "--spec", "spec.toml")
    assert status == 2 and "would change the results" in err
    refusal = run("fit", "t.csv", "--spec", "spec.toml", "--out", "results")
    assert refusal == (status, out, err) and not Path("results").exists()
    for count, example in [("2 readings of -999", "for subject"), ("1 reading as 'F'", "98.6")]:
        assert any(count in line and example in line for line in out.splitlines())
    lines = [line for line in out.splitlines() if line.startswith("    ") and " = " in line]
    with Path("spec.toml").open("a") as spec:
        spec.write("\n".join(lines))
    status, out, err = run("check", "t.csv", "--spec", "spec.toml")
    assert (status, err) == (0, "")
    assert f"2 variables, {len(table) - 2:,} readings" in out


def test_flags_for_raw_exports(run, table):
    Path("patients").mkdir()
    table["posture"] = ["lying", "sitting", "standing"] * (len(table) // 3) + ["lying"] * (
        len(table) % 3
    )
    for name, rows in table.groupby("subject"):
        rows.drop(columns="subject").to_csv(f"patients/{name}.csv", index=False)
    assert "--subject-from-file" in run("check", "patients")[2]
    for files in (["patients"], ["patients/*.csv"], sorted(Path("patients").iterdir())):
        flags = [
            "--subject-from-file",
            "--rows",
            "posture=lying,sitting",
            "--drop-rows",
            "posture=sitting",
        ]
        status, out, _ = run("check", *files, *flags)
        assert status == 0
        assert f"30 subjects, 2 variables, {(table['posture'] == 'lying').sum():,} readings" in out
    assert (
        "is an input" in run("fit", "patients", "--subject-from-file", "--out", "patients/out")[2]
    )


def test_a_doubt_about_a_column_stops_only_a_report_that_uses_it(run, exports):
    people = pd.read_csv(exports / "people.csv", dtype={"subject": str})
    people.loc[:2, "age"] = 300
    people.to_csv("people.csv", index=False)
    command = ["check", exports / "readings.csv", "--subjects", "people.csv"]
    assert run(*command, "--groups", "sex")[0] == 0
    status, _, err = run(*command, "--age", "age")
    assert status == 2 and "300" in err
