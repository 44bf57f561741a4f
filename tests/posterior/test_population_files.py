"""A population-only file holds no subject, and still scores new ones."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_vdmfpca as vd
from bayes_vdmfpca._components.lengths import Lengths
from bayes_vdmfpca._files import sharing
from bayes_vdmfpca._files.privacy import is_personal
from bayes_vdmfpca._model.span import coarse_span
from bayes_vdmfpca._reading.doubts.record import Doubt, doubts_frame

pytestmark = pytest.mark.filterwarnings("error::bayes_vdmfpca.DataWarning")

MARK, N = "zq", 47
USED = {"zqpulse", "zqage", "zqsex", "zqF", "zqM"}


def tables():
    """Every id, label and header is marked, and the reader has something to say at each step."""
    rng = np.random.default_rng(0)
    ids = [f"zqid{number}" for number in range(N)]
    came = pd.Timestamp("2031-05-06") + pd.to_timedelta(rng.integers(0, 9999, N), unit="min")
    hours = rng.lognormal(4, 0.5, N)
    people = pd.DataFrame(
        {
            "zqwho": ids,
            "zqcame": came,
            "zqleft": (came + pd.to_timedelta(hours, unit="h")).round("s"),
            "zqage": rng.uniform(30, 80, N),
            "zqsex": np.resize(["zqF", "zqM"], N),
            "zqsite": "zqnorth",
            "zqname": [f"zqname{number}" for number in range(N)],
        }
    )
    rows = [
        (who, (start + pd.Timedelta(hours=time)).round("s"), name, level + rng.normal(), "zqok")
        for who, start, length, level in zip(ids, came, hours, rng.normal(80, 4, N), strict=True)
        for name in ("zqcode", "zqunused", "zqdeselected")
        for time in rng.uniform(0, length, 6)
    ]
    chart = pd.DataFrame(rows, columns=["zqwho", "zqwhen", "zqwhat", "zqvalue", "zqflag"])
    chart["zqunit"] = np.where(chart["zqwhat"] == "zqcode", "zqbeats", "zqother")
    chart.loc[0, "zqflag"], chart.loc[1, "zqvalue"] = "zqwrong", -999.0
    elsewhere = people.head(1).assign(zqwho="zqaway", zqsite="zqsouth")
    chart = pd.concat([chart, chart.head(6).assign(zqwho="zqaway")])
    return chart, pd.concat([people, elsewhere])


@pytest.fixture(scope="module")
def data():
    chart, people = tables()
    read = vd.FunctionalData.from_long(
        chart, "zqwho", "zqwhen", "zqwhat", "zqvalue", "zqcame", "zqleft", people,
        variables=["zqpulse", "zqdeselected"], rename={"zqcode": "zqpulse"},
        drop_rows={"zqflag": ["zqwrong"]}, where={"zqsite": ["zqnorth"]},
        unit_column="zqunit", units={"zqpulse": "/min", "zqdeselected": "zqother"},
        unit_factors={"zqpulse": {"zqbeats": 1.0001}},
        missing={"zqname": ["zqname3"], "zqpulse": [-999]},
    )  # fmt: skip
    read.doubts = doubts_frame([Doubt("wild_values", "zqpulse", 1, "zqodd", "zqid0", "", "")])
    return read.select(["zqpulse"])


@pytest.fixture(scope="module")
def fit(data, quick_fit):
    return quick_fit(data, draws=5, covariates=["zqage", "zqsex"])


@pytest.fixture(scope="module")
def shared(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("shared") / "fit.nc", population_only=True)
    return path


def contents(path):
    """All of a file's text, and its arrays of numbers."""
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        arrays = [one.values for node in tree.subtree for one in node.variables.values()]
        text = [(node.path, node.attrs, list(node.variables)) for node in tree.subtree]
    text += [one.tolist() for one in arrays if one.dtype.kind in "OSU"]
    return str(text), [one for one in arrays if one.dtype.kind in "fiu"]


def marks_in(path):
    return set(re.findall(rf"{MARK}[A-Za-z]+", contents(path)[0]))


def test_only_the_names_that_the_model_uses_remain(fit, shared, tmp_path):
    with pytest.warns(vd.DataWarning, match="leaves out the dates, ids and free text of .*zqname"):
        fit.save(tmp_path / "whole.nc")
    others = marks_in(tmp_path / "whole.nc") - USED
    assert {"zqid", "zqunused", "zqdeselected", "zqflag", "zqbeats", "zqsite"} <= others
    assert marks_in(shared) == USED
    assert not [mark for mark in others if mark.encode() in shared.read_bytes()]
    assert "2031-" not in contents(shared)[0]


def test_no_value_of_a_subject_remains(data, shared):
    text, arrays = contents(shared)
    assert not [array.shape for array in arrays if {N, data.n_readings} & set(array.shape)]
    written = [float(number) for number in re.findall(r"\d+\.\d+(?:e[-+]\d+)?", text)]
    numbers = np.concatenate([written, *(array.ravel() for array in arrays)])
    readings = data.to_frame()[["time", "value"]].to_numpy().ravel()
    for private in (readings, data.subjects["zqage"], data.domain_length):
        assert not np.isclose(numbers, np.asarray(private)[:, None], rtol=1e-11, atol=0).any()

    loaded = vd.load(shared)
    labelled = re.findall(r"\bT=([\d.]+)[,\]]", " ".join(loaded.diagnostics().index))
    lengths = [*loaded._state.lengths.span, *loaded.eigenvalues()["domain_length"].values]
    assert labelled
    for length in [*lengths, *map(float, labelled)]:
        assert length == pytest.approx(float(f"{length:.2g}"))


def test_it_gives_the_same_scores_and_counts(fit, data, shared):
    loaded = vd.load(shared)
    xr.testing.assert_identical(loaded.scores(data), fit.scores())
    xr.testing.assert_identical(loaded.mean_function(50), fit.mean_function(50))
    ours, theirs = (one.exclusions[["readings", "subjects"]].sum() for one in (loaded, fit))
    assert ours.tolist() == theirs.tolist()
    assert "other" not in set(loaded.exclusions["step"])


def test_saving_it_again_changes_nothing(shared, tmp_path):
    vd.load(shared).save(tmp_path / "again.nc")
    np.testing.assert_equal(contents(tmp_path / "again.nc"), contents(shared))


def test_a_field_that_is_not_listed_stays_out(fit, shared, tmp_path, monkeypatch):
    whole = sharing.to_document

    def with_more(state):
        document = whole(state)
        return document | {"about": document["about"] | {"by": "zqx"}, "notes": {"on": "zqy"}}

    monkeypatch.setattr(sharing, "to_document", with_more)
    fit.save(tmp_path / "fit.nc", population_only=True)
    assert marks_in(tmp_path / "fit.nc") == USED


@pytest.mark.parametrize(
    ("rare", "common"), [("a", "bb"), ("b", "aa"), (1, [0, 0]), (False, [True] * 2), (3, [1, 2])]
)
def test_a_rare_level_is_refused(rare, common, data, quick_fit, tmp_path):
    cohort = data.select()
    cohort.subjects["kind"] = [rare] * 2 + [common[row % 2] for row in range(N - 2)]
    fit = quick_fit(cohort, draws=4, covariates=["kind"])
    level = rare if isinstance(rare, str) else int(rare)
    with pytest.raises(vd.DataError, match=f"'kind' has the rare level '{level}', with 2 "):
        fit.save(tmp_path / "fit.nc", population_only=True)
    assert not list(tmp_path.iterdir())


def test_it_remembers_its_checks_and_who_had_each_variable(fit, shared):
    loaded = vd.load(shared)
    pd.testing.assert_frame_equal(loaded.checks(), fit.checks())
    assert loaded._state.about.n_with_variable == {"zqpulse": N}


@pytest.mark.parametrize(
    ("values", "stays"),
    [
        ([f"Name {row}" for row in range(60)], False),
        ([f"Name {row // 3}" for row in range(60)], False),
        (["13/01/1950", "02/02/1960"] * 30, False),
        (pd.to_datetime(["1950-01-13"] * 60), False),
        (pd.Categorical([f"Name {row}" for row in range(60)]), False),
        (["ring her son", "moved", "see notes"] + [None] * 57, False),
        (["Please ring her son at home"] + ["none"] * 59, False),
        (["died"] + ["alive"] * 59, True),
        (["Discharged to a long term care hospital", "home", "other"] * 20, True),
        ([f"Hospital {row % 15}" for row in range(90)], True),
        (["<50", "50-64", "65+"] * 20, True),
        (np.arange(60.0), True),
        (40_512_377 + 911 * np.arange(60), False),
        (19_370_301 + 10_001 * np.arange(60.0), False),
        (pd.Series(5000 + np.arange(60), name="hadm_id"), False),
        (pd.Series(-9000.0 + 97 * np.arange(60), name="BirthDate"), False),
        (pd.Series(2500 + 17 * np.arange(60), name="birth_weight"), True),
        (pd.Series(2500 + 17 * np.arange(60), name="weight at birth"), True),
        (pd.Series(1500 + 37 * np.arange(60), name="fluid"), True),
        (pd.Series(150_000 + 3000 * np.arange(60), name="platelets"), True),
        (pd.Series(100 + np.arange(60) % 15, name="hospital_id"), True),
    ],
)
def test_what_can_be_an_outcome_or_a_group_is_not_personal(values, stays):
    assert is_personal(pd.Series(values)) != stays


def test_a_patients_code_still_groups_stays_and_a_named_column_is_kept(fit, tmp_path):
    data = fit.data.select()
    data.subjects["patient"] = [f"zqmrn{row // 2}" for row in range(N)]
    with pytest.warns(vd.DataWarning, match="stand in for 'patient'"):
        vd.Fit(replace(fit._state, data=data)).save(tmp_path / "fit.nc", keep=["zqname"])
    loaded = vd.load(tmp_path / "fit.nc").data.subjects
    assert loaded["patient"].tolist() == [row // 2 + 1 for row in range(N)]
    assert loaded["zqname"].equals(data.subjects["zqname"]) and "patient" in data.subjects
    assert "zqmrn" not in marks_in(tmp_path / "fit.nc")


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(5, 500), st.floats(0.001, 1000), st.integers(0, 99))
def test_the_span_holds_no_length_and_follows_the_unit(size, unit, seed):
    lengths = np.random.default_rng(seed).lognormal(4, 1, size)
    span = np.array(coarse_span(lengths))
    assert span[0] < lengths.min() < 1.081 * span[0] and span[2] / 1.081 < lengths.max() < span[2]
    assert not np.isclose(span[:, None], lengths, rtol=1e-9).any()
    np.testing.assert_allclose(coarse_span(unit * lengths), unit * span)


def test_the_exact_span_of_a_format_1_fit_is_rounded(tmp_path):
    old = vd.load(Path(__file__).parent / "fixtures/format_1.nc")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        old.save(tmp_path / "fit.nc", population_only=True)
    assert "Fit the data again" in " ".join(str(warning.message) for warning in caught)
    assert {warning.filename for warning in caught} == {__file__}
    text, lengths = contents(tmp_path / "fit.nc")[0], old.data.domain_length
    assert not [end for end in (lengths.min(), lengths.max()) if f"{end:.12g}"[:7] in text]
    before, after = (
        one.mean_function(np.median(lengths)) for one in (old, vd.load(tmp_path / "fit.nc"))
    )
    sample = "chain", "draw"
    assert (abs(after - before).mean(sample) < 0.5 * before.std(sample)).all()


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.integers(100, 5000), st.floats(0.3, 1.5), st.integers(0, 99))
def test_coarse_lengths_keep_the_distribution(size, spread, seed):
    lengths = np.random.default_rng(seed).lognormal(4, spread, size)
    exact = Lengths.of(lengths)
    coarse = exact.coarse(0.95 * lengths.min(), 1.05 * lengths.max(), size)
    for length in exact.quantiles:
        shares = [np.interp(np.log(length), x.log_edges, x.share_below) for x in (exact, coarse)]
        assert shares[1] == pytest.approx(shares[0], abs=0.05)
    np.testing.assert_allclose(coarse.quantiles, exact.quantiles, rtol=0.05)
