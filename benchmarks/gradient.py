"""Time the kernel's gradient against that of the same model in plain PyMC."""

import timeit
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import bayes_vdmfpca as vd
from bayes_vdmfpca._likelihood.fast.packing import pack
from bayes_vdmfpca._pilot.problem import prepare


def milliseconds(calls):
    """The median time of each call. They take turns, so that a slow spell slows them all."""
    rounds = [[timeit.repeat(call, number=1, repeat=10) for call in calls] for _ in range(30)]
    return 1e3 * np.median(rounds, axis=(0, 2))


def compare(name, data):
    model = vd.VDMFPCA()
    problem, graph = prepare(data, model._settings), model.build(data, explicit=True)
    structure, groups = problem.structure, problem.groups
    plain = graph.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    plain.set_extra_values({})
    centre = np.concatenate([0 * values for values in graph.initial_point().values()])
    calls = {
        "kernel": partial(pack(structure, problem.prior, groups), problem.start),
        "explicit graph, with its prior": partial(plain, centre),
    }
    print(
        f"{name}: {data.n_subjects} subjects in {len(groups.count)} groups, "
        f"{structure.n_basis} splines, rank {structure.rank}"
    )
    times = milliseconds(calls.values())
    for label, time in zip(calls, times, strict=True):
        print(f"  {label}: {time:.2f} ms, {time / times[0]:.1f} times the kernel's")


if __name__ == "__main__":
    with threadpool_limits(1):
        compare("Paper's design", vd.simulate.paper(500, 0.1, random_seed=1).data)
        compare("Sign-changing design", vd.simulate.sign_changing(500, random_seed=1).data)
