"""Readings in several units, with and without labels."""

import tomllib
from functools import partial

import numpy as np
import pytest

import bayes_vdmfpca as vd

pytestmark = pytest.mark.filterwarnings("error::bayes_vdmfpca.DataWarning")

from_long = vd.FunctionalData.from_long


def in_fahrenheit(chart, mask):
    return chart.assign(value=chart["value"].mask(mask, (chart["value"] * 1.8 + 32).round(2)))


@pytest.fixture
def feverish(chart):
    return (chart["variable"] == "Temp") & chart["subject"].isin(["P1", "P4"])


@pytest.fixture
def labelled(chart, feverish):
    unit = chart["variable"].map({"HR": "bpm", "Temp": "°C", "SBP": "mmHg", "DBP": "mm Hg"})
    return in_fahrenheit(chart, feverish).assign(unit=unit.mask(feverish, "deg F"))


@pytest.mark.parametrize("header", ["unit", "Units", "valueuom", "result_unit", "Einheit"])
def test_two_units_are_refused_until_converted(header, labelled, feverish, chart, ward, advised):
    read = partial(ward, labelled.rename(columns={"unit": header}))
    data = advised(read, "'Temp' in several units: '°C' .*'deg F'")
    assert data == ward(chart, units={"Temp": "°C"})
    assert data.exclusions.to_numpy().tolist() == [
        ["units", f"{feverish.sum()} readings converted from deg F to °C", "Temp", 0, 0]
    ]


def test_naming_the_column_or_the_unit_alone_pools_nothing(labelled, ward):
    for options in ({"unit_column": "unit"}, {"units": {"Temp": "C"}}):
        with pytest.raises(vd.DataError, match="several units"):
            ward(labelled, **options)


def test_a_wide_table_with_a_column_of_units(labelled, chart, ward, advised):
    wide = labelled.pivot(index=["subject", "time"], columns="variable", values="value")
    wide["Temp_unit"] = labelled.query("variable == 'Temp'").set_index(["subject", "time"])["unit"]
    data = advised(partial(ward, wide.reset_index()), "several units")
    assert data == ward(chart, units={"Temp": "°C"})


def test_spellings_of_one_unit_and_names_of_wards_are_not_mixed_units(chart, ward):
    spelt = np.resize(["beats/min", "BPM", "/min", None, "1/min"], len(chart))
    wards = np.resize(["MICU", "Med/Surg", "CCU"], len(chart))
    assert ward(chart.assign(unit=spelt)) == ward(chart.assign(unit=wards)) == ward(chart)


@pytest.mark.parametrize(
    ("source", "target", "value", "expected"),
    [
        ("[degF]", "Cel", 98.6, 37),
        ("℃", "Fahrenheit", 40, 104),
        ("LB", "kg", 100, 45.359237),
        ("in", "cm", 10, 25.4),
        ("kPa", "mm[Hg]", 10, 75.00616),
        ("G/DL", "g/L", 12, 120),
        ("mg/100mL", "mg/dL", 90, 90),
        ("mg%", "g/L", 90, 0.9),
        ("1000/uL", "10*3/uL", 7, 7),
        ("G/L", "10*3/uL", 7, 7),
        ("T/L", "10¹²/L", 4, 4),
        ("mM", "umol/L", 5, 5000),
        ("m[IU]/L", "u[IU]/mL", 2, 2),
        ("mL/(kg.min)", "mL/kg/h", 2, 120),
        ("mg/(24.h)", "g/d", 500, 0.5),
        ("{beats}/min", "/s", 120, 2),
        ("cm[H2O]", "Pa", 1, 98.0665),
        ("pg/mL", "ng/L", 3, 3),
        ("meq/L", "ueq/mL", 3, 3),
        ("years", "days", 2, 730.5),
        ("µmol/L", "mmol/l", 90, 0.09),
        ("mcg/mL", "mg/L", 3, 3),
        ("K/uL", "x10^9/L", 7, 7),
        ("cells/mm3", "10*9/L", 7000, 7),
        ("m/uL", "10^12/L", 4, 4),
        ("IU/L", "U/mL", 500, 0.5),
        ("fraction", "%", 0.4, 40),
        ("sec", "min", 90, 1.5),
    ],
)
def test_clinical_spellings(source, target, value, expected):
    rows = {"subject": 1, "time": [0, 1], "variable": "x", "value": value, "u": source}
    data = from_long(rows, unit_column="u", units={"x": target})
    np.testing.assert_allclose(data.to_frame()["value"], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("source", "target"),
    [("G/L", "g/L"), ("MU/L", "mU/L"), ("mM", "mm"), ("ng/mL{FEU}", "ng/mL"), ("1.0/L", "10/L")],
)
def test_labels_that_only_look_alike_are_not_converted(source, target):
    rows = {"subject": 1, "time": [0, 1], "variable": "x", "value": 1, "u": source}
    with pytest.raises(vd.DataError, match="No factor is known"):
        from_long(rows, unit_column="u", units={"x": target})


@pytest.mark.parametrize(
    ("source", "target", "factor", "expected"),
    [
        ("mmol/L", "mg/dL", 18, 90),
        ("mEq/L", "mmol/L", 0.5, 2.5),
        ("mmol/mol", "%", [0.1, 2], 2.5),
        ("ng/mL FEU", "ng/mL", 0.5, 2.5),
    ],
)
def test_factors_that_depend_on_the_substance_are_never_guessed(source, target, factor, expected):
    rows = {"subject": 1, "time": [0, 1], "variable": "x", "value": 5, "u": [source, target]}
    read = partial(from_long, rows, unit_column="u", units={"x": target})
    with pytest.raises(vd.DataError, match="unit_factors="):
        read()
    assert read(unit_factors={"x": {source: factor}}).to_frame()["value"].tolist() == [expected, 5]


def test_a_label_that_contradicts_the_table(chart, ward, doubted):
    table = in_fahrenheit(chart, chart["variable"] == "Temp").assign(unit="F")
    options = {"variables": ["Temp"], "units": {"Temp": "C"}}
    _, after = doubted(partial(ward, table, **options), "mixed_units", "labelled 'C'.*in 'F'")
    assert after == ward(chart, **options)


@pytest.mark.parametrize(("rows", "label"), [([1, 5], "deg F"), ([], "°C")])
def test_a_few_wrong_labels(rows, label, labelled, feverish, chart, ward, doubted):
    labelled.loc[rows or labelled.index[feverish][:2], "unit"] = label
    read = partial(ward, labelled, unit_column="unit", units={"Temp": "C"})
    with pytest.warns(vd.DataWarning, match="'Temp' has 2 readings whose unit label looks wrong"):
        settings = tomllib.loads(read().doubts["toml"].item())
    assert read(**settings) == ward(chart, units={"Temp": "C"})


@pytest.mark.parametrize("count", [1, 20, 80])
def test_fahrenheit_with_no_label(count, chart, ward, doubted):
    some = chart.index.isin(chart.index[chart["variable"] == "Temp"][:count])
    read = partial(ward, in_fahrenheit(chart, some), units={"Temp": "C"})
    _, after = doubted(read, "mixed_scales", f"'Temp' seems to be in two units: {count} reading")
    assert after == ward(chart, units={"Temp": "C"})


@pytest.mark.parametrize("levels", [[21, 30, 40, 50, 60, 100], [91, 94, 95, 97, 98, 100]])
@pytest.mark.parametrize("share", [0.02, 0.3, 0.9])
def test_percentages_mixed_with_fractions(levels, share, chart, ward, doubted):
    rng = np.random.default_rng(0)
    percent = chart.query("variable == 'HR'").assign(variable="O2")
    percent["value"] = rng.choice(levels, len(percent)).astype(float)
    mixed = percent.assign(
        value=percent["value"] / np.where(rng.random(len(percent)) < share, 100, 1)
    )
    _, after = doubted(partial(ward, mixed), "mixed_scales", "as 'fraction'.*as '%'")
    assert after == ward(percent, units={"O2": "%"})


def test_two_groups_a_factor_apart(chart, ward, doubted):
    molar = (chart["variable"] == "SBP") & (chart["subject"] < "P4")
    table = chart.assign(value=chart["value"].mask(molar, chart["value"] / 18))
    doubted(partial(ward, table), "mixed_scales", "'SBP' may be in two units")
    data = ward(
        table,
        units={"SBP": "mg/dL"},
        unit_ranges={"SBP": {"mmol/L": (0, 30)}},
        unit_factors={"SBP": {"mmol/L": 18}},
    )
    assert data == ward(chart, units={"SBP": "mg/dL"})


def in_kilopascals(chart, rows):
    table = chart.assign(dim=chart["variable"].map({"HR": "/min", "Temp": "C"}).fillna("mmHg"))
    table.loc[rows, "value"] /= 7.50061576
    return table


def test_a_column_of_units_is_known_by_its_cells(chart, ward, advised):
    table = in_kilopascals(chart, [2, 6])
    table.loc[[2, 6], "dim"] = "kPa"
    data = advised(partial(ward, table), "'dim'.*'SBP' in several units")
    np.testing.assert_allclose(data.to_frame()["value"], ward(chart).to_frame()["value"])
    assert ward(chart.assign(sex=np.resize(["F", "M", "M"], len(chart)))) == ward(chart)


def test_a_wrong_label_is_found_by_a_factor_that_no_row_needs(chart, ward):
    units = {"units": {"SBP": "mmHg"}, "unit_factors": {"SBP": {"kPa": 7.50061576}}}
    read = partial(ward, in_kilopascals(chart, [2, 6]), unit_column="dim", **units)
    with pytest.warns(vd.DataWarning, match="2 readings whose unit label.*'kPa'"):
        (advice,) = read().doubts["toml"]
    after = read(**tomllib.loads(advice))
    np.testing.assert_allclose(after.to_frame()["value"], ward(chart).to_frame()["value"])
