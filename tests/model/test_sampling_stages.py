from dataclasses import replace

import numpy as np
import pytest

from bayes_vdmfpca._inference.nuts import stages as sampling
from bayes_vdmfpca._inference.runs import Plan

STAGES = [(30, 3), (10, 4), (20, 8), (40, 8), (50, 8)]
PLAN = Plan(None, 50, 2, 1, 0.9, False, None)


def sample(target, verdicts, monkeypatch, stages=STAGES):
    """The run that comes back, and each one that was judged on the way."""
    monkeypatch.setattr(sampling, "_stages", lambda *_: stages)
    judged = []

    def judge(run):
        judged.append(run)
        return verdicts[len(judged) - 1]

    return sampling.sample(target, PLAN, np.random.default_rng(1), judge), judged


@pytest.mark.parametrize(
    ("verdicts", "sizes", "tune"),
    [
        (["mixed"], [30], 50),
        (["slow", "slow", "mixed"], [30, 40, 60], 50),
        (["slow", "slow", "stuck", "slow", "mixed"], [30, 40, 60, 20, 60], 90),
        (["slow", "slow", "stuck", "slow", "stuck"], [30, 40, 60, 20, 60], 90),
        (["slow"] * 6, [30, 40, 60, 100, 150, 110], 90),
    ],
)
def test_short_paths_become_warm_up_only_when_the_chains_fail(
    target, monkeypatch, verdicts, sizes, tune
):
    run, judged = sample(target, verdicts, monkeypatch)
    assert [one.coefficients.shape[1] for one in judged] == sizes
    assert run is judged[-1]
    assert run.tune == tune
    assert run.statistics["depth"].shape == run.log_scale.shape[:2] == (2, sizes[-1])


def test_the_draws_that_stay_are_those_of_the_long_paths(target, monkeypatch):
    run, judged = sample(target, ["slow", "slow", "stuck", "mixed"], monkeypatch)
    np.testing.assert_array_equal(run.coefficients, judged[2].coefficients[:, 40:])


def test_draws_that_were_asked_for_are_all_kept_and_take_whole_paths(target):
    plan = replace(PLAN, draws=25)
    run = sampling.sample(target, plan, np.random.default_rng(1), lambda run: "stuck")
    assert not run.statistics["maxdepth_reached"].any()
    assert (run.coefficients.shape[1], run.tune) == (25, 50)
