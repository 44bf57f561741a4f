"""What a cohort of more than a few hundred does differently."""

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._likelihood import records
from bayes_vdmfpca._results import score_tables
from bayes_vdmfpca._subjects.cohort import Cohort

pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ConvergenceWarning")


@pytest.fixture(scope="module")
def fit():
    data = vd.simulate.ward(420, random_seed=2).data
    return vd.VDMFPCA(n_components=2).fit(data, "laplace", random_seed=1, progressbar=False)


@pytest.mark.parametrize("standardize", [False, True])
def test_mean_scores_are_those_of_the_draws(fit, standardize):
    means, draws = fit.mean_scores(standardize=standardize), fit.table_scores(None, standardize)
    errors = (means - draws.mean(["chain", "draw"])) / draws.std(["chain", "draw"])
    assert means.dims == ("subject", "component")
    assert 0 < np.sqrt((errors**2).mean()) < 0.15
    assert abs(errors).max() < 0.6
    shares = draws["separated"].mean("subject")
    np.testing.assert_allclose(means["share_separated"], shares, atol=0.1)


def test_a_table_made_by_chunks_is_the_same(fit, monkeypatch):
    few = fit.data.select(subjects=fit.data.subject_ids[:30])
    draws, table = fit.table_scores(few, True), fit.score_table(0.8, few)
    np.testing.assert_allclose(
        table["standardized_upper"], vd.bands(draws, 0.8)["upper"].to_series()
    )
    monkeypatch.setattr(score_tables, "_LARGE_COHORT", 10)
    monkeypatch.setattr(score_tables, "_TABLE_DRAWS", 800)
    pd.testing.assert_frame_equal(fit.score_table(0.8, few), table)


def test_a_few_subjects_get_the_means_of_their_table(fit):
    few = fit.data.select(subjects=fit.data.subject_ids[:5])
    np.testing.assert_allclose(fit.mean_scores(few).to_series(), fit.score_table(data=few)["mean"])


def test_kept_screening_follows_subjects_and_not_changed_readings(fit):
    structure = fit._structure
    plain = Cohort.of(structure, fit.data)
    plain.series.value[::997] += 30
    kept, rows = plain.with_screening(structure), np.arange(419, 0, -2)
    for change in (lambda c: c.take(rows), lambda c: c.keep(c.series.row % 5 > 0).take(rows)):
        found, expected = (change(one).judge(structure).screened for one in (kept, plain))
        assert expected.wildness.any()
        np.testing.assert_allclose(found.wildness, expected.wildness)
        np.testing.assert_allclose(found.precision, expected.precision)


def test_cores_and_dask_workers_change_no_draw(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(records, "_CHUNK_SUBJECTS", 10)
    data, model = vd.simulate.ward(45, random_seed=1).data, vd.VDMFPCA(rank=2, n_basis=8)

    def draws(**options):
        fit = model.fit(data, "laplace", draws=20, random_seed=1, progressbar=False, **options)
        return fit._draws.coefficients

    alone = draws(cores=1)
    np.testing.assert_array_equal(draws(cores=3), alone)
    local = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.Client(
            processes=False, n_workers=1, host="127.0.0.1", protocol="tcp", **local
        ) as client,
        distributed.get_task_stream(client) as stream,
    ):
        np.testing.assert_array_equal(draws(client=client), alone)
    assert len(stream.data) > 18
