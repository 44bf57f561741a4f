import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

AT = pd.DataFrame({"subject": ["p", "q", "p", "p"], "variable": ["b", "b", "b", "a"]})


def test_averages_each_subjects_root_mean_square():
    errors = vd.simulate.armse([1, 3, 7, 2], np.zeros(4), AT)
    assert errors.to_dict() == pytest.approx({"a": 2, "b": (5 + 3) / 2})


def test_one_sign_serves_all_of_a_subjects_variables():
    errors = vd.simulate.armse([-1, 1, -1, 1], np.ones(4), AT, up_to_sign=True)
    assert errors.to_dict() == {"a": 2, "b": 0}


@pytest.mark.parametrize(
    ("estimate", "at", "message"),
    [
        ([1, 2, 3, np.nan], AT, "1 missing"),
        (np.ones((2, 4)), AT, "Average over chain and draw"),
        (np.ones(4), AT[["subject"]], "lacks"),
        (np.ones(4), AT.assign(subject=["p", None, "p", "p"]), "no subject"),
    ],
)
def test_bad_input_is_named(estimate, at, message):
    with pytest.raises(ValueError, match=message):
        vd.simulate.armse(estimate, np.ones(4), at)
