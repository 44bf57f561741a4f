"""Lazy arrays, and worker processes that may die, give the local results."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from time import sleep

import numpy as np
import pytest
import xarray as xr

import bayes_vdmfpca as vd
from bayes_vdmfpca._base import dask as remote_work
from bayes_vdmfpca._base.parallel import Workers, working_with
from bayes_vdmfpca._inference.shortcut import Shortcut
from bayes_vdmfpca._likelihood import groups
from bayes_vdmfpca._pilot.problem import prepare
from bayes_vdmfpca._reading.formats import load

dask, psutil = pytest.importorskip("dask"), pytest.importorskip("psutil")
distributed = pytest.importorskip("distributed")
SAMPLER = {"draws": 30, "tune": 60, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "memory_limit": 0}
    local = {"host": "127.0.0.1", "dashboard_address": None}
    servers = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    # The survivor takes over, so that a restarted worker need not compile the model again.
    scheduling = {"work-stealing": False, "worker-saturation": float("inf")}
    with (
        dask.config.set({f"distributed.scheduler.{k}": v for k, v in scheduling.items()}),
        distributed.LocalCluster(**options, **local, **servers) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def busy_workers(dask_scheduler):
    workers = dask_scheduler.workers.items()
    return [address for address, worker in workers if any(map(is_chain, worker.processing))]


def is_chain(task):
    return task.prefix.name == "run_remote_chain"


def test_lazy_arrays_equal_eager_ones(ward, ward_fit):
    data = ward.data.select(subjects=list(range(1, 21)))
    for method in (ward_fit.scores, ward_fit.reconstruct):
        lazy, eager = method(data, lazy=True), method(data)
        assert len(lazy.chunksizes["subject"]) > 1
        xr.testing.assert_allclose(lazy.compute(scheduler="synchronous"), eager, rtol=1e-9)
    band = vd.bands(lazy, simultaneous=True)
    assert band["upper"].chunks is not None
    xr.testing.assert_allclose(
        band.compute(scheduler="synchronous"), vd.bands(eager, simultaneous=True)
    )


def chains_running(dask_worker):
    return len(dask_worker.state.executing) + len(dask_worker.state.long_running)


@pytest.fixture
def interruptible():
    """A shell's background jobs ignore interrupts."""
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("Only the main thread gets interrupts.")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.slow
def test_an_interrupt_stops_the_chains_on_the_workers(client, interruptible):
    def interrupt():
        while not any(client.run(chains_running).values()) or not client.run_on_scheduler(
            busy_workers
        ):
            sleep(0.2)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    endless = SAMPLER | {"draws": 200_000, "client": client}
    with pytest.raises(KeyboardInterrupt):
        vd.VDMFPCA().fit(vd.simulate.sparse(30, random_seed=1).data, **endless)
    for _ in range(400):  # a worker may have to finish compiling first
        if not (running := any(client.run(chains_running).values())):
            break
        sleep(0.25)
    assert not running


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ConvergenceWarning")
def test_a_fit_survives_a_killed_worker_and_equals_the_local_one(client):
    data, model = vd.simulate.sparse(30, random_seed=1).data, vd.VDMFPCA()
    processes = client.run(os.getpid)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(model.fit, data, client=client, **SAMPLER)
        while not (busy := client.run_on_scheduler(busy_workers)):
            assert not running.done(), running.result()
            sleep(0.1)
        psutil.Process(processes[busy[0]]).kill()
        assert not running.done()
        remote = running.result()
    assert processes[busy[0]] not in client.run(os.getpid, on_error="ignore").values()

    local = model.fit(data, **SAMPLER)
    xr.testing.assert_identical(remote.eigenfunctions(), local.eigenfunctions())
    assert remote.diagnostics().equals(local.diagnostics())


@pytest.mark.slow
def test_a_large_cohorts_matrices_stay_on_the_workers_and_outlive_one(client, ward, monkeypatch):
    problem = prepare(ward.data, vd.VDMFPCA(rank=2, n_basis=8)._settings)
    given = problem.structure, problem.groups.series, problem.groups.precision
    monkeypatch.setattr(groups, "_MOST_WHOLE", 10)
    monkeypatch.setattr(groups, "_PART", 15)

    def slopes(parts):
        own = Shortcut(replace(problem, groups=parts), True)
        own.n_bins = 1
        return own.exact_slopes(problem.start[None])

    with working_with(Workers(1, client)):
        remote = groups.group_subjects(*given)
    assert remote.error.size == remote.trend.size == remote.estimates.size == 0
    holder = max(held := client.has_what(), key=lambda address: len(held[address]))
    psutil.Process(client.run(os.getpid, workers=[holder])[holder]).kill()
    np.testing.assert_array_equal(slopes(remote), slopes(groups.group_subjects(*given)))


def test_a_worker_with_another_version_is_refused(client, monkeypatch):
    monkeypatch.setattr(remote_work, "__version__", "0.0.1")
    with pytest.raises(RuntimeError, match=f"has version {vd.__version__} .* has version 0.0.1"):
        list(Workers(1, client).run(max, 1, [(2,)]))


def test_a_worker_out_of_memory_gives_advice(client):
    with pytest.raises(MemoryError, match="larger memory_limit"):
        list(Workers(1, client).run(np.zeros, 2**55, [()]))


@pytest.mark.slow
def test_per_subject_results_from_workers_equal_the_local_ones(client, ward, ward_fit):
    data = ward.data.select(subjects=list(range(1, 21)))
    at, stay = data.to_frame()[::40], data.select(subjects=[1]).cut(48)
    calls = [
        lambda **given: ward_fit.scores(data, **given),
        lambda **given: ward_fit.reconstruct(data, **given),
        lambda **given: ward_fit.curve_bands(data, **given),
        lambda **given: ward_fit.predict(at, data, noise=True, **given),
        lambda **given: ward_fit.forecast(at[at["subject"] == 1], stay, **given),
    ]
    for call in calls:
        xr.testing.assert_identical(call(client=client), call())
    lazy = ward_fit.scores(data, lazy=True).compute(scheduler=client)
    xr.testing.assert_allclose(lazy, ward_fit.scores(data), rtol=1e-9)


def ward_files(ward, folder):
    """More files than chunks, and a cell that must be reported as left out."""
    folder.mkdir()
    for number in range(70):
        rows = ward.frame[number::70].astype({"value": object})
        rows.iloc[0, rows.columns.get_loc("value")] = "NA"
        rows.to_csv(folder / f"{number}.csv.gz", index=False)


def test_files_read_by_workers_give_the_local_cohort(client, ward, tmp_path, monkeypatch):
    ward_files(ward, tmp_path / "ward")
    monkeypatch.chdir(tmp_path)
    local = vd.read_table("ward")
    monkeypatch.setattr(load, "read_delimited", None)  # only the workers can parse now
    remote = vd.read_table("ward", client=client)
    assert remote == local
    assert len(remote.to_frame()) == len(ward.frame) - 70
    assert remote.exclusions.equals(local.exclusions)


def test_a_file_that_a_worker_cannot_read_is_named(client, ward, tmp_path):
    ward_files(ward, tmp_path / "ward")
    damaged = tmp_path / "ward" / "41.csv.gz"
    damaged.write_bytes(damaged.read_bytes()[:-20])
    with pytest.raises(vd.DataError, match=r"41\.csv\.gz"):
        vd.read_table(tmp_path / "ward", client=client)
