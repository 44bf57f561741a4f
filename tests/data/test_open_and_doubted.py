import numpy as np
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._data.container import in_units
from bayes_vdmfpca._data.fittable import check_fittable
from bayes_vdmfpca._data.storage import data_from_tree, data_to_tree
from bayes_vdmfpca._files.migrations import data_from_2
from bayes_vdmfpca._reading.doubts.record import doubts_in

pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.DataWarning")


def test_open_stays_stay_marked(ward, chart, stays):
    people = stays.assign(left=stays["left"].mask(stays.index < 3))
    data = ward(chart, people, open_ends=[""])
    assert data.is_open.tolist() == [True] * 3 + [False] * 7
    assert data.select(subjects=["P2", "P3"]).is_open.tolist() == [True, False]
    assert sum(part.is_open.sum() for part in data.split(0.5, 1)) == 3
    assert data.cut(24).is_open.all() and data.is_open.sum() == 3
    assert data_from_tree(data_to_tree(data.cut(24))).is_open.all()

    older = data_to_tree(data)
    del older["is_open"]
    data_from_2(older)
    assert data_from_tree(older) == data


def test_a_whole_table_is_marked_open(ward, chart, stays):
    finished, running = ward(chart), ward(chart, open_ends=True)
    assert running.is_open.all() and not finished.is_open.any() and running != finished
    assert np.array_equal(running.domain_length, finished.domain_length)
    people = stays.assign(left=stays["left"].mask(stays.index < 3))
    assert ward(chart, people, open_ends=True).n_subjects == 10


def test_a_doubt_about_a_column_stops_only_its_use(ward, chart, stays):
    people = stays.assign(age=stays["age"].astype(object).mask(stays.index == 2, "ask Ann Lee"))
    data = ward(chart, people)
    check_fittable(data, ["died"])
    with pytest.raises(vd.DataError, match=r"(?s)1 doubt.*text in 1 cell"):
        check_fittable(data, ["age"])
    (doubt,) = doubts_in(data.doubts)
    assert "Ann" not in repr(data) + repr(doubt) and "P2" not in doubt.summary
    check_fittable(ward(chart, people, accept=["masked_values:age"]), ["age"])


def test_a_mask_is_matched_by_id_and_never_by_position(frame, people):
    data = vd.FunctionalData.from_long(frame, subjects=people)
    own = people.rename(columns={"subject": "mrn"})[::-1]
    assert data.select(subjects=own.set_index("mrn")["age"] > 65).subject_ids.tolist() == [2, 4, 6]
    for numbered in (own, people.reindex(range(9))):
        with pytest.raises(vd.DataError, match="set_index"):
            data.select(subjects=numbered["age"] > 65)


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_empty_text_is_missing(kind, frame, people):
    people["sex"] = people["sex"].mask(people.index < 2, "").astype(kind)
    sex = vd.FunctionalData.from_long(frame, subjects=people).subjects["sex"]
    assert sex.isna().sum() == 2 and set(sex.astype("category").cat.categories) == {"F", "M"}


def test_data_convert_to_other_units(frame):
    hours = vd.FunctionalData.from_long(frame, time_unit="h", units={"Temp": "C", "SpO2": "%"})
    other = in_units(hours, {"Temp": "°F", "SpO2": "mmHg"}, "min")
    assert (other.units, other.time_unit) == ({"SpO2": "%", "Temp": "°F"}, "min")
    assert np.array_equal(other._start, 60 * frame.groupby("subject")["time"].min())
    assert np.array_equal(other.domain_length, 60 * hours.domain_length)
    assert other.describe()["max"]["Temp"] == pytest.approx(
        hours.describe()["max"]["Temp"] * 1.8 + 32
    )
    assert in_units(hours, hours.units, "") is hours
