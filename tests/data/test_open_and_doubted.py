import numpy as np
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca._data.fittable import check_fittable
from bayes_vdmfpca._data.storage import data_from_tree, data_to_tree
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
    with pytest.raises(vd.DataError, match=r"(?s)1 doubt.*missing\.age = "):
        check_fittable(data, ["age"])
    (doubt,) = doubts_in(data.doubts)
    assert "Ann Lee" in str(doubt) and "Ann" not in doubt.summary and "P2" not in doubt.summary
    check_fittable(ward(chart, people, accept=["masked_values:age"]), ["age"])
