"""Refusals, files, views and the command line, and directions together with other options."""

import json
import pickle

import numpy as np
import pytest
import xarray
from click.testing import CliRunner
from media import STORED, Tiled, assert_same, blobs

import dask_surfcorr as sc
from dask_surfcorr._cli import main

VOID = blobs((30, 26, 28), length=(1.5, 3, 2)) < 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"directions": "every"}, "Give 'auto', 'axes'"),
        ({"directions": []}, "Give 'auto', 'axes'"),
        ({"directions": [(1, 1)]}, "3 whole numbers"),
        ({"directions": [(0, 0, 0)]}, "not all 0"),
        ({"directions": [(0.6, 0.8, 0)]}, "whole numbers"),
        ({"directions": [(9, 1, 0)], "r_max": 5}, "beyond r_max"),
        ({"directions": "lattice", "method": "paper"}, "axes only"),
        ({"directions": "all", "r_max": 1000}, "at most 135"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(sc.InputError, match=cause):
        sc.plan(VOID, **options)


def test_what_was_not_measured_is_refused():
    result = sc.correlate(VOID, r_max=4)
    np.testing.assert_array_equal(result.along((0, -1, 0)).s2, result.along(1).s2)
    with pytest.raises(sc.InputError, match=r"directions=\[\(1, 1, 0\)\]"):
        result.along((1, 1, 0))
    with pytest.raises(sc.InputError, match="directions='all'"):
        sc.plot.planes(result)


def test_errors_of_all_lags_are_those_of_lines_or_unknown():
    every = sc.correlate(VOID, r_max=8, directions="all")
    lines = sc.correlate(VOID, r_max=8, directions=[(1, -2, 0)])
    for name in ("fss", "fsv", "s2"):
        errors = (each.along((1, -2, 0)).stderr(name) for each in (every, lines))
        np.testing.assert_allclose(*errors, rtol=0.05)
    assert np.isfinite(every.along((5, 1, 0)).s2).all()
    assert np.isnan(every.along((5, 1, 0)).stderr("s2")[1:]).all()


@pytest.mark.parametrize("directions", ["lattice", "all", [(1, -1, 0)]])
def test_files_and_checkpoints(directions, tmp_path):
    options = {"directions": directions, "r_max": 5, "extras": "chord_length", "voxel_size": "2um"}
    result = sc.correlate(VOID, checkpoint=tmp_path / "run", **options)
    result.save(tmp_path / "result.nc")
    stored = [sc.load_result(tmp_path / name) for name in ("result.nc", "run")]
    resumed = sc.correlate(VOID, checkpoint=tmp_path / "run", **options)
    line = result.along((1, -1, 0))
    for other in (*stored, resumed, pickle.loads(pickle.dumps(result))):
        assert_same(other, result, errors=False)
        np.testing.assert_array_equal(other.along((1, -1, 0)).fss, line.fss)
    with xarray.open_dataset(tmp_path / "result.nc") as file:
        np.testing.assert_array_equal(file.chord_length_along_1_m1_0, line.extras["chord_length"])
        np.testing.assert_array_equal(file.fabric_tensor, result.fabric.tensor)
    with pytest.raises(sc.InputError, match="directions was"):
        sc.correlate(VOID, checkpoint=tmp_path / "run", **options | {"directions": "axes"})


def test_a_result_from_the_first_release_has_a_fabric():
    result = sc.load_result(STORED / "result-v1.nc")
    z, y, x = np.indices(result.shape)
    again = sc.correlate((z * z + 2 * y * x + 5 * x) // 97 % 3 != 0, voxel_size=result.voxel_size)
    np.testing.assert_allclose(result.fabric.tensor, again.fabric.tensor, atol=1e-12)


@pytest.mark.parametrize("directions", ["lattice", "all"])
def test_precision_stops_early(directions):
    tile, options = blobs((310, 330), length=2) < 0, {"directions": directions, "r_max": 5}
    whole = sc.correlate(tile, boundary="periodic", **options)
    part = sc.correlate(Tiled(tile, (1000, 1000)), void=True, precision=0.05, **options)
    assert part.coverage < 0.5
    assert (abs(part.fss - whole.fss)[1:] < 4 * part.stderr("fss")[1:]).all()


def test_a_correction_for_blur_reaches_every_direction():
    disks = sc.models.overlapping_spheres((500, 500), radius=10, eta=0.8)
    grey = sc.models.scan(disks, blur=1.2, noise=0.01)
    options = {"level": "otsu", "void": "below", "blur": "auto", "r_max": 12}
    axes = sc.correlate(grey, **options)
    gain = axes.fsv[7] / axes.uncorrected.fsv[7]
    assert gain > 1.02
    for directions in ("lattice", "all"):
        result = sc.correlate(grey, directions=directions, **options)
        plain = result.uncorrected
        assert result.specific_surface == pytest.approx(axes.specific_surface)
        assert result.fsv[7] / plain.fsv[7] == pytest.approx(gain, rel=0.002)
        assert result.along((1, 1)).fsv[5] / plain.along((1, 1)).fsv[5] == pytest.approx(
            gain, rel=0.002
        )
        assert (result.along((1, 1)).systematic("s2") > 0).all()
    assert result.vector.s2.sel(lag0=3, lag1=0) == pytest.approx(result.along(0).s2[3])


def test_with_a_stored_map(tmp_path):
    options = {"r_max": 5, "map_block": 8}
    axes = sc.correlate(VOID, **options)
    every = sc.correlate(VOID, directions="all", map_store=tmp_path / "map.zarr", **options)
    np.testing.assert_allclose(every.maps.specific_surface, axes.maps.specific_surface, rtol=1e-6)


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("void.npy", VOID)

    def run(line):
        outcome = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert outcome.exit_code == 0, outcome.output
        return outcome.stdout

    start = "correlate void.npy --void 1 --r-max 5"
    found = json.loads(run(f"{start} --directions -1,1,0 --directions 0,1,2 --json"))
    assert [line["vector"] for line in found["oblique"]] == [[1, -1, 0], [0, 1, 2]]
    assert sum(found["fabric"]["values"]) == pytest.approx(1)
    assert "all directions" in run(f"{start} --directions all -o all.nc")
    for kind in ("planes", "pole-figure"):
        run(f"plot all.nc --kind {kind} --axis 1 -o {kind}.png --dpi 40")
        assert (tmp_path / f"{kind}.png").stat().st_size > 2000
