import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayes_vdmfpca as vd
from bayes_vdmfpca._analyses.phenotypes import judging, looks, mixture, outcomes, spread
from bayes_vdmfpca._analyses.phenotypes.classes import Classes
from bayes_vdmfpca._results.phenotypes import Phenotypes
from bayes_vdmfpca._subjects.finished_stays import by_length
from bayes_vdmfpca.report._request import Study
from bayes_vdmfpca.report._sections.phenotypes import phenotypes as section_of


def cohort(n, seed, gap=3.0, wards=60):
    """A third of the subjects rise by `gap`, and die more often. The first is read only once."""
    rng, rows = np.random.default_rng(seed), []
    rises = np.arange(n) % 3 == 0
    for i in range(n):
        length = rng.uniform(10, 30)
        time = np.sort(rng.uniform(0, length, 8)) if i else np.array([0.1])
        own = 0.3 * rng.normal() + (gap * rises[i] + 0.4 * rng.normal()) * time / length
        value = own + 0.3 * rng.normal(size=len(time))
        rows.append(pd.DataFrame({"subject": i, "time": time, "y": value, "end": length}))
    death = (rng.random(n) < np.where(rises, 0.6, 0.15)).astype(int)
    table = {"subject": range(n), "rises": rises, "death": death, "age": rng.normal(60, 9, n)}
    frame, table["ward"] = pd.concat(rows), np.arange(n) * wards // n
    return vd.FunctionalData.from_wide(frame, start=0, end="end", subjects=pd.DataFrame(table))


@pytest.fixture(scope="module")
def groups(quick_fit):
    return quick_fit(cohort(120, 0), draws=50, cluster="ward").phenotypes(2)


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    monkeypatch.setattr(judging, "N_RESAMPLES", 2)


def noisy(points, rng, noise=0.3):
    """Looks at coordinates that are read once each."""
    precision = np.tile(np.eye(points.shape[1]) / noise**2, (len(points), 1, 1))
    slope = (points + noise * rng.normal(size=points.shape)) / noise**2
    return looks.Looks(slope, precision, looks.ALONG_LENGTH(rng.random(len(points))))


def two_classes(n, gap, rng):
    own = rng.random(n) < 0.4
    seen = noisy(np.outer(own, [gap, 0]) + 0.4 * rng.normal(size=(n, 2)), rng)
    return own, mixture.climb(mixture.started(np.array([[0, 0], [gap, 0]]), np.eye(2) / 6), seen)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 5))
def test_the_mixture_s_density_is_that_of_the_dense_model(seed, n_readings):
    rng = np.random.default_rng(seed)
    design, y = rng.normal(size=(n_readings, 3)), rng.normal(size=n_readings)
    splines, root = looks.ALONG_LENGTH(rng.random(1)), rng.normal(size=(3, 5))
    model = mixture.Mixture(
        rng.normal(size=(2, 5, 3)), rng.normal(size=(2, 3)), np.ones(2), root @ root.T
    )
    seen = mixture.Seen(model, looks.Looks((y @ design)[None], (design.T @ design)[None], splines))
    dense = stats.multivariate_normal(cov=design @ model.within @ design.T + np.eye(n_readings))
    expected = [dense.logpdf(y - design @ (splines[0] @ mean)) for mean in model.means]
    expected += special.log_softmax(model.gates @ splines[0, :3]) - stats.norm.logpdf(y).sum()
    np.testing.assert_allclose(seen.log_joint[:, 0], expected, atol=1e-7)


def test_a_look_is_the_likelihood_of_the_readings_given_the_coordinates(quick_fit):
    fit = quick_fit(cohort(40, 1), short_range=False, record_noise=False)
    draws, some = looks.one_draw(fit._draws), fit._cohorts.cohort(None)[1]
    shapes = looks.Shapes.of(draws, some)
    shapes = looks.Shapes(shapes.vectors[:, :2], shapes.centre[:2], shapes.sd[:2])
    ((at, _, subjects),) = by_length(draws, one := some.take(np.array([5])))
    ((_, subject),) = subjects
    design = fit._structure.axes.position(one.series.time / at.length)
    rest = design - design @ shapes.vectors @ shapes.vectors.T
    noise = rest @ at.factors.covariance()[0] @ rest.T + at.noise_sd[0] ** 2 * np.eye(len(design))
    loadings = design @ shapes.vectors * shapes.sd
    y = subject._residuals()[:, 0] * at.noise_sd[0] + loadings @ shapes.of_mean(at)[0]
    dense = loadings.T @ np.linalg.solve(noise, np.column_stack([y, loadings]))
    np.testing.assert_allclose(looks.look(draws, one, shapes)[0, 0], dense, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("gap", "count"), [(0.0, 1), (2.5, 2)])
def test_held_out_subjects_choose_the_number_of_classes(gap, count, monkeypatch):
    monkeypatch.setattr("bayes_vdmfpca._analyses.phenotypes.classes.MOST_TRIED", 3)
    rng = np.random.default_rng(2)
    seen = noisy(np.outer(np.arange(150) % 2, [gap, 0]) + 0.4 * rng.normal(size=(150, 2)), rng)
    found = Classes.find(None, seen, np.ones(150), np.arange(150), None, 4, 0)
    assert (len(found.mode), found.clouds.max() + 1) == (count, count)


def test_a_valley_is_found_between_two_groups_and_not_in_a_skewed_cloud():
    rng, weights = np.random.default_rng(3), np.ones(400)
    assert judging.valley(rng.normal(size=400) + rng.choice([-2, 2], 400), weights, 2.0) > 0.9
    assert judging.valley(rng.gamma(2, size=400) - 3, weights, 1.6) < 0.5


def test_rates_are_not_diluted_by_uncertain_membership_nor_confounded():
    rng = np.random.default_rng(4)
    own, seen = two_classes(6000, 1.2, rng)
    others = [seen.mixture], np.arange(6000)
    events = 1.0 * (rng.random(6000) < np.where(own, 0.5, 0.1))
    found = outcomes.log_odds(
        seen, others[0], events, np.empty((6000, 0)), others[1], np.eye(2), 0.9
    )
    np.testing.assert_allclose(special.expit(found[:, 0]), [0.1, 0.5], atol=0.025)
    assert events[seen.chances[1] > 0.5].mean() < 0.47
    age = own + rng.normal(size=6000)
    events, contrast = 1.0 * (rng.random(6000) < special.expit(age - 1)), np.array([[-1, 1]])
    found = outcomes.log_odds(seen, others[0], events, age[:, None], others[1], contrast, 0.99)
    assert found[0, 1] < 0 < found[0, 2] < 0.4


def test_copies_of_a_subject_in_one_cluster_do_not_narrow_the_intervals():
    rng = np.random.default_rng(5)
    own = rng.random(100) < 0.4
    once = noisy(np.outer(own, [2.5, 0]) + 0.4 * rng.normal(size=(100, 2)), rng)
    events, start = 1.0 * (rng.random(100) < 0.4), np.array([[0, 0], [2.5, 0]])

    def widths(rows):
        seen = mixture.climb(mixture.started(start, np.eye(2) / 6), once.take(rows))
        draws, shares = spread.draw(seen, rows, 300, rng)
        none = np.empty((len(rows), 0))
        odds = outcomes.log_odds(seen, draws[:20], events[rows], none, rows, np.eye(2), 0.9)
        return shares[:, 0].std(), np.std([one.means[0, 0, 0] for one in draws]), np.ptp(odds[0])

    single = widths(np.arange(100))
    np.testing.assert_allclose(single[:2], [0.049, 0.5 / np.sqrt(np.sum(~own))], rtol=0.25)
    np.testing.assert_allclose(widths(np.arange(100).repeat(4)), single, rtol=0.25)


def test_classes_are_found_and_numbered_by_size(groups):
    truth = groups.fit.data.subjects["rises"] + 1
    assert groups.distinct
    assert (groups.labels() == truth).mean() > 0.97
    assert 0.1 < groups.probabilities()[0, 0] < 0.9  # read once, before the classes part
    assert groups.length_share < 0.1
    band = vd.bands(groups.mean_function(20, [0, 0.9]).squeeze(["variable", "domain_length"]), 0.99)
    assert ((band["lower"] < [[0, 0], [0, 2.7]]) & (band["upper"] > [[0, 0], [0, 2.7]])).all()
    np.testing.assert_allclose(groups.shares().mean(["chain", "draw"]), [2 / 3, 1 / 3], atol=0.03)


def test_the_seed_moves_only_the_draws(groups):
    other = groups.fit.phenotypes(2, random_seed=9)
    xr.testing.assert_identical(other.probabilities(), groups.probabilities())
    assert not other.shares().equals(groups.shares())


def test_outcomes_by_class(groups):
    rates, odds = groups.outcome_rates("death"), groups.odds_ratios("death", ["age"], reference=2)
    plain = groups.fit.data.subjects.groupby("rises")["death"].agg(["mean", "sem"])
    np.testing.assert_allclose(rates["rate"], plain["mean"], atol=0.02)
    np.testing.assert_allclose(rates["upper"] - rates["lower"], 3.92 * plain["sem"], rtol=0.2)
    assert odds.loc[1, "upper"] < 1 == odds.loc[2, "odds_ratio"]
    with pytest.raises(vd.DataError, match="a rate needs two"):
        groups.outcome_rates("age")
    with pytest.warns(vd.DataWarning, match="leaves out 20 subjects"):
        groups.outcome_rates(groups.fit.data.subjects["death"].where(np.arange(120) >= 20))


def test_open_stays_grow_surer_as_they_go_on(groups):
    new = cohort(24, 6)
    new = new.select(subjects=new.domain_length > 14)
    truth = new.subjects["rises"].to_numpy()
    early, late = (groups.provisional_probabilities(new.cut(t))[:, 1] for t in (3, 14))
    assert np.abs(late - truth).mean() < 0.6 * np.abs(early - truth).mean()


def test_another_cohort_shows_whether_the_classes_are_there(groups):
    there, absent = groups.replicate(cohort(90, 7, wards=1)), groups.replicate(cohort(60, 8, gap=0))
    assert there.found and there.distinct
    assert not absent.found and not absent.distinct
    assert "slices" in repr(absent)


def test_shared_classes_apply_to_new_subjects(groups, tmp_path):
    groups.save(path := tmp_path / "classes.nc", population_only=True)
    loaded, new = vd.load_phenotypes(path), cohort(10, 9)
    np.testing.assert_allclose(loaded.probabilities(new), groups.probabilities(new), atol=1e-9)
    xr.testing.assert_allclose(loaded.mean_function(20), groups.mean_function(20))
    assert repr(loaded) == repr(groups)
    assert loaded.stability()["stable"].all()
    assert 120 not in np.concatenate([np.shape(x) for x in loaded._classes.to_fields().values()])
    with pytest.raises(vd.DataError, match="holds no subjects"):
        loaded.labels()


def test_a_file_of_classes_is_also_its_fit_s(groups, tmp_path):
    groups.save(tmp_path / "classes.nc")
    assert vd.load(tmp_path / "classes.nc").data == groups.fit.data


def test_what_cannot_be_done_is_refused(groups, tmp_path):
    with pytest.raises(vd.DataError, match="needs 10 subjects"):
        groups.fit.phenotypes(13)
    groups.fit.save(tmp_path / "fit.nc")
    with pytest.raises(vd.DataError, match="no phenotypes"):
        vd.load_phenotypes(tmp_path / "fit.nc")
    rare = Phenotypes(groups.fit, replace(groups._classes, sizes=np.array([117, 3])))
    with pytest.raises(vd.DataError, match="phenotype 2 has 3 subjects"):
        rare.save(tmp_path / "rare.nc", population_only=True)
    (section,) = section_of(Study(groups.fit), rare)
    assert not section.main


def test_slices_say_so_and_the_ending_plays_no_part(ending_fit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vd.ModelWarning)
        found = ending_fit.phenotypes(2)
    slices = Phenotypes(ending_fit, replace(found._classes, valleys=np.zeros((2, 2))))
    ended = ending_fit.data.subject_ids[ending_fit.ending_codes() >= 0][:12]
    data = ending_fit.data.select(subjects=ended)
    before = slices.probabilities(data)
    data.subjects["status"] = data.subjects["status"].to_numpy()[::-1]
    assert (data.subjects["status"] != ending_fit.data.subjects["status"][ended]).any()
    xr.testing.assert_allclose(slices.probabilities(data), before)
    for result in (before, slices.shares(), slices.labels(data), slices.summary()):
        assert "slices" in result.attrs["verdict"]
    assert "slices" in repr(slices)
    figure = vd.plot.phenotype_membership(slices, data).figure
    assert "slices" in figure.legends[0].get_title().get_text()


def test_the_figures_and_the_report_s_section(groups):
    (axes,) = vd.plot.phenotype_curves(groups, 20)
    means = groups.mean_function(20).mean(["chain", "draw"])
    np.testing.assert_allclose(axes.lines[1].get_ydata(), means[1, 0, 0])
    assert vd.plot.phenotype_outcomes(groups, "death").get_title("left") == "death = 1"
    (section,) = section_of(Study(groups.fit, ["death"], adjust=["age"]), groups)
    tables = {block.name: block for block in section.blocks if block.kind == "table"}
    assert section.findings[0] == groups.verdict
    assert section.findings[1].endswith("in class 2.")
    assert tables["death by class"].header[-1] == "Odds ratio, adjusted for age"
