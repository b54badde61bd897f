import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from click.testing import CliRunner
from media import STORED, assert_same, blobs

import dask_surfcorr as sc
from dask_surfcorr._cli import main
from dask_surfcorr._engine.checkpoint import Checkpoint
from dask_surfcorr._study import running

FRAMES = np.stack([blobs((24, 26, 28), seed, 1 + seed / 4) + seed / 5 for seed in range(4)])
VOID, TIMES = FRAMES < 0, [0.0, 1.5, 4.0, 9.0]
SERIES = STORED / "series-v1.nc"


def labelled(values):
    coords = {"time": ("time", TIMES, {"units": "min"})}
    return xarray.DataArray(values.astype("u1"), coords, ("time", "z", "y", "x"), "scan")


@pytest.fixture
def files(tmp_path):
    for number, void in zip((1, 2, 10, 11), VOID, strict=True):
        np.save(tmp_path / f"scan{number}.npy", void.astype("u1"))
    return tmp_path


def assert_frames(series):
    assert len(series) == len(VOID)
    for result, void in zip(series, VOID, strict=True):
        assert_same(result, sc.correlate(void, r_max=4))


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("kind", ["numpy", "xarray", "dask", "zarr", "netcdf"])
def test_frames_have_their_times(kind, tmp_path):
    source = {"numpy": VOID, "dask": labelled(VOID).chunk(time=1)}.get(kind, labelled(VOID))
    if kind == "zarr":
        source.to_zarr(source := tmp_path / "a.zarr")
    elif kind == "netcdf":
        source.to_netcdf(source := tmp_path / "a.nc", engine="h5netcdf")
    assert_frames(series := sc.correlate_many(source, time="all", void=1, r_max=4))
    expected = ([0, 1, 2, 3], None) if kind == "numpy" else (TIMES, "min")
    assert (list(series.labels), series.label_unit) == expected
    assert series.to_dataframe().porosity.tolist() == VOID.mean((1, 2, 3)).tolist()


@pytest.mark.parametrize("small", [running.SMALL, 0])
def test_a_bad_scan_loses_no_other_and_each_has_a_checkpoint(files, small, monkeypatch):
    monkeypatch.setattr(running, "SMALL", small)
    monkeypatch.setattr(running, "SMALL_AMONG_MANY", small)
    (files / "scan3.npy").write_bytes(b"cut off")
    np.save(files / "scan4.npy", np.full((9, 9, 9), 7, "u1"))
    options = {"void": 1, "r_max": 4, "checkpoint": files / "kept"}
    with pytest.warns(RuntimeWarning, match="2 of 6 scans"):
        series = sc.correlate_many(files / "scan*.npy", **options)
    assert series.labels == ("scan1", "scan2", "scan10", "scan11")
    assert list(series.failures) == ["scan3", "scan4"]
    assert_frames(series)
    (folder,) = (files / "kept").glob("scan10-*")
    assert_same(sc.load_result(folder), series["scan10"])
    np.save(files / "scan2.npy", VOID[0].astype("u1"))
    with pytest.warns(RuntimeWarning, match="3 of 6 scans"):
        assert "other data" in sc.correlate_many(files / "scan*.npy", **options).failures["scan2"]


def test_a_common_level_is_that_of_all_the_values():
    options = {"time": "all", "porosity": 0.3, "void": "below", "r_max": 2}
    series = sc.correlate_many(FRAMES[:, 0], common_level=True, **options)
    (level,) = {result.level for result in series}
    assert level == pytest.approx(np.quantile(FRAMES[:, 0], 0.3), abs=0.01)
    own = sc.correlate_many(FRAMES[:, 0], **options).to_dataframe().porosity
    assert own.tolist() == pytest.approx([0.3] * 4, abs=0.01)


@pytest.mark.parametrize(
    ("sources", "options", "words"),
    [
        (VOID, {}, "time='all'"),
        ("scan.zarr", {}, "is one source"),
        ("no/such*.tif", {}, "Nothing matches"),
        ([], {}, "no scan"),
        (VOID[0, 0], {"time": "all"}, "no time axis"),
        (VOID, {"time": [9]}, "no frame 9"),
        (list(VOID), {"labels": "abcd"}, "labels for 4"),
        (list(VOID), {"labels": [1, 1, 2, 3]}, "Two scans"),
        (list(VOID), {"common_level": True}, "needs a level"),
        (list(VOID), {"r_max": -1}, "No scan could be measured"),
    ],
)
def test_refusals(sources, options, words):
    with pytest.raises(sc.InputError, match=words):
        sc.correlate_many(sources, **options)


def test_a_series_is_saved_whole_and_in_one_unit(tmp_path):
    def sized(size, unit):
        return xarray.DataArray(VOID[0], attrs={"voxel_size": size, "unit": unit})

    sources = {"=µm": sized(2, "um"), "mm": sized(0.002, "mm")}
    options = {"void": 1, "r_max": 4, "map_block": 8, "extras": ["lineal_path", "pore_size"]}
    series = sc.correlate_many(sources, **options)
    for ending in ("nc", "csv", "json"):
        series.save(tmp_path / f"s.{ending}")
    loaded = sc.load_series(tmp_path / "s.nc")
    assert loaded.to_xarray().identical(series.to_xarray())
    assert loaded["mm"].maps.identical(series[1].maps)
    with xarray.open_dataset(tmp_path / "s.nc", engine="h5netcdf") as table:
        for name in ("specific_surface", "mean_size", "fss_stderr", "pore_size"):
            np.testing.assert_allclose(*table[name], err_msg=name)
    assert (tmp_path / "s.csv").read_text("utf-8").splitlines()[1].startswith("'=µm,")
    assert json.loads((tmp_path / "s.json").read_text())["labels"] == ["=µm", "mm"]
    with pytest.raises(sc.InputError, match="load_series"):
        sc.load_result(tmp_path / "s.nc")
    with h5py.File(tmp_path / "s.nc", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(sc.InputError, match="Upgrade"):
        sc.load_series(tmp_path / "s.nc")


def test_version_1_opens_whole():
    """The file is of two images of stripes, 2 and 4 wide in 8, and a scan that was missing."""
    series = sc.load_series(SERIES)
    assert (series.labels, list(series.failures)) == (("thin", "thick"), ["lost"])
    assert [result.porosity for result in series] == [0.25, 0.5]
    with xarray.open_dataset(SERIES, engine="h5netcdf") as written:
        for name in ("specific_surface", "porosity_stderr", "fss", "s2_stderr"):
            np.testing.assert_allclose(series.to_xarray()[name], written[name], 1e-9, 1e-12)


def test_a_cluster_takes_small_scans_and_large_ones(files, monkeypatch):
    from distributed import Client, LocalCluster

    options = {"void": 1, "r_max": 4, "preprocess": lambda block: block * 1}
    place = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, processes=False, **place) as cluster, Client(cluster):
        assert_frames(sc.correlate_many(files / "*.npy", checkpoint=files / "kept", **options))
        monkeypatch.setattr(running, "SMALL", 0)
        assert_frames(sc.correlate_many(list(VOID), **options))


@pytest.mark.skipif(sys.platform == "win32", reason="It has no SIGKILL.")
def test_the_command_resumes_after_a_kill(tmp_path, monkeypatch):
    frames = np.tile(VOID[:, 0], (15, 1, 1))
    np.save(tmp_path / "frames.npy", frames)
    (tmp_path / "f.py").write_text(
        "import os, time\n"
        "def slow(block):\n"
        "    time.sleep(float(os.environ.get('PAUSE', 0)))\n"
        "    return block\n"
    )
    monkeypatch.chdir(tmp_path)
    words = "correlate-many frames.npy --time all --void 1 --checkpoint kept --preprocess f.py:slow"

    def finished():
        """The last piece of each frame that is whole."""
        stages = {f: Checkpoint(f).load().passes.get("measure") for f in tmp_path.glob("kept/*/")}
        whole = {f: s for f, s in stages.items() if s and s.finished and len(s.sizes) == 1}
        return {folder / name for folder, stage in whole.items() for name in stage.sizes}

    monkeypatch.setenv("PAUSE", "0.03")
    with subprocess.Popen([sys.executable, "-m", "dask_surfcorr", *words.split()]) as process:
        while len(finished()) < 4 and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    kept = finished()
    assert 4 <= len(kept) < len(frames)
    monkeypatch.delenv("PAUSE")
    outcome = CliRunner().invoke(main, [*words.split(), "-o", "all.nc"])
    assert outcome.exit_code == 0, outcome.output
    assert kept < set(tmp_path.glob("kept/*/*.npz"))  # none was measured again
    assert [x.porosity for x in sc.load_series("all.nc")] == frames.mean((1, 2)).tolist()


def test_the_commands(files, monkeypatch):
    def run(words, code=0):
        outcome = CliRunner().invoke(main, words.split(), catch_exceptions=False)
        assert outcome.exit_code == code, outcome.output
        return outcome.stdout

    monkeypatch.chdir(files)
    np.save("grey.npy", FRAMES[0])
    table = run("correlate-many scan1.npy scan2.npy gone.npy --void 1 --map-block 8 -o s.nc", 1)
    assert "Failed (gone)" in table
    found = json.loads(run("compare s.nc:0 s.nc:-1 --json -o c.html"))
    assert found["difference"]["porosity"] == pytest.approx(VOID[1].mean() - VOID[0].mean())
    run("sweep grey.npy --void below --levels -0.5 0 0.5 -o levels.nc")
    assert sc.load_series("levels.nc").labels == (-0.5, 0, 0.5)
    run("plot levels.nc --kind trend --width single -o trend.pdf")
    run("plot s.nc:1 --kind maps --index 0 --dpi 30 -o map.png")
    run("report s.nc -o s.html")
    assert "gone failed" in Path("s.html").read_text("utf-8")
