"""Rotated components: what they keep, and that they stand still."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_vdmfpca as vd
from bayes_vdmfpca._components.rotation import varimax_sweep

POSITION = (np.arange(200) + 0.5) / 200


@pytest.fixture(scope="module")
def changing():
    """The variables' correlation passes through 0, where their leading components are tied."""
    rng, lengths = np.random.default_rng(0), np.linspace(10, 100, 150)
    first, other = rng.normal(size=(2, 150, 1))
    rho = np.linspace(0.7, -0.7, 150)[:, None]
    levels = np.stack([first, rho * first + np.sqrt(1 - rho**2) * other], axis=1)
    time = lengths[:, None] * np.linspace(0, 1, 8)
    data = vd.FunctionalData.from_arrays(levels + rng.normal(0, 0.3, (150, 2, 8)), time)
    return vd.VDMFPCA(2, rank=1).fit(data, "laplace", draws=10, cores=1, random_seed=1)


def criterion(loadings):
    return np.var(loadings**2, axis=0).sum()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_a_pair_is_turned_to_the_best_angle(seed):
    loadings = np.random.default_rng(seed).normal(size=(9, 2))
    angles = np.linspace(0, np.pi / 2, 500)
    turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).T
    best = max(criterion(loadings @ turn) for turn in turns)
    assert criterion(loadings @ varimax_sweep(loadings)) == pytest.approx(best, rel=1e-3)


def test_tied_components_come_to_rest_on_one_variable_each(changing):
    lengths, turned = np.geomspace(12, 98, 15), changing.rotate()
    before, after = (fit.eigenfunctions(lengths, POSITION) for fit in (changing, turned))
    assert not before["separated"].all() and after["separated"].all()
    scale = np.sqrt(np.outer(list(changing.weights.values()), lengths))
    levels = after.mean("position").to_numpy() * scale  # (chain, draw, component, variable, T)
    expected = np.eye(2)[levels.mean(axis=(0, 1, 4)).argmax(axis=1)]
    assert np.abs(levels - expected[..., None]).max() < 0.15


def test_rotation_keeps_the_span_and_agrees_with_its_scores(fit):
    turned, few = fit.rotate(), fit.data.select(subjects=[5])
    (length,), weights = few.domain_length, np.array(list(fit.weights.values()))
    functions = turned.eigenfunctions(length, POSITION).to_numpy()[..., 0, :]
    gram = np.einsum("cdmju,cdkju,j->cdmk", functions, functions, weights) * length / len(POSITION)
    assert np.allclose(gram, np.eye(2), atol=1e-3)
    curves = fit.reconstruct(few, POSITION, n_components=2).to_numpy()[:, :, 0]
    parts = np.einsum("cdm,cdmju->cdju", turned.scores(few).to_numpy()[:, :, 0], functions)
    assert np.allclose(fit.mean_function(length, POSITION).to_numpy()[..., 0, :] + parts, curves)
    old = fit.eigenfunctions(length, POSITION).to_numpy()[..., 0, :]
    cosines = np.einsum("cdmju,cdkju,j->cdmk", functions, old, weights) * length / len(POSITION)
    assert np.allclose(
        cosines**2 @ fit.eigenvalues(length).values, turned.eigenvalues(length), 1e-2
    )
    assert not np.allclose(functions, old, atol=0.02)


def test_a_rotation_lasts_through_thinning_and_saving(fit, tmp_path):
    turned = fit.rotate(3)
    turned.save(tmp_path / "turned.nc", population_only=True)
    loaded = vd.load(tmp_path / "turned.nc")
    assert loaded.rotated and loaded.thin(4).n_components == 3 and "varimax" in loaded.summary()
    assert np.allclose(loaded.eigenfunctions(50), turned.eigenfunctions(50), atol=5e-3)
    assert not fit.rotated
    with pytest.raises(ValueError, match="from 1 to 16"):
        fit.rotate(17)


def test_rotated_scores_have_their_own_undiluted_associations(fit, noisy, column):
    turned, lengths = fit.rotate(), fit.data.domain_length
    level = noisy.truth.reconstruct(POSITION).sel(variable="X2").mean("position").to_numpy()
    table = vd.report.group_differences(
        turned, column(level > np.poly1d(np.polyfit(lengths, level, 2))(lengths)), None
    )
    on_second = abs(turned.eigenfunctions(55).sel(variable="X2")).mean(
        ("chain", "draw", "position")
    )
    differences = table["difference"].dropna().to_numpy()
    assert differences.argmax() == on_second.to_numpy().argmax()
    assert differences.max() == pytest.approx(2 * np.sqrt(2 / np.pi), abs=0.3)
