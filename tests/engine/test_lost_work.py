"""Runs that share a checkpoint, wait, or end badly, and what is left of them."""

import errno
import itertools
import os
import shlex
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import psutil
import pytest
from click.testing import CliRunner
from distributed import Client
from distributed.core import Status
from media import STORED, Tiled, Watched, assert_same, blobs, codes, wait_until

import dask_surfcorr as sc
from dask_surfcorr._cli import main
from dask_surfcorr._core import memory
from dask_surfcorr._core.feature import declared_options
from dask_surfcorr._core.options import Option
from dask_surfcorr._curves.methods import Refined
from dask_surfcorr._engine import executor
from dask_surfcorr._engine import identity as fingerprint
from dask_surfcorr._engine.checkpoint import Checkpoint
from dask_surfcorr.errors import ReadError

resource = pytest.importorskip("resource")

VOLUME = (blobs((96, 96, 96), length=2) > 0).astype(np.uint8)
OPTIONS = {"void": 0, "r_max": 6, "task_memory": "1.2MB"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(executor, "SILENT_SECONDS", 0.3)
    (tmp_path / "home").mkdir()


@pytest.fixture(scope="module")
def expected():
    return sc.correlate(VOLUME, void=0, r_max=6)


class Interrupted(Tiled):
    def __init__(self, tile, reads):
        super().__init__(tile, chunks=(16, 16, 16))
        self.reads = reads

    def __getitem__(self, box):
        if len(self.boxes) >= self.reads:
            raise KeyboardInterrupt
        return super().__getitem__(box)


def test_the_pass_for_a_level_is_kept_as_it_goes():
    grey = (30_000 + 900 * VOLUME.astype(np.uint16)) + np.arange(96, dtype=np.uint16)
    options = {"porosity": 0.4, "void": "below", "r_max": 6, "task_memory": "16MB", "mask": None}
    whole = Interrupted(np.tile(grey, (2, 2, 2)), np.inf)
    with dask.config.set(num_workers=8):
        expected = sc.correlate(whole, **options)
        for reads in itertools.count(10, 5):
            shutil.rmtree("c", ignore_errors=True)
            with pytest.raises(KeyboardInterrupt):
                sc.correlate(Interrupted(whole.tile, reads), checkpoint="c", **options)
            if (stages := Checkpoint("c").load().passes)["level"].done:
                break
    assert "measure" not in stages
    assert not stages["level"].finished
    assert_same(sc.correlate(whole.tile, checkpoint="c", **options), expected, rtol=0)


def test_an_option_that_a_checkpoint_does_not_know_must_have_its_default(monkeypatch):
    shutil.copytree(STORED / "checkpoint-v1", "c")
    stored = Checkpoint("c").load().fingerprint | {"hashes": []}
    later = declared_options() | {"novelty": Option("novelty", 1, "", parse=lambda x, _: x)}
    monkeypatch.setattr("dask_surfcorr._core.upgrade.declared_options", lambda: later)

    def sample(novelty):
        options = SimpleNamespace(
            described=lambda: stored["options"] | {"novelty": novelty, "auto": []}
        )
        volume = sc.open_volume(np.zeros(stored["metadata"]["shape"], np.uint8))
        return SimpleNamespace(options=options, volume=volume, volumes={})

    fingerprint.require_match(stored, sample(1), "c")
    with pytest.raises(sc.InputError, match="novelty was 1, and is now 2"):
        fingerprint.require_match(stored, sample(2), "c")


def test_sums_of_another_version_are_not_mixed(monkeypatch):
    sc.correlate(VOLUME, checkpoint="c", **OPTIONS)
    monkeypatch.setattr(Refined, "version", 99)
    with pytest.raises(sc.InputError, match="version 1 of the sums 'refined'"):
        sc.correlate(VOLUME, checkpoint="c", **OPTIONS)


@pytest.mark.parametrize("other", [{}, {"task_memory": "2MB"}, {"r_max": 7}])
def test_two_runs_that_start_together(other, expected, monkeypatch):
    load, both = Checkpoint.load, threading.Barrier(2)
    with monkeypatch.context() as patch, ThreadPoolExecutor() as threads:
        patch.setattr(Checkpoint, "load", lambda self: (load(self), both.wait())[0])
        source = Tiled(VOLUME, chunks=(16, 16, 16))
        calls = [OPTIONS, OPTIONS | other]
        runs = [threads.submit(sc.correlate, source, checkpoint="c", **call) for call in calls]
        errors = [run.exception() for run in runs]
    if "r_max" in other:
        assert any("Another run" in str(error) for error in errors)
        survivor = calls[errors[0] is not None]
        assert sc.correlate(VOLUME, checkpoint="c", **survivor).coverage == 1
    else:
        assert errors == [None, None]
        assert_same(sc.load_result("c"), expected, rtol=0)


def test_a_local_checkpoint_that_is_full_for_a_while(expected, monkeypatch):
    write, calls = Path.write_bytes, itertools.count()

    def flaky(path, data):
        if next(calls) in (2, 3, 4):
            raise OSError(errno.EDQUOT, "Disk quota exceeded")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", flaky)
    sc.correlate(VOLUME, checkpoint="c", **OPTIONS)
    assert next(calls) > 5
    assert_same(sc.load_result("c"), expected, rtol=0)


def test_an_interrupted_early_answer_is_unfinished():
    with pytest.raises(KeyboardInterrupt):
        sc.correlate(Interrupted(VOLUME, 60), void=0, r_max=6, precision=0.5, checkpoint="c")
    assert {"unfinished", "sampled"} <= codes(sc.load_result("c"))


def test_netcdf_on_a_full_disk_loses_nothing(expected):
    """A limit on the size of files stands in for it."""
    np.save("a.npy", VOLUME)
    words = shlex.split("-m dask_surfcorr correlate a.npy --void 0 --r-max 6 -o r.nc -o r.csv")
    done = subprocess.run(
        [sys.executable, "-B", *words],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert f"{expected.porosity:.2f}"[:3] in done.stdout
    assert sorted(path.name for path in Path().rglob("*")) == ["a.npy", "home", "r.csv"]


def test_a_result_whose_folder_has_gone_is_rescued(expected, monkeypatch):
    np.save("a.npy", VOLUME)
    Path("out").mkdir()
    correlate = sc.correlate
    monkeypatch.setattr(
        sc, "correlate", lambda *a, **k: (correlate(*a, **k), Path("out").rmdir())[0], False
    )
    done = CliRunner().invoke(main, "correlate a.npy --void 0 --r-max 6 -o out/r.nc")
    (rescued,) = Path("home").iterdir()
    assert (done.exit_code, rescued.name in done.stderr) == (2, True)
    assert_same(sc.load_result(rescued), expected, rtol=0)


def test_what_has_not_converged_is_not_printed_as_a_bound():
    np.save("a.npy", blobs((48, 48, 48), length=5) > 0)
    assert not sc.derived.permeability_bounds(sc.correlate("a.npy", void=1, r_max=6)).converged
    words = "correlate a.npy --void 1 --r-max 6 --extras critical_radius -o a.nc"
    text = CliRunner().invoke(main, words).stdout
    assert ("Permeability" in text, "bound" in text) == (True, False)
    assert "Not converged" in CliRunner().invoke(main, "derive a.nc").stdout


@pytest.mark.parametrize("limit", ["rlimit", "cgroup"])
def test_a_jobs_memory_limit_holds_for_a_small_scan(limit, monkeypatch, tmp_path):
    allowed = psutil.Process().memory_info().rss + 10**9
    if limit == "rlimit":
        monkeypatch.setattr(resource, "getrlimit", lambda _: (allowed, allowed))
    elif not Path("/proc/self/cgroup").exists():
        pytest.skip("needs Linux's control groups")
    else:
        monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
        (tmp_path / "memory").mkdir()
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            (tmp_path / name).write_text(f"{allowed}\n")
    source = Tiled(np.zeros((1, 1, 1), "f4"), (1024,) * 3, (128,) * 3)
    with dask.config.set(num_workers=8):
        plan = sc.plan(source, level=0.5, void="below")
    assert plan.task_memory * plan.threads < 0.5e9


class Unreadable(Tiled):
    def __getitem__(self, box):
        if os.getpid() != self.home:
            raise ConnectionError(threading.Lock())  # which cannot be pickled
        return super().__getitem__(box)


def test_a_read_error_on_a_worker_keeps_its_type(cluster, few_retries):
    source = Unreadable(VOLUME)
    source.home = os.getpid()
    with pytest.raises(ReadError, match=r"failed 3 times\. The checkpoint .*c keeps"):
        sc.correlate(source, client=cluster, checkpoint="c", **OPTIONS)


def pause(dask_worker):
    dask_worker.memory_manager.memory_pause_fraction = False
    dask_worker.status = Status.paused


def test_work_leaves_a_paused_worker(own_cluster, expected, tmp_path):
    source = Watched(VOLUME, tmp_path / "reads", delay=0.03)
    run = sc.submit(source, **OPTIONS)
    wait_until(lambda: all(own_cluster.processing().values()) and source.reads() > 6)
    own_cluster.run(pause, workers=list(own_cluster.nthreads())[:1])
    assert_same(run.result(timeout=100), expected, rtol=0)


def test_a_run_says_what_it_waits_for(own_cluster, expected):
    def wait_for(run, words):
        with pytest.warns(RuntimeWarning, match=words):
            wait_until(lambda: words in repr(run) or run.done())

    own_cluster.run(pause)
    run = sc.submit(VOLUME, **OPTIONS)
    wait_for(run, "paused every worker")
    own_cluster.cluster.scale(0)
    wait_for(run, "the cluster has none")
    own_cluster.cluster.scale(1)
    assert_same(run.result(timeout=100), expected, rtol=0)


def test_a_dead_scheduler_is_a_short_message(tmp_path):
    np.save("a.npy", VOLUME)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    where = "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0"
    start = f"-m distributed.cli.dask_scheduler {where} --scheduler-file s.json"
    command = "-m dask_surfcorr correlate a.npy --void 0 --checkpoint c --scheduler s.json"
    with subprocess.Popen([sys.executable, *start.split()], **quiet) as scheduler:
        try:
            wait_until(Path("s.json").exists)
            run = subprocess.Popen([sys.executable, *command.split()], stderr=subprocess.PIPE)
            with Client(scheduler_file="s.json", set_as_default=False) as client:
                wait_until(
                    lambda: (
                        client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
                        > 1
                    )
                )
        finally:
            scheduler.kill()
    lines = run.communicate(timeout=100)[1].decode().splitlines()
    assert (run.returncode, len(lines) <= 4) == (2, True), lines
    assert "scheduler has gone" in lines[-1]
    assert "the same call resumes" in lines[-1]
