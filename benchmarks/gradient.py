"""Time the kernel's gradient against the same likelihood in plain PyTensor operations."""

import timeit
from functools import partial
from unittest import mock

import numpy as np
import pytensor
import pytensor.tensor as pt
from threadpoolctl import threadpool_limits

import bayes_vdmfpca as vd
from bayes_vdmfpca._model import likelihood
from bayes_vdmfpca._model.problem import prepare


def plain_likelihood(structure, groups, flat):
    """Batched over subjects, from the same reduced records. Each group must be one subject."""
    index = structure.unflatten(np.arange(structure.n_parameters))
    parameter = {name: flat[places] for name, places in index.arrays().items()}
    splines, size, rank = structure.at_length(groups.length), structure.n_basis, structure.rank
    features = structure.axes.features(groups.length, groups.covariates)
    direction = pt.tensordot(splines, parameter["direction"], [[1], [2]])
    amplitude = pt.exp(splines @ parameter["log_amplitude"].T)
    unit = pt.tile(pt.eye(rank), (len(splines), 1, 1))
    unit = unit[(slice(None), *structure.coupled)].set(splines @ parameter["coupling"].T)
    stretch = amplitude[:, :rank] / pt.sqrt((direction**2).sum(axis=1) * (unit**2).sum(axis=2))
    loadings, precision = direction * stretch[:, None, :], unit.mT @ unit
    responses = np.array(groups.responses).reshape(len(splines), -1, size)

    deviance, pulls = 0.0, []
    for j in range(structure.n_variables):
        own, design, noise = (
            structure.columns(j),
            groups.design[:, j],
            pt.exp(2 * parameter["log_noise"][j]),
        )
        sd = pt.sqrt(noise + amplitude[:, rank + j, None] ** 2 * groups.gain[:, j])
        surface = features @ parameter["mean_surface"][j].T
        fitted = (design[..., :size] * surface[:, None, :]).sum(axis=2)
        residual = (responses[:, j] - fitted - design[..., size:] @ parameter["mean_trend"][j]) / sd
        rows = design[..., :size] @ loadings[..., own] / sd[..., None]
        precision = precision[:, own, own].inc(rows.mT @ rows)
        pulls.append((rows * residual[..., None]).sum(axis=1))
        trend = pt.concatenate([-parameter["mean_trend"][j], pt.ones(1)])
        deviance += (residual**2 + pt.log(sd**2 / noise)).sum() + trend @ groups.beyond[
            j
        ] @ trend / noise
        deviance += groups.n_readings[j] * pt.log(2 * np.pi * noise)
    factor = pt.linalg.cholesky(precision)
    solved = pt.linalg.solve_triangular(factor, pt.concatenate(pulls, axis=1), lower=True, b_ndim=1)
    deviance += 2 * pt.log(pt.diagonal(factor, axis1=1, axis2=2)).sum() - (solved**2).sum()
    return groups.constant - 0.5 * deviance


def milliseconds(calls):
    """The median time of each call. They take turns, so that a slow spell slows them all."""
    rounds = [[timeit.repeat(call, number=1, repeat=10) for call in calls] for _ in range(30)]
    return 1e3 * np.median(rounds, axis=(0, 2))


def one_group_each(series, precision):
    return [[subject] for subject in range(len(series[0].length))]


def compare(name, data):
    settings = vd.VDMFPCA()._settings
    prepared = prepare(data, settings)
    with mock.patch.object(likelihood, "_members", one_group_each):
        subjects = prepare(data, settings).groups
    structure, prior = prepared.structure, prepared.prior
    kernel, flat = likelihood.pack(structure, prior, prepared.groups), pt.dvector()
    value, point = plain_likelihood(structure, subjects, flat), prior.parameters(prepared.start)
    ours, gradient = kernel(prepared.start)
    calls = {"kernel": partial(kernel, prepared.start)}
    for mode in ("NUMBA", "CVM"):
        plain = pytensor.function([flat], [value, pytensor.grad(value, flat)], mode=mode)
        theirs, by_parameter = plain(point)
        np.testing.assert_allclose(theirs, ours, rtol=1e-9)
        np.testing.assert_allclose(prior.mapping.T @ by_parameter, gradient, rtol=1e-6, atol=1e-6)
        calls[f"plain PyTensor, {mode}"] = partial(plain, point)
    print(
        f"{name}: {len(subjects.count)} subjects in {len(prepared.groups.count)} groups, "
        f"{structure.n_basis} splines, rank {structure.rank}"
    )
    times = milliseconds(calls.values())
    for label, time in zip(calls, times, strict=True):
        print(f"  {label}: {time:.2f} ms, {time / times[0]:.1f} times the kernel's")


if __name__ == "__main__":
    with threadpool_limits(1):
        compare("Paper's design", vd.simulate.paper(500, 0.1, random_seed=1).data)
        compare("Sign-changing design", vd.simulate.sign_changing(500, random_seed=1).data)
