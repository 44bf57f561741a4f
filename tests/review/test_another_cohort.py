"""A finished fit, judged in another cohort."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._validation.landmarks import Landmarks


def plain_mean(data):
    return data.to_frame().groupby("subject")["value"].mean().mean()


def test_a_like_cohort_transports(flat_fit, cohort):
    found = vd.report.validate(flat_fit, cohort(80, 1))
    assert found.transports and found.risks is None and "transports to" in repr(found)
    assert found.shifts["lower"]["y"] < 0 < found.shifts["upper"]["y"]
    assert found.cohorts.loc["Subjects", ["fitted", "new"]].tolist() == [150, 80]
    with pytest.raises(ValueError, match="no risks"):
        vd.plot.calibration(found)


def test_sparse_readings_dilute_neither_the_shift_nor_the_spread(flat_fit, cohort):
    shared = vd.Fit(replace(flat_fit._state, data=None), cores=1)
    other = cohort(200, 2, shift=12, spread=1.6, gap=25)
    found = vd.report.validate(shared, other)
    expected = plain_mean(other) - plain_mean(flat_fit.data)
    assert found.shifts["shift"]["y"] == pytest.approx(expected, abs=1.5)
    assert found.scores["mean"][1] == pytest.approx(expected / 10, abs=0.2)
    assert found.scores["sd_lower"][1] < 1.6 < found.scores["sd_upper"][1]
    assert not found.transports and len(found.differences) == 3
    assert "The mean of 'y' is shifted by" in repr(found) and "mmHg" in found.differences[0]
    means = vd.plot.transport(found)[0].lines[-1].get_xdata()
    assert means == pytest.approx([found.shifts["shift"]["y"] / found.shifts["sd"]["y"]])
    plt.close("all")


@pytest.mark.filterwarnings("ignore::bayes_vdmfpca.DataWarning")
def test_a_patient_s_repeated_stays_add_no_certainty(flat_fit, cohort):
    once, thrice = (vd.report.validate(flat_fit, cohort(20, 3, copies=k)).shifts for k in (1, 3))
    np.testing.assert_allclose(thrice[["lower", "upper"]], once[["lower", "upper"]], atol=0.3)


def test_what_cannot_validate_is_refused(flat_fit, cohort):
    with pytest.raises(vd.DataError, match="has seen 150 of these"):
        vd.report.validate(flat_fit, flat_fit.data)
    with pytest.raises(vd.DataError, match="needs 10 subjects"):
        vd.report.validate(flat_fit, cohort(9, 1))
    with pytest.raises(ValueError, match="both landmarks and horizon"):
        vd.report.validate(flat_fit, cohort(12, 1), [5])


def test_risks_that_are_wrong_there_do_not_transport(ending_fit):
    other = vd.simulate.endings(50, random_seed=5).data
    other.subjects["status"] = other.subjects["status"].replace("discharge", "death")
    found = vd.report.validate(ending_fit.thin(8), other, [10], 25)
    row = found.risks.set_index("ending").loc["discharge"]
    assert row["n"] == np.sum(other.domain_length > 10)
    assert row["observed_over_expected"] == 0 and 0 < row["observed_over_expected_upper"] < 0.8
    assert any("'discharge' at 10" in one and "observed to" in one for one in found.differences)
    key = vd.plot.calibration(found)[0].figure.legends[0].get_title().get_text()
    assert "In another cohort" in key
    plt.close("all")


def test_a_stay_counts_only_from_its_entry(ending_fit):
    data = ending_fit.data.select(subjects=range(1, 41))
    entry = np.where(np.arange(40) % 2, 0.0, 0.8 * data.domain_length)
    stays = Landmarks(
        data, np.array([10.0]), 20.0, list(ending_fit.endings), ending_fit.ending_codes(data),
        entry, np.arange(40),
    )  # fmt: skip
    stays.predict(ending_fit.thin(4))
    at_risk = np.sum((entry <= 10) & (data.domain_length > 10))
    assert stays.table(0.9)["n"][0] == at_risk < np.sum(data.domain_length > 10)
    with pytest.raises(vd.DataError, match="No stay had entered"):
        replace(stays, entry=entry + 11)
