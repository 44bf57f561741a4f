"""Cross-validated risks, and the figures and pages about endings."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_vdmfpca as vd

MODEL = vd.VDMFPCA(ending="status", censored="censored")


@pytest.fixture(scope="module")
def table(ending_cohort):
    data = ending_cohort.data.select(["X1"])
    return vd.report.backtest(MODEL, data, [5, 12], 15, folds=2, cores=1, progressbar=False)


def test_informative_readings_beat_the_base_rate(table, ending_cohort):
    assert table["ending"].tolist() == ["death", "discharge", "any"] * 2
    deaths = table[table["ending"] == "death"]
    assert deaths["n"].tolist() == [np.sum(ending_cohort.data.domain_length > t) for t in (5, 12)]
    assert (deaths["auc_lower"] > 0.55).all() and (deaths["brier"] < deaths["base_brier"]).all()
    assert table["predicted_over_observed"].between(0.7, 1.3).all()


@pytest.mark.parametrize(
    ("landmarks", "horizon", "message"),
    [([0], 5, "landmarks must be positive"), ([5], -1, "horizon must"), ([5], 500, "follow-up")],
)
def test_bad_times_are_named(ending_cohort, landmarks, horizon, message):
    with pytest.raises(vd.DataError, match=message):
        vd.report.backtest(MODEL, ending_cohort.data, landmarks, horizon)


def test_figures_draw_the_fit_and_the_table(ending_fit, table):
    start, end = vd.plot.ending_means(ending_fit, 20, variables="X1")[0]
    mean = ending_fit.mean_function(20, 1, ending="death").sel(variable="X1").mean().item()
    assert start.lines[0].get_xydata()[-1] == pytest.approx([20, mean])
    assert end.lines[0].get_xydata()[-1] == pytest.approx([0, mean])
    (ax,) = vd.plot.calibration(table[table["ending"] == "death"])
    assert ax.lines[0].get_xdata().mean() == pytest.approx(table["predicted"][0], abs=0.01)
    plt.close("all")


def test_a_risk_is_shown_with_its_validation_or_says_that_it_has_none(ending_fit, table, tmp_path):
    fit, running = ending_fit.thin(40), ending_fit.data.cut(6)
    options = {"data": running, "open_stay": True}
    for validation, words in ((None, "not been validated"), (table, f"AUC {table['auc'][0]:.2f}")):
        page = vd.report.write_patient_html(
            fit, running.subject_ids[0], tmp_path / "page.html", validation=validation, **options
        )
        assert words in page.read_text("utf-8")


def test_the_report_describes_the_endings(ending_fit, table, tmp_path):
    page = vd.report.write_html(
        ending_fit.thin(24), tmp_path / "r.html", ["status"], validation=table
    )
    text = page.read_text("utf-8")
    for words in ("How stays end", "had an AUC of", "held-out stays", "already depends on status"):
        assert words in text
    assert f"In {ending_fit.n_censored} the end was not seen" in text


def test_a_level_with_one_subject_is_kept_in_every_fit(ending_cohort):
    data = ending_cohort.data.select(["X1"], range(1, 61))
    data.subjects["ward"] = np.where(data.subject_ids % 2, "A", "B")
    data.subjects.loc[data.subject_ids[data.domain_length.argmax()], "ward"] = "C"
    model = vd.VDMFPCA(covariates=["ward"], rank=1, n_basis=6)
    with pytest.warns(vd.DataWarning, match="'ward' is too rare.*its 1 subject"):
        table = vd.report.backtest(
            model, data, [5], np.timedelta64(15, "D"), folds=2, cores=1, progressbar=False
        )
    assert table.attrs["n_never_held_out"] == 1 and table["horizon"][0] == 15
    assert table["n"][0] == np.sum(data.domain_length > 5) - 1
