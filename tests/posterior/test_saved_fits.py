"""Saving and loading."""

import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fixtures import format_1, format_2, format_3

import bayes_vdmfpca as vd

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def original(ward_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    ward_fit.save(path)
    return path


@pytest.fixture
def path(original, tmp_path):
    return Path(shutil.copy(original, tmp_path))


def results(fit, data):
    return [
        fit.mean_function(),
        fit.eigenfunctions(),
        fit.score_covariance(),
        fit.covariate_effects(),
        fit.scores(data),
        fit.reconstruct(data),
        fit.log_likelihood(data),
        fit.thin(4).remaining_stay(data.cut(48)),
    ]


def test_a_loaded_fit_gives_identical_results(ward_fit, original, few):
    loaded = vd.load(str(original))
    for result, expected in zip(results(loaded, few), results(ward_fit, few), strict=True):
        xr.testing.assert_identical(result, expected)
    assert loaded.data == ward_fit.data
    assert loaded.settings == ward_fit.settings
    assert repr(loaded) == repr(ward_fit)
    pd.testing.assert_frame_equal(loaded.diagnostics(), ward_fit.diagnostics())
    pd.testing.assert_frame_equal(loaded.exclusions, ward_fit.exclusions)


def test_population_only_holds_no_subject_and_still_scores(quick_fit, tmp_path):
    simulation = vd.simulate.with_covariates(30, random_seed=1)
    frame, subjects = (
        table.assign(subject="patient-" + table["subject"].astype(str))
        for table in (simulation.frame, simulation.subjects)
    )
    data = vd.FunctionalData.from_long(frame, start=0, end="domain_length", subjects=subjects)
    fit = quick_fit(data, draws=5, covariates=["severity"])
    # The shortest and the longest length are kept: they are the fitted range.
    lengths = np.sort(data.domain_length)[1:-1]
    private = np.concatenate([frame["value"], frame["time"], subjects["severity"], lengths])

    def leaks(population_only):
        fit.save(tmp_path / "fit.nc", population_only)
        with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
            arrays = [one.values for node in tree.subtree for one in node.variables.values()]
            text = str([node.attrs for node in tree.subtree])
        numbers = np.concatenate([one.ravel() for one in arrays if one.dtype.kind == "f"])
        text += str([one.tolist() for one in arrays if one.dtype.kind in "OSU"])
        has_ids = "patient-" in text or b"patient-" in (tmp_path / "fit.nc").read_bytes()
        return has_ids, np.isin(private, numbers).any() or any(str(x) in text for x in private)

    assert leaks(population_only=False) == (True, True)
    assert leaks(population_only=True) == (False, False)
    loaded = vd.load(tmp_path / "fit.nc")
    assert loaded.data is None
    xr.testing.assert_identical(loaded.scores(data), fit.scores())
    assert "observed_data" not in loaded.idata
    with pytest.raises(vd.DataError, match=r"population_only.*data="):
        loaded.scores()


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(ward_fit, path, monkeypatch, failure):
    def fail(*_):
        raise failure

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(failure):
        ward_fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_full_disk_names_the_file_and_the_fit_lives_on(ward_fit, path):
    resource = pytest.importorskip("resource")
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    ward_fit.checks()
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        with pytest.raises(OSError) as caught:
            ward_fit.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.filename == str(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]
    ward_fit.save(path)
    assert vd.load(path).data == ward_fit.data


def test_a_zeroed_block_is_noticed_wherever_it_lies(path):
    whole = path.read_bytes()
    for start in [*range(0, len(whole), len(whole) // 40), len(whole) - 512]:
        if any(block := whole[start : start + 4096]):
            path.write_bytes(whole[:start] + bytes(len(block)) + whole[start + len(block) :])
            with pytest.raises(vd.DataError, match="damaged"):
                vd.load(path)


def test_a_file_that_another_program_has_locked_opens(path, ward_fit):
    fcntl = pytest.importorskip("fcntl")
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert vd.load(path).data == ward_fit.data


def test_a_tilde_is_the_home_folder(ward_fit, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    ward_fit.save("~/fit.nc")
    assert (tmp_path / "fit.nc").exists() and vd.load("~/fit.nc").data == ward_fit.data


def test_saving_over_a_file_that_is_open(path, few):
    loaded = vd.load(path)
    with xr.open_datatree(path, engine="h5netcdf"):
        loaded.thin(4).save(path)
        assert vd.load(path).noise_sd().shape == (2, 2, 2)
    assert loaded.scores(few).shape == (2, 10, 4, 3)


def test_missing_files_and_folders_are_named(ward_fit, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        ward_fit.save(tmp_path / "absent" / "fit.nc")
    with pytest.raises(FileNotFoundError, match="absent"):
        vd.load(tmp_path / "absent.nc")


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(vd.DataError, match="truncated or damaged"):
        vd.load(path)


def test_a_file_that_lacks_a_part_is_refused(path):
    with h5py.File(path, "a") as file:
        del file["draws"]
    with pytest.raises(vd.DataError, match="truncated or damaged"):
        vd.load(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text(""),
        lambda path: path.write_text("subject,time,value\n"),
        lambda path: xr.Dataset({"x": ("n", [1.0])}).to_netcdf(path, engine="h5netcdf"),
    ],
    ids=["empty", "text", "other netCDF"],
)
def test_a_foreign_file_is_refused(tmp_path, write):
    write(tmp_path / "other.nc")
    with pytest.raises(vd.DataError, match="is not a saved fit"):
        vd.load(tmp_path / "other.nc")


def test_a_newer_file_asks_for_an_upgrade(path):
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(vd.DataError, match=r"version 99.*Upgrade"):
        vd.load(path)


def test_a_file_of_format_1_gives_the_population_results_that_it_was_saved_with(tmp_path):
    fit = vd.load(FIXTURES / "format_1.nc")
    assert fit.method == "nuts"
    assert fit.settings["transforms"] == {"SpO2": ("logit", 70.0, 101.0)}
    assert fit.pilot()["short_range_share"].any()
    expected = json.loads((FIXTURES / "format_1.json").read_text())
    fit.save(tmp_path / "again.nc")
    for one in (fit, vd.load(tmp_path / "again.nc")):
        numbers = format_1.numbers(one)
        assert numbers.keys() == expected.keys()
        for name in numbers.keys() - {"still_in", "log_likelihood", "prediction"}:
            np.testing.assert_allclose(numbers[name], expected[name], rtol=1e-6, err_msg=name)
    assert fit.idata["sample_stats"]["diverging"].dtype == bool
    assert np.isfinite(fit.scores()).all()


def test_a_file_of_format_3_gives_the_results_that_it_was_saved_with():
    numbers = format_3.numbers(vd.load(FIXTURES / "format_3.nc"))
    for name, values in json.loads((FIXTURES / "format_3.json").read_text()).items():
        np.testing.assert_allclose(numbers[name], values, rtol=1e-6, err_msg=name)


def test_a_file_of_format_2_gives_the_results_that_it_was_saved_with():
    fit = vd.load(FIXTURES / "format_2.nc")
    assert fit.settings["bounds"] == {"SBP": (None, 150.0)}
    assert fit.pilot()["short_range_share"].all()
    expected, numbers = json.loads((FIXTURES / "format_2.json").read_text()), format_2.numbers(fit)
    assert numbers.keys() == expected.keys()
    for name, values in numbers.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-6, err_msg=name)
