"""The Fisher blocks against the textbook formula for a multivariate normal."""

import dense_reference as dense
import numpy as np
import pytest

from bayes_vdmfpca._model.information import fisher_blocks
from bayes_vdmfpca._model.priors import block_rows


def dense_information(case):
    """dμᵀ Σ⁻¹ dμ + tr(Σ⁻¹ dΣ Σ⁻¹ dΣ) / 2, summed over the subjects."""
    total = np.zeros((len(case.flat),) * 2)
    for subject in case.subjects:

        def stacked(flat, subject=subject):
            return np.vstack(dense.moments(case, case.structure.unflatten(flat), subject))

        slopes = dense.finite_differences(stacked, case.flat)
        precision = np.linalg.inv(stacked(case.flat)[1:])
        mean, relative = slopes[:, 0], precision @ slopes[:, 1:]
        total += mean @ precision @ mean.T + 0.5 * np.tensordot(relative, relative.mT, [(1, 2)] * 2)
    return total


@pytest.mark.parametrize(
    "sizes",
    [
        {"ranks": (2, 2), "n_covariates": 1, "copies": (2, 1, 1, 1)},
        {"ranks": (1, 2, 2), "shares": (0.4, 0.0, 0.0), "n_length": 1, "copies": (1, 1, 3, 1)},
    ],
    ids=["two variables", "three variables"],
)
def test_blocks_are_those_of_the_dense_information(sizes):
    case = dense.make_case(n_basis=5, **sizes)
    expected = dense_information(case)
    blocks = fisher_blocks(case.structure, case.groups, case.parameters)
    for (key, rows), block in zip(block_rows(case.structure).items(), blocks, strict=True):
        own = expected[np.ix_(rows, rows)]
        np.testing.assert_allclose(block, own, atol=1e-6 * np.abs(own).max(), err_msg=str(key))


def test_each_parameter_is_in_exactly_one_block():
    structure = dense.make_case((2, 1, 3), (0.0,) * 3, n_covariates=2).structure
    rows = np.concatenate(list(block_rows(structure).values()))
    np.testing.assert_array_equal(np.sort(rows), np.arange(structure.n_parameters))
