import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import h5py
import numpy as np
import pytest
import xarray
import zarr
from click.testing import CliRunner
from media import STORED, assert_same, blobs, codes

import dask_surfcorr as sc
from dask_surfcorr._cli import main
from dask_surfcorr._engine.checkpoint import Checkpoint
from dask_surfcorr._io.view import StoredVolume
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
    np.save(files / "scan4.npy", blobs((20, 20, 20)))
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


def run(words, code=0):
    outcome = CliRunner().invoke(main, words.split(), catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome.stdout


def test_the_commands(files, monkeypatch):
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


def test_a_frame_without_the_label_has_none_of_it():
    frames = np.stack(
        [np.where(np.arange(24)[:, None] < front, 2, VOID[0, :, 0]) for front in (0, 6)]
    )
    series = sc.correlate_many(frames, time="all", void=2, r_max=4)
    assert [result.porosity for result in series] == [0, 0.25]
    assert ["absent_phase" in codes(result) for result in series] == [True, False]
    with pytest.raises(sc.InputError, match="void=3 was not found"):
        sc.correlate_many(frames, time="all", void=3)


@pytest.mark.filterwarnings("ignore:1 of 3 scans")
def test_a_mended_scan_moves_the_common_level_for_all(tmp_path):
    names = [tmp_path / f"{name}.npy" for name in "abc"]
    options = {"porosity": 0.3, "void": "below", "r_max": 2, "common_level": True}
    for count in (2, 3, 3):
        for name, frame in zip(names[:count], FRAMES[:, 0], strict=False):
            np.save(name, frame)
        series = sc.correlate_many(names, checkpoint=tmp_path / "kept", **options)
        level = np.quantile(FRAMES[:count, 0], 0.3)
        assert [x.level for x in series] == pytest.approx([level] * count, abs=0.01)


def test_a_series_resumes_in_the_middle_of_a_stored_map(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    options = {"time": "all", "r_max": 4, "map_block": 4}
    stored = options | {"map_store": tmp_path / "maps", "checkpoint": tmp_path / "kept"}
    with monkeypatch.context() as patch:
        patch.setattr("dask_surfcorr._features.places.stored_map.write_chunk", interrupt)
        with pytest.raises(KeyboardInterrupt):
            sc.correlate_many(VOID[:2, 0], **stored)
    pairs = zip(*(sc.correlate_many(VOID[:2, 0], **x) for x in (stored, options)), strict=True)
    for one, other in pairs:
        np.testing.assert_allclose(one.maps.porosity, other.maps.porosity)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("20270101120001 20270101120002", (20270101120001, 20270101120002)),
        ("1 2.5", (1.0, 2.5)),
        ("1.1 1.10", ("1.1", "1.10")),
        ("007 8", ("007", "8")),
        ("0.5 9007199254740993", ("0.5", "9007199254740993")),
    ],
)
def test_the_command_rewrites_no_label(words, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", VOID[:2, 0])
    labels = [x for word in words.split() for x in ("--label", word)]
    command = ["correlate-many", "a.npy", "--time", "all", "--void", "1", "-o", "s.nc", *labels]
    lines = CliRunner().invoke(main, command).stdout.splitlines()
    assert [line.split()[0] for line in lines[1:]] == words.split()
    assert sc.load_series("s.nc").labels == expected


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems allow only Unicode names.")
def test_file_names_that_are_no_unicode_are_saved(tmp_path):
    for name in (b"5\xb5m.npy", b"5\xe5m.npy"):
        np.save(tmp_path / os.fsdecode(name), VOID[0, 0])
    series = sc.correlate_many(tmp_path / "*.npy", void=1)
    for ending in ("nc", "csv", "json"):
        series.save(tmp_path / f"s.{ending}")
        series[0].save(tmp_path / f"one.{ending}")
    assert sc.load_series(tmp_path / "s.nc").labels == (r"5\xb5m", r"5\xe5m")


THREE = np.digitize(FRAMES[:2, 0], [-0.3, 0.6]).astype("u1")
NAMED = {"pore": 0, "oil/gas": 1, "rock": 2}


@pytest.mark.parametrize(
    ("frames", "options", "one", "dimension"),
    [
        (THREE, {"phases": NAMED}, sc.correlate_phases, "phase"),
        (FRAMES[:2, 0], {"phases": [*NAMED], "levels": "otsu"}, sc.correlate_phases, "phase"),
        (FRAMES[:2, 0], {"levels": [-0.3, 0.6], "void": "below"}, sc.sweep, "level"),
        (FRAMES[:2, 0], {"levels": ["otsu"], "void": "below"}, sc.sweep, "asked_level"),
    ],
)
def test_phases_and_levels_add_a_dimension(frames, options, one, dimension, tmp_path):
    series = sc.correlate_many(frames, time="all", r_max=4, **options)
    for ending in ("nc", "csv", "json"):
        series.save(tmp_path / f"s.{ending}")
    loaded = sc.load_series(tmp_path / "s.nc")
    table = loaded.to_xarray()
    assert table.identical(series.to_xarray())
    assert table.fss.dims == ("time", dimension, "r")
    for time_, frame in enumerate(frames):
        alone = one(frame, r_max=4, **options)
        assert type(loaded[time_]) is type(alone)
        for at, part in enumerate(table[dimension].values.tolist()):
            result = alone[part if dimension == "phase" else at]
            assert_same(loaded.pick(part)[time_], result)
            np.testing.assert_array_equal(table.s2[time_, at], result.s2)
            assert loaded.to_dataframe().porosity[time_, part] == result.porosity
            assert result.profile(0, 99).porosity.item() == pytest.approx(result.porosity)
        if dimension == "phase":
            assert table.area_with_rock[time_, 1] == alone.area("oil/gas", "rock")
    assert len(loaded.plot().axes[0].lines) == table.sizes[dimension]


def test_common_levels_between_phases():
    options = {"phases": [*NAMED], "levels": "otsu", "r_max": 2}
    series = sc.correlate_many(FRAMES[:2, 0], time="all", common_level=True, **options)
    together = sc.correlate_phases(np.concatenate(FRAMES[:2, 0]), **options)
    assert series[0].levels == series[1].levels == pytest.approx(together.levels)


def test_the_plan_of_a_series_is_that_of_all_its_scans(files, monkeypatch):
    with dask.config.set(num_workers=1):  # as each of them is one task
        one = sc.plan(files / "scan1.npy", void=1)
    listed = sorted(files.glob("*.npy"))
    for planned in (sc.plan(listed, void=1), sc.plan(files / "*.npy", many=True, void=1)):
        assert (planned.tasks, planned.bytes_read) == (4, 4 * one.bytes_read)
    assert "gone cannot be" in sc.plan([*listed, files / "gone.npy"], void=1).notes[-1]
    monkeypatch.chdir(files)
    np.save("frames.npy", VOID)
    for words, tasks in (("scan1.npy scan2.npy", 2), ("frames.npy --time 1:", 3)):
        outcome = CliRunner().invoke(main, f"plan {words} --void 1 --json".split())
        assert json.loads(outcome.stdout)["tasks"] == tasks


def test_a_small_scan_is_decoded_once(tmp_path, monkeypatch):
    def counted(self, box, missing=None):
        read.append(math.prod(side.stop - side.start for side in box))
        return original(self, box, missing)

    read, original = [], StoredVolume.read
    zarr.create_array(tmp_path / "a.zarr", data=FRAMES[:2], chunks=(1, *FRAMES[0].shape))
    monkeypatch.setattr(StoredVolume, "read", counted)
    sc.correlate_many(tmp_path / "a.zarr", time="all", level="otsu", void="below", r_max=2)
    assert read == [FRAMES[0].size] * 2


def test_only_the_frames_that_are_taken_count():
    endless = np.broadcast_to(VOID[0, 0], (10**9, *VOID[0, 0].shape))
    assert sc.correlate_many(endless, time=[10**8]).labels == (10**8,)
    with pytest.raises(sc.InputError, match="a series holds 100,000"):
        sc.correlate_many(endless, time="all")


def test_phases_and_sweeps_in_the_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", THREE)
    run("correlate-many a.npy --time all --phase a=0 --phase b=1 --phase c=2 -o p.nc")
    run("correlate-many a.npy --time all --void below --levels 0.5 1.5 -o s.nc")
    shares = [np.diff((label == THREE).mean((1, 2))).item() for label in (0, 2)]
    found = json.loads(run("compare p.nc:0 p.nc:1 --json"))["difference"]
    assert [found["fraction a"], found["fraction c"]] == pytest.approx(shares)
    found = json.loads(run("compare s.nc:0:0 s.nc:1:0 --json"))["difference"]
    assert found["porosity"] == pytest.approx(shares[0])
    run("compare s.nc:0 s.nc:1", 2)
    run("plot p.nc --phase b --kind trend --dpi 30 -o b.png")
