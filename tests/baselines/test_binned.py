import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

RECIPE = Path(__file__).with_name("fdapy_reference.py")


def cohort(lengths):
    rng = np.random.default_rng(0)
    frames = [
        pd.DataFrame({"subject": i, "variable": "x", "time": np.arange(length + 1.0)})
        for i, length in enumerate(lengths)
    ]
    frame = pd.concat(frames, ignore_index=True)
    level = rng.normal(size=len(lengths))[frame["subject"]]
    return frame.assign(value=level + 0.1 * rng.normal(size=len(frame)))


def test_one_bin_matches_fdapy():
    recipe = runpy.run_path(str(RECIPE))
    reference = json.loads(RECIPE.with_suffix(".json").read_text())
    values, times, every = recipe["curves"](), recipe["TIMES"], recipe["EVERY"]
    index = pd.MultiIndex.from_product(
        [["a", "b"], range(values.shape[1]), times], names=["variable", "subject", "time"]
    )
    data = vd.FunctionalData.from_long(pd.DataFrame({"value": values.ravel()}, index).reset_index())
    fit = vd.baselines.binned(data, 1, n_components=4, n_univariate=3)

    functions = fit.eigenfunctions(position=times[::every] / times[-1]).values[:, :, 0]
    signs = np.sign(np.sum(functions * reference["eigenfunctions"], axis=(1, 2)))
    np.testing.assert_allclose(fit.eigenvalues()[:, 0], reference["eigenvalues"], rtol=0.01)
    np.testing.assert_allclose(
        functions * signs[:, None, None], reference["eigenfunctions"], atol=0.02
    )
    np.testing.assert_allclose(fit.scores()[:every] * signs, reference["scores"], atol=0.05)


def test_each_bin_is_a_separate_fit_to_cut_records():
    frame = cohort([10, 11, 12, 13, 14, 22, 24, 26, 28, 30])
    fit = vd.baselines.binned(vd.FunctionalData.from_long(frame), 2)
    assert fit.bins[["lower", "upper", "window", "n_subjects"]].to_numpy().tolist() == [
        [10, 20, 10, 5],
        [20, 30, 22, 5],
    ]
    assert fit.bins["readings_cut"].tolist() == [10, 20]
    kept = frame["time"] <= np.where(frame["subject"] < 5, 10, 22)
    curves = fit.predict(frame)
    np.testing.assert_array_equal(np.isfinite(curves), kept)

    rows = kept & (frame["subject"] >= 5)
    alone = vd.baselines.binned(vd.FunctionalData.from_long(frame[rows]), 1)
    np.testing.assert_allclose(curves[rows.to_numpy()], alone.predict(frame[rows]))
    np.testing.assert_allclose(fit.scores()[5:], alone.scores())
    functions = fit.eigenfunctions([30, 11], [11 / 30, 1]).values[0, 0]
    assert functions[0, 0] == pytest.approx(alone.eigenfunctions(22, 0.5).values[0].item())
    assert np.isnan(functions[:, 1]).all()


@pytest.mark.parametrize(
    ("lengths", "n_subjects", "n_merged", "windows"),
    [
        ([10] * 4 + [25] * 4 + [50], [4, 5], [1, 3], [10, 25]),
        ([10] * 4 + [50] * 4, [4, 4], [3, 1], [10, 50]),
        ([10] + [25] * 4 + [50] * 4, [5, 4], [3, 1], [10, 50]),
        ([20] * 6, [6], [4], [20]),
    ],
    ids=["last is small", "middle is empty", "first is small", "equal lengths"],
)
def test_small_bins_are_merged_and_reported(lengths, n_subjects, n_merged, windows):
    frame = cohort(lengths)
    with pytest.warns(vd.ModelWarning, match=f"leaves {len(windows)} of 4"):
        fit = vd.baselines.binned(vd.FunctionalData.from_long(frame), 4)
    assert fit.bins["n_subjects"].tolist() == n_subjects
    assert fit.bins["n_merged"].tolist() == n_merged
    assert fit.bins["window"].tolist() == windows
    assert fit.bins["readings_kept"].sum() == np.isfinite(fit.predict(frame)).sum()
    assert np.isfinite(fit.scores()).all()


def test_says_when_cutting_leaves_nothing_to_fit():
    data = vd.FunctionalData.from_long(cohort([1, 9, 9, 9, 9]).query("subject == 0 or time != 1"))
    with pytest.raises(vd.DataError, match="cut to the shortest, 1"):
        vd.baselines.binned(data, 2)
    with pytest.raises(ValueError, match="n_bins must be"):
        vd.baselines.binned(data, 0)
