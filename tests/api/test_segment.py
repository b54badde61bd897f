import numpy as np
import pytest
from click.testing import CliRunner
from media import blobs

import dask_surfcorr as sc
from dask_surfcorr._cli import main

CORE = np.where(np.hypot(*np.ogrid[-35:35, -40:40]) < 30, blobs((50, 70, 80)), -9)


def test_it_writes_the_voxels_that_the_run_measures(tmp_path, cluster):
    options = {"porosity": 0.3, "void": "below", "smoothing_sigma": 1, "voxel_size": "2um"}
    result = sc.correlate(CORE, r_max=2, **options)
    stored = sc.segment(CORE, tmp_path / "cut.zarr", client=cluster, **options)
    assert (stored.dtype, stored.voxel_size, stored.unit) == (np.uint8, (2, 2, 2), "um")
    assert (stored[...][CORE == -9] == 255).all()
    again = sc.correlate(stored, void=0, ignore=255, r_max=2)
    assert (again.porosity, again.sample_share) == (result.porosity, result.sample_share)


def test_several_phases_of_a_region_of_an_image(tmp_path):
    image, region = blobs((60, 70)), np.s_[5:50, 9:]
    options = {"phases": ["a", "b", "c"], "levels": [-0.5, 0.5], "region": region}
    stored = sc.segment(image, tmp_path / "cut.zarr", **options)
    np.testing.assert_array_equal(stored[...], np.digitize(image[region], [-0.5, 0.5]))


def test_nothing_is_replaced_unasked_and_no_input_ever(tmp_path):
    first, second = tmp_path / "first.zarr", tmp_path / "second.zarr"
    labels = sc.segment(CORE[0] > 0, first, mask=None)[...]
    sc.segment(first, second, void=1)
    for source, dest, options, message in (
        (first, second, {}, "exists"),
        (first, first, {"overwrite": True}, "first.zarr"),
        (labels, first, {"overwrite": True, "mask": first}, "first.zarr"),
    ):
        with pytest.raises(sc.InputError, match=message):
            sc.segment(source, dest, void=0, **options)
    np.testing.assert_array_equal(
        sc.segment(first, second, void=0, mask=None, overwrite=True)[...], labels
    )


def test_from_the_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", CORE)
    flags = ["scan.npy", "--level", "0", "--void", "below", "--mask", "none"]
    for command in (["segment", *flags, "cut.zarr"], ["preview", *flags, "-o", "cut.png"]):
        run = CliRunner().invoke(main, command)
        assert run.exit_code == 0, run.output
    np.testing.assert_array_equal(sc.open_volume("cut.zarr")[...], CORE > 0)
    assert (tmp_path / "cut.png").read_bytes().startswith(b"\x89PNG")
