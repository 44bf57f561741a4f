"""The Fisher information and each subject's slopes against the textbook formulas."""

from dataclasses import replace

import dense_reference as dense
import numpy as np
import pytest

from bayes_vdmfpca._likelihood import information
from bayes_vdmfpca._likelihood.information import fisher, subject_slopes

CASES = {
    "two variables": {"ranks": (2, 2), "n_covariates": 1, "copies": (2, 1, 1, 1), "n_length": 4},
    "three variables": {"ranks": (1, 2, 2), "ranges": (3.0,), "n_shape": 1, "copies": (1, 1, 3, 1)},
    "no terms": {"ranks": (2,), "ranges": (), "copies": (1, 2, 1, 1, 1)},
}


def dense_algebra(case):
    """dμᵀ Σ⁻¹ dμ + tr(Σ⁻¹ dΣ Σ⁻¹ dΣ) / 2 over the cohort, and each subject's slopes."""
    total, slopes = np.zeros((len(case.flat),) * 2), np.zeros((len(case.subjects), len(case.flat)))
    for subject in case.subjects:

        def stacked(flat, subject=subject):
            return np.vstack(dense.moments(case, case.structure.unflatten(flat), subject))

        changes, here = dense.finite_differences(stacked, case.flat), stacked(case.flat)
        precision = np.linalg.inv(here[1:])
        mean, relative = changes[:, 0], precision @ changes[:, 1:]
        total += mean @ precision @ mean.T + 0.5 * np.tensordot(relative, relative.mT, [(1, 2)] * 2)
        solved = precision @ (case.readings(subject) - here[0])
        spread = changes[:, 1:] @ solved @ solved - np.einsum("fii->f", relative)
        slopes[subject] = mean @ solved + spread / 2
    return total, slopes


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return dense.make_case(n_basis=5, **CASES[request.param])


@pytest.fixture(scope="module")
def expected(case):
    return dense_algebra(case)


def places(case, *names):
    return np.sort(np.concatenate([getattr(case.structure.places, n).ravel() for n in names]))


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("chunk", [500, 3_000_000])
def test_blocks_are_those_of_the_dense_information(case, expected, chunk, monkeypatch):
    monkeypatch.setattr(information, "_CHUNK_VALUES", chunk)
    mean = places(case, "mean_surface", "mean_trend")
    covariance = places(case, "direction", "log_amplitude", "coupling", "stationary")
    blocks = [mean, covariance, mean[::3], covariance[1::3], places(case, "direction")]
    found = fisher(case.structure, case.groups, case.parameters, blocks)
    for rows, block in zip(blocks, found, strict=True):
        assert_close(block, expected[0][np.ix_(rows, rows)])


def test_slopes_are_those_of_each_subjects_density(case, expected):
    subjects = np.concatenate(case.groups.members)
    slopes = subject_slopes(case.structure, case.groups, case.parameters)
    for name in ("mean_surface", "direction", "log_amplitude", "coupling", "stationary"):
        if (own := places(case, name)).size:
            assert_close(slopes[:, own], expected[1][subjects][:, own])


@pytest.mark.parametrize(("related", "tolerance"), [(False, 0.03), (True, 0.1)])
def test_noise_has_about_the_dense_information(related, tolerance):
    """Its share beyond the splines is the observed one, so readings come from the model. It leaves
    out that one variable's noise SD moves the estimates of a related one."""
    rng = np.random.default_rng(0)
    process = dense.make_process(2, (3.0,), rng, related)
    one = dense.make_case((1, 1), copies=(1,), n_basis=4, n_length=1, n_shape=1, process=process)
    readings = rng.multivariate_normal(*dense.moments(one, one.parameters, 0), size=2000)
    series = replace(one.series.take(np.zeros(2000, dtype=int)), value=readings.ravel())
    many = replace(one, series=series, precision=one.precision.repeat(2000, axis=0))
    rows = places(one, "log_amplitude", "stationary", "log_noise")
    (found,) = fisher(one.structure, many.groups, one.parameters, [rows])
    expected = 2000 * dense_algebra(one)[0][np.ix_(rows, rows)]
    ratios = np.linalg.eigvals(np.linalg.solve(expected[-2:, -2:], found[-2:, -2:])).real
    assert_close(found[-2:, :-2], expected[-2:, :-2])
    np.testing.assert_allclose(ratios, 1, atol=tolerance)


def test_strata_of_lengths_change_the_information_little():
    case = dense.make_case(copies=(1,))
    lengths = np.geomspace(dense.SHORTEST, dense.LONGEST, 60)
    series = case.series.take(np.zeros(60, dtype=int))
    time = series.time * (lengths / series.length)[series.subject]
    series = replace(series, time=time, length=lengths)
    case = replace(case, series=series, precision=case.precision.repeat(60, axis=0))
    arguments = case.structure, case.groups, case.parameters, [places(case, "log_amplitude")]
    (exact,) = fisher(*arguments)
    error = np.abs(fisher(*arguments, n_strata=20)[0] - exact).max() / np.abs(exact).max()
    assert 0 < error < 0.05
