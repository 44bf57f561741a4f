"""Small decompositions keep BLAS to one thread, and give the user's setting back."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bayes_vdmfpca._base.threads import one_blas_thread


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


@pytest.fixture
def two_threads():
    if not any(pool["user_api"] == "blas" for pool in threadpool_info()):
        pytest.skip("This BLAS has no thread setting.")
    with threadpool_limits(2):
        yield


def test_the_limit_lasts_until_the_last_holder_leaves(two_threads):
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert blas_threads() == 1
    assert blas_threads() == 2


def test_an_error_lifts_the_limit(two_threads):
    with pytest.raises(KeyError), one_blas_thread():
        raise KeyError
    assert blas_threads() == 2


def test_draws_are_decomposed_on_one_thread(ward_fit, two_threads, monkeypatch):
    seen, eigh = set(), np.linalg.eigh

    def watched(matrices):
        seen.add(blas_threads())
        return eigh(matrices)

    monkeypatch.setattr(np.linalg, "eigh", watched)
    ward_fit.eigenvalues([211.0])
    assert seen == {1}
    assert blas_threads() == 2
