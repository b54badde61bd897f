"""Every output of every command and function, pointed at every kind of input."""

from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from click.testing import CliRunner
from PIL import Image

import dask_surfcorr as sc
from dask_surfcorr._cli import main

LABELS = (np.indices((24,) * 3).sum(0) // 5 % 2).astype("u1")
# A source, its mask, and a file of the two that has an ending which we write.
VICTIMS = [
    ("scan.nc", None, "scan.nc"),
    ("scan.nc", None, "link.nc"),
    ("scan.zarr", "mask.nc", "mask.nc"),
    ("scan.zarr", None, "scan.zarr/zarr.json"),
    ("scan.zarr", None, "scan.zarr/c/new.json"),
    ("scan.nc", "mask.zarr", "mask.zarr/zarr.json"),
    ("slices", None, "slices/s03.png"),
    ("slices/s*.png", None, "slices/s03.png"),
    ("scan.zarr", "mask.png", "mask.png"),
]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, voxels in (("scan", LABELS), ("mask", np.ones_like(LABELS))):
        zarr.create_array(f"{name}.zarr", data=voxels)
        xarray.Dataset({"tomo": (tuple("zyx"), voxels)}).to_netcdf(f"{name}.nc", engine="h5netcdf")
    Path("link.nc").symlink_to("scan.nc")
    Path("slices").mkdir()
    for number, plane in enumerate(LABELS):
        Image.fromarray(plane).save(f"slices/s{number:02}.png")
    Image.fromarray(np.ones_like(LABELS[0])).save("mask.png")


@pytest.mark.parametrize(("source", "mask", "victim"), VICTIMS)
def test_no_command_writes_on_what_was_read(source, mask, victim):
    sc.correlate(source, void=0, mask=mask).save("result.nc")
    run, before = f"{source} --mask {mask}" if mask else source, contents()
    for command in (
        f"correlate {run} --void 0 -o",
        f"correlate {run} --void 0 --map-block 8 --map-store",
        f"correlate {run} --void 0 --checkpoint",
        f"phases {run} --phase a=0 --phase b=1 -o",
        f"sweep {run} --levels 0.5 --void below -o",
        f"correlate-many {run} --void 0 -o",
        "plot result.nc -o",
        "report result.nc -o",
        "compare result.nc result.nc -o",
        *([] if mask else [f"convert {source} --overwrite"]),
    ):
        outcome = CliRunner().invoke(main, [*command.split(), victim])
        assert (outcome.exit_code, contents() == before) == (2, True), command


@pytest.mark.parametrize(("source", "mask", "victim"), VICTIMS)
def test_no_function_writes_on_what_was_read(source, mask, victim):
    result = sc.correlate(source, void=0, mask=mask)
    result.save("result.nc")
    before = contents()
    for made in (
        result,
        sc.load_result("result.nc"),
        sc.compare(result, result),
        sc.correlate_phases(source, {"a": 0, "b": 1}, mask=mask),
        sc.correlate_many([source], void=0, mask=mask),
    ):
        with pytest.raises(sc.InputError):
            made.save(victim)
    assert contents() == before


@pytest.mark.parametrize("victim", ["scan.nc", "scan.zarr/zarr.json"])
def test_a_scan_that_came_as_an_array_is_kept_too(victim):
    before = contents()
    with pytest.raises(sc.InputError, match="did not write"):
        sc.correlate(LABELS, void=0).save(victim)
    assert contents() == before


def test_our_own_outputs_may_be_replaced():
    for name in 2 * ["result.nc", "result.json", "slices/result.csv"]:
        sc.correlate("slices", void=0).save(name)
    assert sc.load_result("result.nc").porosity == (LABELS == 0).mean()


@pytest.mark.parametrize("name", ["surfcorr-scan.npz", f"surfcorr-{'0' * 32}.npz"])
def test_a_checkpoint_deletes_only_its_own_pieces(name):
    np.savez(name, LABELS)
    before = contents()
    sc.correlate("scan.zarr", void=0, checkpoint=".")
    sc.correlate_many(["scan.zarr"], void=0, checkpoint=".")
    assert before.items() <= contents().items()


def test_the_demo_keeps_a_store_that_it_did_not_write():
    Path("scan.zarr").rename("demo-spheres.zarr")
    before = contents()
    assert CliRunner().invoke(main, ["demo", "-o", "."]).exit_code == 2
    assert contents() == before
