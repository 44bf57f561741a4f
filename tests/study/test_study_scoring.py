import numpy as np
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._cli.study import plan, replicate, report, results
from bayes_vdmfpca._cli.study.folder import Folder

SCENARIO = "n100-uniform-1"


def test_tasks_run_replicate_by_replicate_and_skip_what_is_done():
    counts = plan.count_replicates(["bin5", "nuts", "four_step"], ["nuts=1", "2"])
    done = {plan.Key("b", "nuts", 0), plan.Key("a", "bin5", 1)}
    assert plan.remaining_tasks(["a", "b"], counts, done) == [
        ("a", 0, ("four_step", "bin5")),
        ("a", 0, ("nuts",)),
        ("b", 0, ("four_step", "bin5")),
        ("a", 1, ("four_step",)),
        ("b", 1, ("four_step", "bin5")),
    ]


def test_every_scenario_replicate_and_seed_has_its_own_data():
    seeds = {
        replicate.seed_of(plan.Settings(seed), name, number)
        for seed in (1, 2)
        for name in plan.SCENARIOS
        for number in range(10)
    }
    assert len(seeds) == 2 * 13 * 10


@pytest.mark.parametrize("name", ["n100-geometric-0.1", "sign-changing"])
def test_eigenfunction_errors_match_a_subject_by_subject_calculation(name):
    (record,) = replicate.run_task(plan.Task(name, 0, ("four_step",)), plan.Settings())
    sim = replicate.simulate_replicate(plan.Settings(), name, 0)
    sources = [vd.baselines.four_step(sim.data), sim.truth]
    if name != "sign-changing":
        sources = [source.univariate("X2") for source in sources]
    errors = []
    for subject, own in sim.frame.groupby("subject"):
        length, second = sim.subjects["domain_length"][subject - 1], own["variable"].values == "X2"
        pair = [s.eigenfunctions(length, own["time"] / length).values[1] for s in sources]
        if name == "sign-changing":
            estimate, truth = (np.where(second, values[1, 0], values[0, 0]) for values in pair)
        else:
            estimate, truth = (values[0] for values in pair)
        difference = estimate * np.sign(estimate @ truth) - truth
        errors.append(np.sqrt(np.mean(difference[second] ** 2)))
    assert record["errors"]["pc2"]["X2"] == pytest.approx(np.mean(errors), rel=0.01)


def test_a_method_that_raises_is_recorded_and_the_others_still_run(monkeypatch):
    monkeypatch.setattr(vd.baselines, "four_step", lambda data: 1 / 0)
    task = plan.Task("n100-geometric-1", 0, ("four_step", "bin10"))
    failed, binned = replicate.run_task(task, plan.Settings())
    assert failed["failure"].startswith("ZeroDivisionError")
    assert binned["n_bins"] < 10
    assert "merged" in binned["warnings"][0]
    assert 0.5 < binned["share_scored"] < 1


def record(method, number, error, limit, **more):
    errors = {metric: {"X1": error, "X2": error / 2} for metric in results.METRICS}
    key = plan.Key(SCENARIO, method, number)._asdict()
    return key | {"errors": errors, "limit": {"X1": limit, "X2": limit}} | more


def test_targets_use_shared_replicates_and_count_bad_fits(tmp_path):
    folder = Folder(tmp_path / "study")
    healthy = {"converged": True, "n_divergences": 0, "r_hat_reported": 1.0, "r_hat_sampled": 1.0}
    for made in [
        record("nuts", 0, 0.2, 0.1, **healthy),
        record("nuts", 1, 0.4, 0.2, **healthy | {"converged": False, "n_divergences": 3}),
        replicate.failure(plan.Key(SCENARIO, "nuts", 2), MemoryError("full")),
        record("four_step", 0, 0.1, 0.1),
        record("four_step", 1, 0.3, 0.2),
        record("four_step", 2, 9.0, 9.0),
    ]:
        folder.save(made)
    published = tmp_path / "published.csv"
    published.write_text(
        "metric,variable,n_subjects,domain,sigma,method,armse_mean,armse_sd\n"
        "pc1,X1,100,uniform,1,vd_mfpca,0.25,0.01\npc1,X2,100,uniform,1,vd_mfpca,0.25,0.01\n"
    )
    study = results.Results.of(folder, results.read_published(published))
    assert [(target.n_checked, target.misses) for target in results.targets(study)] == [
        (2, [f"{SCENARIO}, first eigenfunction of X1: 0.300 against 0.250"]),
        (2, [f"{SCENARIO}, X1: 1.50 times", f"{SCENARIO}, X2: 1.50 times"]),
        (2, [f"{SCENARIO}, X1: 2.000 times, where 1.25 is allowed"]),
        (1, [f"{SCENARIO}: 2 of 3 replicates"]),
    ]
    text = report.markdown(study, {})
    assert "3 (1 failed, 1 unconverged)" in text
    assert "**met in 1 of 72**, with 70 not checked" in text
    assert "MemoryError: full" in text


@pytest.mark.slow
def test_a_nuts_replicate_records_its_errors_and_diagnostics():
    settings = plan.Settings(draws=100, tune=150, chains=2)
    (made,) = replicate.run_task(plan.Task(SCENARIO, 0, ("nuts",)), settings)
    assert "failure" not in made
    assert 0.9 < made["errors"]["reconstruction"]["X1"] / made["limit"]["X1"] < 1.5
    assert 0.6 < made["coverage"] < 0.99  # one replicate says little about calibration
    assert min(made["r_hat_reported"], made["r_hat_sampled"]) > 0.99
