"""Reads that run while the last one is measured."""

import threading
import weakref

import numpy as np
import pytest
import zarr
from loopback_http import serve
from media import assert_same, blobs, wait_until

import dask_surfcorr as sc
from dask_surfcorr._core.waiting import read_ahead
from dask_surfcorr._io.formats.zarr_array import ZarrArray


def test_the_next_read_starts_unasked_and_no_further_one():
    started, alive = [], weakref.WeakValueDictionary()

    def read(number):
        alive[number] = outcome = np.array([number])
        started.append(len(alive))
        return outcome

    reads = read_ahead(read, range(6), 1)
    for number in range(6):
        outcome = next(reads)
        wait_until(lambda number=number: len(started) == min(number + 2, 6), 10)
        assert outcome == [number]
        del outcome
    assert max(started) == 2
    assert next(reads, None) is None


def test_a_failure_comes_in_its_turn():
    reads = read_ahead(lambda number: 6 // number, [3, 2, 0, 1], 3)
    assert [next(reads), next(reads)] == [2, 3]
    with pytest.raises(ZeroDivisionError):
        next(reads)


@pytest.mark.parametrize("boundary", ["walls", "periodic"])
def test_a_distant_store_is_read_ahead_and_gives_the_same(tmp_path, monkeypatch, boundary):
    void, threads, read = blobs((150, 40, 50)) < 0, set(), ZarrArray.read
    zarr.create_array(tmp_path / "scan.zarr", data=void.view("u1"), chunks=(16, 40, 50))
    options = {"void": 1, "r_max": 9, "boundary": boundary}

    def noted(*arguments):
        threads.add(threading.current_thread().name.partition("_")[0])
        return read(*arguments)

    monkeypatch.setattr(ZarrArray, "read", noted)
    near = sc.correlate(tmp_path / "scan.zarr", **options)
    assert "surfcorr-read" not in threads
    with serve(tmp_path) as server:
        threads.clear()
        assert_same(sc.correlate(f"{server.url}/scan.zarr", **options), near, rtol=0)
    assert threads == {"surfcorr-read"}
