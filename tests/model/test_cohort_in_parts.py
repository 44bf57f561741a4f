"""A large cohort is held in parts. Every pass over them gives what the whole cohort would."""

import dense_reference as dense
import numpy as np
import pytest

from bayes_vdmfpca._inference.shortcut import _slopes
from bayes_vdmfpca._likelihood import groups
from bayes_vdmfpca._likelihood.fast.packing import pack
from bayes_vdmfpca._likelihood.influence import excess_distance
from bayes_vdmfpca._likelihood.information import fisher
from bayes_vdmfpca._likelihood.pooled import Pool

CLOSE = {"rtol": 1e-6, "atol": 1e-6}


@pytest.fixture(scope="module")
def case():
    return dense.make_case(copies=(3, 1, 20, 2, 1, 4, 1), n_covariates=1)


@pytest.fixture
def parts(case, monkeypatch):
    given = case.structure, case.groups.series, case.groups.precision
    monkeypatch.setattr(groups, "_MOST_WHOLE", 4)
    monkeypatch.setattr(groups, "_PART", 3)
    found = groups.group_subjects(*given)
    monkeypatch.undo()
    assert found.error.size == 0
    return found


def test_the_likelihood(case, parts):
    value, _, expected = case.likelihood(case.coefficients)
    slopes = sum(parts.by_part(_slopes, case.structure, case.prior, case.coefficients[None]))
    np.testing.assert_allclose(slopes[0], expected, **CLOSE)
    whole = pack(case.structure, case.prior, groups.in_one_piece(case.structure, parts))
    assert whole(case.coefficients)[0] == pytest.approx(value)


def test_the_information(case, parts):
    at, blocks = case.structure.unflatten(case.flat), [x for x, *_ in case.prior.block_maps()]
    both = (fisher(case.structure, one, at, blocks) for one in (parts, case.groups))
    for found, expected in zip(*both, strict=True):
        np.testing.assert_allclose(found, expected, **CLOSE)


def test_the_bins(case, parts):
    labels = np.array([0, 1, 0, 2, 1, 0, 0])
    pools = (Pool.at(case.structure, one, case.flat, labels) for one in (parts, case.groups))
    found, expected = (pack(case.structure, case.prior, x.bins)(case.coefficients) for x in pools)
    assert found[0] == pytest.approx(expected[0])
    np.testing.assert_allclose(found[2], expected[2], **CLOSE)


def test_the_subjects_distances(case, parts):
    far = case.structure.unflatten(case.flat.copy())
    far.mean_surface[:] += 30
    found, expected = (excess_distance(case.structure, one, far) for one in (parts, case.groups))
    assert len(np.unique(expected)) > 10
    np.testing.assert_allclose(found, expected, **CLOSE)
