"""A result comes from one set of data, whatever happens to the files."""

import os
import shutil

import dask.array
import numpy as np
import pytest
import xarray
import zarr
from loopback_http import serve
from media import assert_same, blobs

import dask_surfcorr as sc
from dask_surfcorr._curves import measuring as stage

VOLUME = (blobs((96, 96, 96), length=2) > 0).astype(np.uint8)
OPTIONS = {"void": 0, "r_max": 6, "task_memory": "1.2MB"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def expected():
    return sc.correlate(VOLUME, void=0, r_max=6)


@pytest.fixture
def tasks(monkeypatch):
    """The boxes that are measured. `tasks.after` is called at the end of each."""

    class Log(list):
        after = staticmethod(lambda: None)

    def logged(context, task):
        sums = measure(context, task)
        log.append(task.box)
        log.after()
        return sums

    log, measure = Log(), stage.measure
    monkeypatch.setattr(stage, "measure", logged)
    return log


def one_voxel_changed():
    changed = VOLUME.copy()
    changed[3, 90, 2] ^= 1
    return changed


def save(name, voxels):
    if name.endswith(".npy"):
        np.save(name, voxels)
    else:
        zarr.create_array(name, data=voxels, chunks=(16, 16, 16), overwrite=True)
    return name


def test_each_choice_is_compared_and_recorded():
    pair = xarray.DataArray(np.stack([VOLUME] * 2), dims=("time", "z", "y", "x"))
    xarray.Dataset({"a": pair, "b": pair}).to_zarr("s.zarr", consolidated=False)

    def run(**choices):
        return sc.correlate(sc.open_volume("s.zarr", **choices), checkpoint="c", void=0)

    run(dataset="a", time=0).save("r.nc")
    first = sc.load_result("r.nc")
    assert [first.options[key] for key in ("dataset", "time", "channel")] == ["a", 0, None]
    assert "s.zarr/a (time 0)" in repr(first)
    with pytest.raises(sc.InputError, match="time was 0, and is now 1"):
        run(dataset="a", time=1)
    with pytest.raises(sc.InputError, match="dataset was a, and is now b"):
        run(dataset="b", time=0)


@pytest.mark.parametrize("moved", [False, True])
@pytest.mark.parametrize("kind", ["npy", "zarr"])
def test_one_changed_voxel_is_seen(kind, moved):
    sc.correlate(save(f"a.{kind}", VOLUME), checkpoint="c", **OPTIONS)
    other = save(f"b.{kind}" if moved else f"a.{kind}", one_voxel_changed())
    with pytest.raises(sc.InputError, match="other data"):
        sc.correlate(other, checkpoint="c", **OPTIONS)


def test_a_changed_array_or_mask_is_seen():
    mask = save("mask.npy", np.ones_like(VOLUME))
    sc.correlate(VOLUME, mask=mask, checkpoint="c", **OPTIONS)
    with pytest.raises(sc.InputError, match="other data"):
        sc.correlate(one_voxel_changed(), mask=mask, checkpoint="c", **OPTIONS)
    save(mask, (one_voxel_changed() == VOLUME).astype(np.uint8))
    with pytest.raises(sc.InputError, match="other data"):
        sc.correlate(VOLUME, mask=mask, checkpoint="c", **OPTIONS)


@pytest.mark.parametrize("copy", [shutil.copy, shutil.copy2])
def test_a_copy_resumes(copy, expected, tasks, monkeypatch):
    sc.correlate(save("a.zarr", VOLUME), checkpoint="c", **OPTIONS)
    shutil.copytree("a.zarr", "b.zarr", copy_function=copy)
    tasks.clear()
    if copy is shutil.copy2:  # it keeps the times, so nothing needs comparing
        monkeypatch.delattr("dask_surfcorr._slabs.sample.Sample.still_holds")
    assert_same(sc.correlate("b.zarr", checkpoint="c", **OPTIONS), expected, rtol=0)
    assert not tasks


def test_a_copy_in_other_chunks_resumes(expected, tasks):
    sc.correlate(save("a.zarr", VOLUME), checkpoint="c", **OPTIONS)
    zarr.create_array("b.zarr", data=VOLUME, chunks=(7, 50, 23))
    tasks.clear()
    assert_same(sc.correlate("b.zarr", checkpoint="c", **OPTIONS), expected, rtol=0)
    assert not tasks


@pytest.mark.parametrize("missing_chunks", ["error", "fill"])
def test_a_chunk_that_is_copied_back(missing_chunks, expected):
    """A run that stopped at the hole goes on. One that filled it is out of date."""
    options = OPTIONS | {"checkpoint": "c", "missing_chunks": missing_chunks}
    shutil.move(save("a.zarr", VOLUME) + "/c/0/5/0", "aside")
    if missing_chunks == "error":
        with pytest.raises(sc.InputError, match="0/5/0"):
            sc.correlate("a.zarr", **options)
    else:
        sc.correlate("a.zarr", **options)
    shutil.move("aside", "a.zarr/c/0/5/0")
    if missing_chunks == "error":
        assert_same(sc.correlate("a.zarr", **options), expected, rtol=0)
    else:
        with pytest.raises(sc.InputError, match="other data"):
            sc.correlate("a.zarr", **options)


def test_a_file_that_is_replaced_in_mid_run(tasks):
    tasks.after = lambda: len(tasks) == 2 and shutil.move(save("new.npy", 1 - VOLUME), "a.npy")
    with pytest.raises(sc.InputError, match=r"another file at .*a\.npy"):
        sc.correlate(save("a.npy", VOLUME), **OPTIONS)


def test_one_chunk_that_is_rewritten_in_mid_run(tasks):
    def rewrite():
        zarr.open_array("a.zarr")[3, 90, 2] = 7

    tasks.after = lambda: len(tasks) == 2 and rewrite()
    with pytest.raises(sc.InputError, match="c/0/5/0 changed during the run"):
        sc.correlate(save("a.zarr", VOLUME), **OPTIONS)


def test_another_file_at_the_same_path_on_one_worker(own_cluster, tmp_path):
    """/proc/self/cwd is a path that means something else to each process."""
    if not os.path.isdir("/proc/self/cwd"):  # noqa: PTH112
        pytest.skip("needs Linux's /proc")
    (tmp_path / "other").mkdir()
    save("a.npy", VOLUME)
    save("other/a.npy", one_voxel_changed())
    for worker, place in zip(own_cluster.nthreads(), (tmp_path, tmp_path / "other"), strict=True):
        own_cluster.run(os.chdir, place, workers=[worker])
    with pytest.raises(sc.InputError, match="another file"):
        sc.correlate("/proc/self/cwd/a.npy", **OPTIONS)
    with pytest.warns(RuntimeWarning, match="another file"):  # each worker is dealt a scan
        sc.correlate_many(["/proc/self/cwd/a.npy"] * 2, void=0, r_max=2)
    with pytest.raises(sc.InputError, match="does not see the map_store"):
        sc.submit(VOLUME, void=0, map_block=8, map_store="/proc/self/cwd/m.zarr").result()


@pytest.mark.parametrize("way", ["http", "dask", "xarray", "lazy xarray"])
def test_a_rewritten_chunk_is_seen_however_the_store_is_reached(way, tmp_path):
    group = zarr.open_group("s.zarr", mode="w")
    array = group.create_array("a", data=VOLUME, chunks=(48,) * 3, dimension_names=[*"zyx"])
    with serve(tmp_path) as server:

        def run():
            if way == "http":
                source = f"{server.url}/s.zarr/a"
            elif way == "dask":
                source = dask.array.from_zarr("s.zarr/a")
            else:
                chunks = {} if way == "xarray" else None
                source = xarray.open_zarr("s.zarr", consolidated=False, chunks=chunks).a
            return sc.correlate(source, void=0, r_max=2, checkpoint="c")

        assert run().porosity == run().porosity
        array[3, 90, 2] ^= 1
        with pytest.raises(sc.InputError, match="other data"):
            run()
