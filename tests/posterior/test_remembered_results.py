"""What a fit remembers saves work, and changes no result."""

import pickle

import numpy as np
import pytest
import xarray as xr

from bayes_vdmfpca._components import decompositions
from bayes_vdmfpca._components.eigen import Components

LENGTHS = [120.0, 200.0]
VIEWS = [
    lambda fit: fit,
    lambda fit: fit.thin(8),
    lambda fit: fit.thin(12).thin(8),
    lambda fit: fit.rotate(2),
    lambda fit: fit.rotate(fit.n_components),
    *(lambda fit, j=j: fit.univariate(fit.variables[j], 2) for j in range(2)),
]


def afresh(fit):
    return type(fit)(fit._state)


@pytest.fixture
def decomposed(monkeypatch):
    lengths, decompose = [], Components.decompose

    def counted(components, at):
        lengths.append(at.length)
        return decompose(components, at)

    monkeypatch.setattr(Components, "decompose", counted)
    return lengths


def test_results_at_one_length_share_a_decomposition(ward_fit, decomposed):
    fit = afresh(ward_fit)
    fit.thin(8).eigenvalues(LENGTHS)
    fit.thin(8).eigenfunctions(LENGTHS[::-1])
    fit.thin(8).explained_variance_ratio(LENGTHS[0])
    assert sorted(decomposed) == LENGTHS


@pytest.mark.parametrize("room", [10**8, 20_000, 1])
def test_thinned_rotated_and_univariate_results_stay_their_own(ward_fit, monkeypatch, room):
    expected = [view(afresh(ward_fit)).eigenfunctions(LENGTHS) for view in VIEWS]
    monkeypatch.setattr(decompositions, "_MOST_BYTES", room)
    fit = afresh(ward_fit)
    for view, own in zip(VIEWS * 2, expected * 2, strict=True):
        xr.testing.assert_identical(view(fit).eigenfunctions(LENGTHS), own)


def test_changing_a_result_changes_no_later_one(ward_fit):
    fit = afresh(ward_fit)
    first = fit.eigenvalues(LENGTHS)
    kept = first.copy(deep=True)
    first.values[:] = 0.0
    first["separated"].values[:] ^= True
    xr.testing.assert_identical(fit.eigenvalues(LENGTHS), kept)


def test_scores_are_kept_for_equal_subjects_alone(ward_fit, decomposed):
    fit, ids = afresh(ward_fit), ward_fit.data.subject_ids
    first = fit.table_scores(fit.data.select(subjects=ids[:2]))
    count = len(decomposed)
    xr.testing.assert_identical(fit.table_scores(fit.data.select(subjects=ids[:2])), first)
    assert len(decomposed) == count > 0
    other = fit.table_scores(fit.data.select(subjects=ids[1:3]))
    assert list(other["subject"]) == list(ids[1:3])
    np.testing.assert_allclose(other.sel(subject=ids[1]), first.sel(subject=ids[1]))


def test_a_pickled_fit_leaves_its_decompositions_behind(ward_fit, decomposed):
    fit = afresh(ward_fit)
    values = fit.eigenvalues(LENGTHS[0])
    xr.testing.assert_identical(pickle.loads(pickle.dumps(fit)).eigenvalues(LENGTHS[0]), values)
    assert decomposed == LENGTHS[:1] * 2
