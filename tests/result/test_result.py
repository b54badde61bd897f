import csv
import dataclasses
import json
import pickle
import shutil

import h5py
import numpy as np
import pytest
import xarray
from media import STORED, assert_same, blobs, spheres

import dask_surfcorr as sc
from dask_surfcorr._result.text import with_error


def stored_volume():
    """What the files in data/ were made from. It needs no random numbers, which may change."""
    z, y, x = np.indices((24, 30, 36))
    return ((z * z + 2 * y * x + 5 * x) // 97 % 3 == 0).astype(np.uint8)


@pytest.fixture(scope="module")
def result():
    options = {"voxel_size": (2, 1, 1), "unit": "um", "extras": ["fsvv", "lineal_path"]}
    return sc.correlate(
        blobs((30, 40, 50), length=0.5), level="otsu", void="below", r_max=9, **options
    )


def test_it_cannot_be_changed(result):
    with pytest.raises(AttributeError):
        result.porosity = 1
    with pytest.raises(TypeError):
        result.options["r_max"] = 1
    for array in (result.fss, result.along(0).s2, result.extras["fsvv"], result.blocks.porosity):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.350824, 0.009, "0.3508 ± 0.0090"),
        (0.137881, 9.5e-5, "0.137881 ± 0.000095"),
        (16198.4, 137.8, "16200 ± 140"),
        (5.386e-11, 3.6e-12, "(5.39 ± 0.36)e-11"),
        (0.5, np.nan, "0.5"),
    ],
)
def test_a_value_is_rounded_like_its_error(value, error, text):
    assert with_error(value, error) == text


def test_unknown_names_are_refused(result):
    with pytest.raises(sc.InputError, match="specific_surface"):
        result.stderr("s")
    with pytest.raises(sc.InputError, match=r"\[0, 1, 2\]"):
        result.along(3)


@pytest.mark.parametrize("through", ["file", "pickle"])
def test_it_comes_back_whole(result, tmp_path, through):
    result.save(tmp_path / "r.nc")
    back = (
        sc.load_result(tmp_path / "r.nc")
        if through == "file"
        else pickle.loads(pickle.dumps(result))
    )
    assert_same(back, result, rtol=0)
    assert result.warnings
    for name in ("warnings", "options", "level", "unit", "coverage", "software_version", "source"):
        assert getattr(back, name) == getattr(result, name)
    xarray.testing.assert_identical(back.to_xarray(), result.to_xarray())


def test_xarray_reads_the_file(result, tmp_path):
    result.save(tmp_path / "r.nc")
    with xarray.open_dataset(tmp_path / "r.nc") as dataset:
        np.testing.assert_array_equal(dataset.fss_axis0, result.along(0).fss)
        assert (dataset.fss.units, dataset.format_version) == ("um-2", 3)


def test_format_version_1_opens():
    result = sc.load_result(STORED / "result-v1.nc")
    void = stored_volume() == 0
    assert (result.porosity, result.unit, result.options["r_max"]) == (void.mean(), "um", 6)
    assert result.along(2).s2[5] == (void[..., 5:] & void[..., :-5]).mean()
    with xarray.open_dataset(STORED / "result-v1.nc") as written:
        xarray.testing.assert_allclose(result.to_xarray()[list(written)], written, rtol=1e-12)
        assert result.to_xarray().warnings == written.warnings


@pytest.mark.parametrize("name", ["result-v2.nc", "result-v2-grey.nc"])
def test_format_version_2_opens(name):
    result, void = sc.load_result(STORED / name), stored_volume() == 0
    assert result.porosity == void.mean()
    assert result.along(2).s2[2] == pytest.approx((void[..., 2:] & void[..., :-2]).mean())
    with xarray.open_dataset(STORED / name) as written:
        assert written.format_version == 2
        xarray.testing.assert_allclose(result.to_xarray()[list(written)], written, rtol=1e-9)


def test_phases_of_version_2_open():
    found, labels = sc.load_result(STORED / "result-v2-phases.nc"), stored_volume()
    labels[:, :, 18:] *= 2
    assert [found.fraction(name) for name in "abc"] == [(labels == n).mean() for n in range(3)]
    assert found.area("a", "c") > found.area("b", "c") > 0


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_of_each_version_resumes(version, tmp_path):
    shutil.copytree(STORED / f"checkpoint-v{version}", tmp_path / "c")
    assert 0 < sc.load_result(tmp_path / "c").coverage < 1
    resumed = sc.correlate(stored_volume(), void=0, r_max=6, checkpoint=tmp_path / "c")
    assert_same(resumed, sc.correlate(stored_volume(), void=0, r_max=6), rtol=0)


def test_files_that_are_no_result(result, tmp_path):
    path = tmp_path / "r.nc"
    with pytest.raises(sc.InputError, match="no file"):
        sc.load_result(path)
    result.save(path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(sc.InputError, match="Upgrade"):
        sc.load_result(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(sc.InputError, match="not a whole result"):
        sc.load_result(path)


def test_a_failed_save_leaves_the_old_file(result, tmp_path, monkeypatch):
    (tmp_path / "r.nc").write_text("old")

    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(sc.InputError, match="No space"):
        result.save(tmp_path / "r.nc")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("r.nc", "old")]


def test_exports(result, tmp_path):
    for name in ("r.csv", "r.json"):
        result.save(tmp_path / name)
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    np.testing.assert_array_equal([float(row["fss"]) for row in rows], result.fss)
    plain = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert plain["fss"] == [None, *result.fss[1:]]
    assert plain["stderr"]["porosity"] == result.stderr("porosity")


def test_text_from_a_file_stays_text(result, tmp_path):
    hostile = '=1+1,"<script>alert(1)</script>'
    odd = sc.Result._of(
        result._sums, dataclasses.replace(result._provenance, unit=hostile, source=hostile)
    )
    odd.save(tmp_path / "r.csv")
    assert (
        next(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))["unit"] == "'" + hostile
    )
    assert "<script>" not in odd._repr_html_()


def test_blocks_and_the_jackknife_against_plain_means():
    void = blobs((60, 60, 60)) < 0.3
    result = sc.correlate(void, r_max=5)
    means = void.reshape(3, 20, 3, 20, 3, 20).mean((1, 3, 5))
    np.testing.assert_allclose(result.blocks.porosity, means)
    assert result.blocks.specific_surface.mean() == pytest.approx(result.specific_surface, rel=0.01)
    error = means.std(ddof=1) / np.sqrt(27)
    about = dataclasses.replace(result._provenance, correlated_blocks=False)
    plain = sc.Result._of(result._sums, about)
    assert plain.jackknife(lambda c: 3 * c.porosity) == pytest.approx((3 * void.mean(), 3 * error))
    assert error < result.stderr("porosity") < 1.3 * error


@pytest.mark.parametrize(("side", "radius", "boundary"), [(128, 5, "periodic"), (160, 8, "walls")])
def test_error_bars_match_the_scatter_between_seeds(side, radius, boundary):
    options = {"void": 0, "r_max": 4 * radius, "boundary": boundary}
    results = [sc.correlate(spheres(side, radius, seed), **options) for seed in range(100)]
    for name in ("porosity", "specific_surface", "fss", "fsv", "s2"):
        scatter = np.std([getattr(result, name) for result in results], axis=0, ddof=1)
        reported = np.mean([result.stderr(name) for result in results], axis=0)
        print(f"{name}: reported error over scatter {np.nanmedian(reported / scatter):.2f}")
        assert np.nanmedian(reported / scatter) == pytest.approx(1.025, abs=0.125), name
