"""The examples of the model class, of `compare` and of the baselines give what they show."""

import doctest

import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca import _estimator
from bayes_vdmfpca._validation import comparison
from bayes_vdmfpca.baselines import _binned, _four_step


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ConvergenceWarning", "ignore:Estimated shape")
@pytest.mark.parametrize("module", [_estimator, comparison, _four_step, _binned])
def test_examples_run(module):
    results = doctest.testmod(module, globs={"vd": vd})
    assert results.attempted > 0
    assert results.failed == 0
