"""Variables that move together at every time scale, in subjects with heavy tails."""

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.DataWarning")
SAMPLE = ["chain", "draw"]
LENGTH = 36.0


@pytest.fixture(scope="module")
def cohort():
    return vd.simulate.pressures(150, random_seed=1)


@pytest.fixture(scope="module")
def fit(cohort, quick_fit):
    return quick_fit(cohort.data, draws=100, n_components=3, weights="none")


def test_second_scores_correlate_as_the_true_ones_do(cohort, fit):
    names = ["MAP", "DBP"]
    scores = [cohort.truth.univariate(name).scores(standardize=True)[:, 1] for name in names]
    labels = [f"{name}:2" for name in names]
    block = fit.score_covariance([LENGTH], n_components=2).sel(row=labels, column=labels)
    block = block.mean([*SAMPLE, "domain_length"]).to_numpy()
    found = abs(block[0, 1]) / np.sqrt(block[0, 0] * block[1, 1])
    assert found == pytest.approx(abs(np.corrcoef(scores)[0, 1]), abs=0.07)


def test_eigenvalues_are_those_of_the_whole_cohort(cohort, fit):
    draws, truth = fit.eigenvalues([LENGTH]), cohort.truth.eigenvalues([LENGTH])[:3]
    assert (abs(draws.mean(SAMPLE) - truth) / draws.std(SAMPLE)).max() < 3
    assert (draws.std(SAMPLE) / truth).max() < 0.25


def test_two_pressures_give_the_third(cohort, fit):
    """Without the others at the same time, the error would be more than the noise's."""
    frame = cohort.frame[cohort.frame["subject"] <= 20]
    together = frame.groupby(["subject", "time"])["value"].transform("size") == 3
    hidden = (frame["variable"] == "MAP") & frame["time"].between(3, 10) & together
    seen = vd.FunctionalData.from_long(
        frame[~hidden], start=0, end="domain_length", subjects=cohort.subjects[:20]
    )
    draws = fit.predict(frame[hidden], seen, noise=True)
    error = draws.mean(SAMPLE) - frame["value"][hidden].to_numpy()
    assert error.std() < 0.6 * cohort.truth.noise_sd["MAP"]
    assert 0.7 < (error / draws.std(SAMPLE)).std() < 1.3


@pytest.fixture(scope="module")
def steady():
    """One subject's readings near the mean, every hour."""
    rng, time = np.random.default_rng(1), np.arange(LENGTH + 1)
    shared = rng.normal(0, 4, len(time))
    levels = {"SBP": (120, 1.3), "MAP": (80, 1.0), "DBP": (60, 0.8)}
    wide = {
        name: level + size * shared + rng.normal(0, 1, len(time))
        for name, (level, size) in levels.items()
    }
    return pd.DataFrame({"subject": 1, "time": time, **wide})


def test_an_artefact_moves_the_readings_of_its_moment_but_no_curve(fit, steady):
    at = pd.DataFrame({"subject": 1, "variable": "MAP", "time": [18.0, 18.5]})
    clean = steady.assign(MAP=steady["MAP"].mask(steady["time"] == 18))
    spoilt = clean.copy()
    spoilt.loc[18, ["SBP", "DBP"]] += [78, 48]

    def change(noise):
        after, before = (
            fit.predict(at, vd.FunctionalData.from_wide(table), noise=noise).mean(SAMPLE).to_numpy()
            for table in (spoilt, clean)
        )
        return after - before

    np.testing.assert_allclose(change(noise=False), 0, atol=4)
    np.testing.assert_allclose(change(noise=True), [60, 0], atol=10)


def test_a_sustained_excursion_is_kept(fit, steady):
    def set_aside(hours):
        table = steady.copy()
        table.loc[hours, ["SBP", "MAP", "DBP"]] += [65, 50, 40]
        return len(fit.outliers(vd.FunctionalData.from_wide(table)))

    assert set_aside([18]) == 3
    assert set_aside(range(16, 21)) == 0


def test_a_brief_step_in_a_setting_is_kept_and_an_absurd_one_is_not(fit, steady):
    def set_aside(size):
        table = steady[["subject", "time"]].assign(MAP=80.0)
        table.loc[18, "MAP"] += size
        return len(fit.outliers(vd.FunctionalData.from_wide(table)))

    assert set_aside(35) == 0
    assert set_aside(120) == 1
