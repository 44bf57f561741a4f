from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayes_vdmfpca._components import diagnostics
from bayes_vdmfpca._inference.laplace.approximation import of_draws
from bayes_vdmfpca._inference.nuts import chains, stages
from bayes_vdmfpca._inference.nuts.chains import EXACT_NORMAL, Segment, Task, run_chain
from bayes_vdmfpca._inference.nuts.coordinates import Coordinates
from bayes_vdmfpca._inference.runs import Plan

PLAN = Plan(None, 50, 2, 1, None, False, None)


@pytest.fixture
def follow(target, monkeypatch):
    """Run the rule on made-up chains. Give each stage's (draws, fixed depth, target_accept)."""
    monkeypatch.setattr(chains, "EXACT_NORMAL", True)
    monkeypatch.setattr(stages, "_DRAWS", 400)

    def run(shortfalls, plan=PLAN, diverging=(), rough=(), budget=stages.BUDGET):
        asked, verdicts, spent = [], iter(shortfalls), []

        def run_tasks(target, tasks, plan, budget):
            task = tasks[0]
            asked.append((task.draws, task.min_depth, task.target_accept))
            statistics = {
                "n_steps": np.full(task.draws, 2**task.max_depth - 1),
                "diverging": np.arange(task.draws) < (len(asked) in diverging),
            }
            spent.append((task.tune + task.draws) * (2**task.max_depth - 1))
            return [Segment(np.tile(one.start, (task.draws, 1)), statistics) for one in tasks]

        monkeypatch.setattr(stages, "_run_tasks", run_tasks)
        result = stages.sample(
            target,
            plan,
            np.random.default_rng(1),
            lambda run: next(verdicts),
            lambda run: target,
            lambda run: len(asked) not in rough,
            budget,
        )
        assert plan.draws or sum(spent) <= max(budget, spent[0])
        return asked, result

    return run


FIRST = (400, 0, 0.8)


@pytest.mark.parametrize(
    ("shortfalls", "later", "kept", "tune"),
    [
        pytest.param([0.9], [], 400, 50, id="mixed"),
        pytest.param([1.1, 0.9], [(200, 0, 0.8)], 600, 50, id="near miss"),
        pytest.param([2.5, 0.9], [(300, 0, 0.8)], 700, 50, id="wider miss"),
        pytest.param([10.0, 0.9], [(400, 5, 0.95)], 400, 500, id="ridge"),
        pytest.param([10.0, 5.0, 0.9], [(400, 5, 0.95), (400, 7, 0.95)], 400, 950, id="long ridge"),
        pytest.param([30.0, 30.0], [(400, 6, 0.95)], 400, 500, id="two modes"),
        pytest.param([np.inf] * 2, [(400, 7, 0.95)], 400, 500, id="a chain that never moved"),
    ],
)
def test_what_follows_a_miss(follow, shortfalls, later, kept, tune):
    asked, run = follow(shortfalls)
    assert (asked, run.coefficients.shape[1], run.tune) == ([FIRST, *later], kept, tune)


def test_draws_with_a_divergence_become_warm_up_and_it_is_counted(follow):
    asked, run = follow([0.9, 0.9], diverging=[1])
    assert (asked, run.tune, run.sizes) == ([FIRST, (400, 4, 0.95)], 500, {"divergences": 2})
    assert not diagnostics.diverged(run)


def test_a_divergence_that_the_budget_cannot_mend_is_reported(follow):
    asked, run = follow([0.9], diverging=[1], budget=4000)
    assert asked == [FIRST]
    assert "2 transitions diverged" in diagnostics.diverged(run)[0]


def test_draws_of_a_rough_shortcut_are_never_returned(follow):
    assert follow([0.9, 0.9], rough=[1])[0] == [FIRST, FIRST]


@pytest.mark.parametrize("seed", range(5))
def test_no_run_of_bad_luck_passes_the_budget(follow, seed):
    rng = np.random.default_rng(seed)
    asked, _ = follow(np.exp(rng.uniform(0.1, 3, 50)), diverging=rng.integers(1, 6, 3))
    assert 1 < len(asked) < 20


def test_the_users_settings_stay(follow):
    assert follow([50.0], replace(PLAN, draws=25))[0] == [(25, 0, 0.8)]
    asked = follow([10.0, 0.9], replace(PLAN, target_accept=0.6), diverging=[1, 2])[0]
    assert asked == [(400, 0, 0.6), (400, 5, 0.6)]


@pytest.mark.skipif(not EXACT_NORMAL, reason="This nutpie lacks the exact integrator.")
@pytest.mark.parametrize(("correlation", "n_steps"), [(0.5, 3), (0.95, 7)])
def test_large_steps_make_do_with_a_smaller_tree(correlation, n_steps):
    covariance = np.kron(np.eye(10), [[1, correlation], [correlation, 1]])
    precision = np.linalg.inv(covariance)

    def density(point):
        return -0.5 * point @ precision @ point, -precision @ point

    segment = run_chain(density, Task(1, 200, 3000, 0.7, 0, 3, np.ones(20), brief=True))
    assert np.median(segment.statistics["n_steps"]) == n_steps
    assert np.abs(np.cov(segment.points.T) - covariance).mean() < 0.05


def test_real_chains_go_on_with_long_paths_in_new_coordinates(problem, target, monkeypatch):
    monkeypatch.setattr(stages, "_DRAWS", 30)
    judged, sampled = [], replace(problem, prior=target.prior)

    def judge(run):
        judged.append(run)
        return 10.0 if len(judged) == 1 else 0.5

    def refit(run):
        draws = np.concatenate(run.coefficients), np.concatenate(run.log_scale)
        fitted = of_draws(sampled, target.likelihood, *draws)
        return replace(target, coordinates=Coordinates.of(run.prior, fitted))

    run = stages.sample(target, PLAN, np.random.default_rng(1), judge, refit)
    assert run.statistics["n_steps"].min() >= 31 > judged[0].statistics["n_steps"].mean()
    before, after = (np.concatenate(one.coefficients) for one in (judged[0], run))
    assert np.median(np.abs(after.mean(axis=0) - before.mean(axis=0)) / after.std(axis=0)) < 0.3
    assert np.median(after.std(axis=0) / before.std(axis=0)) == pytest.approx(1, abs=0.1)

    old, new, prior = target.coordinates, refit(run).coordinates, target.prior
    point = old.start(np.random.default_rng(0))
    moved = old.moved_to(new, prior, point)
    assert np.abs(moved - point).max() > 0.1
    np.testing.assert_allclose(
        new.coefficients(prior, moved), old.coefficients(prior, point), atol=1e-9
    )


@pytest.mark.parametrize(
    ("kind", "r_hat", "ess", "expected"),
    [
        ("mean", 1.0, 800, 0.5),
        ("mean", 1.0, 100, 4.0),
        ("mean", 1.02, 800, 2.01),
        ("sampled", 1.02, 10, 0.4),
        ("mean", np.nan, 800, np.inf),
    ],
)
def test_the_shortfall_passes_one_when_a_check_fails(kind, r_hat, ess, expected):
    rows = [("mean", 1.0, 1000, 1000), ("sampled", 1.0, 1000, 1000), (kind, r_hat, 2000, ess)]
    table = pd.DataFrame(rows, columns=["kind", "r_hat", "ess_bulk", "ess_tail"])
    assert diagnostics.shortfall(table) == pytest.approx(expected, rel=0.01)
    assert bool(diagnostics.unmixed(table)) == (expected > 1)
