"""Runs in the background."""

import os
import subprocess
import sys
import time
from concurrent.futures import CancelledError
from pathlib import Path

import numpy as np
import pytest
from dask.utils import key_split
from media import Tiled, Watched, assert_same, blobs, codes, wait_until
from scipy import special

import dask_surfcorr as sc

VOLUME = (blobs((128, 128, 128), length=2) > 0).astype(np.uint8)
OPTIONS = {"void": 0, "r_max": 8, "task_memory": "1.2MB"}


@pytest.fixture(scope="module")
def expected():
    return sc.correlate(VOLUME, void=0, r_max=8)


def test_runs_share_a_cluster_and_name_their_samples(cluster, expected, tmp_path):
    for name in ("rock-1.npy", "other.npy"):
        np.save(tmp_path / name, VOLUME if name == "other.npy" else 1 - VOLUME)
    first = sc.submit(tmp_path / "rock-1.npy", client=cluster, **OPTIONS | {"void": 1})
    second = sc.submit(tmp_path / "other.npy", client=cluster, **OPTIONS)
    for run in (first, second):
        assert_same(run.result(), expected, rtol=0)
        assert (run.done(), run.coverage, run.cancel()) == (True, 1, False)
        assert run.partial().warnings == expected.warnings
    log = cluster.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.transition_log))
    assert {"measure rock_1.npy", "measure other.npy"} <= {key_split(entry[0]) for entry in log}


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_cancel_stops_the_reads_and_keeps_what_was_done(on_cluster, cluster, expected, tmp_path):
    source = Watched(VOLUME, tmp_path / "reads", delay=0.5, quick=25)
    options = OPTIONS | {"checkpoint": tmp_path / "c"}
    run = sc.submit(source, client=cluster if on_cluster else None, **options)
    wait_until(lambda: run.coverage > 0)
    with pytest.raises(TimeoutError):
        run.result(timeout=0.01)
    assert (run.done(), run.cancel(), run.done()) == (False, True, True)
    with pytest.raises(CancelledError):
        run.result()
    time.sleep(2)
    reads = source.reads()
    time.sleep(1.2)
    assert source.reads() == reads
    assert "cancelled" in repr(run)
    assert 0 < run.partial().coverage == run.coverage == sc.load_result(tmp_path / "c").coverage < 1
    assert "unfinished" in codes(run.partial())
    assert_same(sc.submit(VOLUME, **options).result(), expected, rtol=0)


def test_faulty_options_are_refused_at_once_and_faulty_data_by_result():
    with pytest.raises(sc.InputError, match="Did you mean r_max"):
        sc.submit(VOLUME, void=0, rmax=3)
    run = sc.submit(VOLUME, void=7)
    with pytest.raises(sc.InputError, match="labels seen"):
        run.result()
    assert run.partial() is None
    assert "failed" in repr(run)


def test_another_runs_checkpoint_is_never_shown(tmp_path):
    sc.correlate(VOLUME, checkpoint=tmp_path, **OPTIONS)
    run = sc.submit(1 - VOLUME, checkpoint=tmp_path, **OPTIONS)
    with pytest.raises(sc.InputError, match="other data"):
        run.result()
    assert (run.partial(), run.coverage) == (None, 0)


def test_a_partial_result_of_a_drifting_sample_has_honest_errors(monkeypatch):
    """The porosity climbs along the last axis, across which the tasks are cut."""
    from dask_surfcorr._slabs.schedules import Everything

    level = special.ndtri(np.linspace(0.15, 0.55, 256))
    void = np.tile(blobs((128, 128, 128), length=1), (2, 2, 2)) < level
    source, options = Tiled(void, chunks=(16, 16, 16)), {"r_max": 4, "task_memory": "2.5MB"}
    count = sc.plan(source, void=1, **options).tasks
    assert 12 <= count < 64  # fewer than the blocks
    monkeypatch.setattr(Everything, "round_ends", lambda self: [self.count // 4])
    results = [sc.correlate(source, void=1, seed=seed, **options) for seed in range(10)]
    assert all(0.15 < result.coverage < 0.35 for result in results)
    misses = np.array([result.porosity - void.mean() for result in results])
    assert abs(misses.mean()) < 0.02  # one end would be 0.15 off
    scores = abs(misses) / [result.stderr("porosity") for result in results]
    assert (scores < 2).sum() >= 9
    assert scores.max() < 3


def test_without_widgets_it_shows_text(monkeypatch):
    run = sc.submit(VOLUME[:20], void=0)
    run.result()
    assert "application/vnd.jupyter.widget-view+json" in run._repr_mimebundle_()
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    other = sc.submit(VOLUME[:20], void=0)
    other.result()
    assert other._repr_mimebundle_() == {
        "text/plain": "<Run of a NumPy array: finished, 100% measured>"
    }


def test_a_forgotten_run_does_not_hold_python_open():
    script = """
import time, numpy as np, dask_surfcorr as sc
from media import Tiled
source = Tiled(np.eye(8, dtype=bool)[None], (10240,) * 3)
run = sc.submit(source, void=1, task_memory="2GB")
while len(source.boxes) < 2:
    time.sleep(0.05)
"""
    paths = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        timeout=120,
    )
    assert (done.returncode, done.stderr) == (0, b"")
