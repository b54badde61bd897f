"""Checkpoints, and runs that are hurt on the way."""

import itertools
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zarr
from media import Tiled, Watched, assert_same, blobs, codes, wait_until

import dask_surfcorr as sc
from dask_surfcorr._engine.checkpoint import Checkpoint
from dask_surfcorr._engine.executor import Executor
from dask_surfcorr._engine.work import Schedule, Tally, Work
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr.errors import ReadError

VOLUME = (blobs((160, 160, 160), length=2) > 0).astype(np.uint8)
OPTIONS = {"void": 0, "r_max": 8, "task_memory": "1.5MB"}
OPTIONS |= {"mask": None, "directions": "axes"}  # so that only one pass reads


def done_in(folder, stage="measure"):
    stages = Checkpoint(folder).load().passes
    return stages[stage].done if stage in stages else set()


def add_up(function, count, client):
    return Executor(client).run(Work("test", "", function, None, Schedule(range(count))), Tally([]))


@pytest.fixture(scope="module")
def expected():
    assert sc.plan(Tiled(VOLUME, chunks=(16, 16, 16)), **OPTIONS).tasks >= 8
    return sc.correlate(VOLUME, void=0, r_max=8)


class Failing(Tiled):
    """Reads that touch one voxel fail so many times."""

    _generated = True  # so that a resumed run does not read its voxels again to compare them

    def __init__(self, failures, voxel=(150, 100, 20)):
        super().__init__(VOLUME, chunks=(16, 16, 16))
        self.failures, self.voxel = failures, voxel

    def __getitem__(self, box):
        if self.failures and all(
            s.start <= i < s.stop for s, i in zip(box, self.voxel, strict=True)
        ):
            self.failures -= 1
            raise ConnectionError("reset by peer")
        return super().__getitem__(box)


@pytest.fixture
def cut_short(tmp_path, few_retries):
    with pytest.raises(sc.InputError, match=r"reset by peer.*chunk \(9, 6, 1\)"):
        sc.correlate(Failing(10**6), checkpoint=tmp_path / "c", **OPTIONS)
    return tmp_path / "c"


def test_reads_that_fail_for_a_while_change_nothing(expected):
    source = Failing(4)
    assert_same(sc.correlate(source, **OPTIONS), expected, rtol=0)
    assert source.failures == 0


def test_a_checkpoint_whose_storage_fails_for_a_while(expected, tmp_path, monkeypatch):
    write, calls = Folder.write, itertools.count()

    def flaky(folder, name, data):
        if next(calls) in (2, 3):
            raise ReadError("reset by peer")
        write(folder, name, data)

    monkeypatch.setattr(Folder, "write", flaky)
    sc.correlate(VOLUME, checkpoint=tmp_path, **OPTIONS)
    assert next(calls) > 4
    assert_same(sc.load_result(tmp_path), expected, rtol=0)


def test_a_lasting_failure_keeps_the_checkpoint(cut_short, expected):
    partial = sc.load_result(cut_short)
    assert 0.2 < partial.coverage < 1
    assert "unfinished" in codes(partial)
    source, fresh = Failing(0), Failing(0)
    assert_same(sc.correlate(source, checkpoint=cut_short, **OPTIONS), expected, rtol=0)
    sc.correlate(fresh, **OPTIONS)
    assert source.decoded() < (1.1 - partial.coverage) * fresh.decoded()
    assert_same(sc.load_result(cut_short), expected, rtol=0)


@pytest.mark.parametrize("memory", ["1.1MB", "1GB"])
def test_a_resume_with_other_memory(cut_short, expected, memory):
    resumed = sc.correlate(VOLUME, checkpoint=cut_short, **OPTIONS | {"task_memory": memory})
    assert_same(resumed, expected, rtol=0)


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:999] + bytes(9) + b[1008:]]
)
@pytest.mark.parametrize("pieces", [1, 99])
def test_damaged_pieces_are_computed_again(cut_short, expected, damage, pieces):
    before = len(done_in(cut_short))
    for file in sorted(cut_short.iterdir(), key=lambda f: -f.stat().st_size)[:pieces]:
        file.write_bytes(damage(file.read_bytes()))
    assert len(done_in(cut_short)) < before
    assert_same(sc.correlate(VOLUME, checkpoint=cut_short, **OPTIONS), expected, rtol=0)


def test_pieces_that_a_merge_left_behind_count_once(cut_short, expected, monkeypatch):
    old = {file: file.read_bytes() for file in cut_short.iterdir()}
    monkeypatch.setattr("dask_surfcorr._engine.checkpoint.MOST_PIECES", 1)
    sc.correlate(VOLUME, checkpoint=cut_short, **OPTIONS)
    assert len(list(cut_short.iterdir())) == 2  # one for each pass
    for file, data in old.items():
        file.write_bytes(data)
    assert_same(sc.load_result(cut_short), expected, rtol=0)


def test_other_options_or_data_are_refused(tmp_path):
    store, options = tmp_path / "v.zarr", {"void": 0, "r_max": 8, "checkpoint": tmp_path / "c"}
    array = zarr.create_array(store, data=VOLUME[:64], chunks=(32, 32, 32))
    sc.correlate(store, **options)
    kept = {file: file.read_bytes() for file in (tmp_path / "c").iterdir()}
    for change in ({"r_max": 9}, {"void": 1}, {"mask": "cylinder"}, {"boundary": "periodic"}):
        with pytest.raises(sc.InputError, match=f"other options: {next(iter(change))} was"):
            sc.correlate(store, **options | change)
    array[...] = VOLUME[64:128]
    with pytest.raises(sc.InputError, match="other data"):
        sc.correlate(store, **options)
    assert {file: file.read_bytes() for file in (tmp_path / "c").iterdir()} == kept


def test_a_finished_checkpoint_needs_no_pass_for_its_level(tmp_path):
    source = Tiled(blobs((96, 96, 96)), chunks=(16, 16, 16))
    options = {"level": "otsu", "void": "below", "checkpoint": tmp_path, "ignore": np.nan}
    source._generated = True  # so that its voxels are not read again to compare them
    first = sc.correlate(source, **options)
    source.boxes.clear()
    assert_same(sc.correlate(source, **options), first, rtol=0)
    assert source.decoded() < 0.1 * 96**3


def test_an_early_answer_resumes_to_the_same_stop(tmp_path, few_retries):
    options = {"void": 0, "r_max": 8, "precision": 0.02}
    whole = Failing(0)
    expected = sc.correlate(whole, **options)
    last = tuple((side.start + side.stop) // 2 for side in whole.boxes[-1])
    with pytest.raises(sc.InputError, match="reset by peer"):
        sc.correlate(Failing(10**6, last), checkpoint=tmp_path, **options)
    assert_same(sc.correlate(VOLUME, checkpoint=tmp_path, **options), expected, rtol=0)
    assert expected.coverage < 1


def test_results_and_checkpoints_stay_small_at_any_r_max():
    from dask_surfcorr._sample.arguments import with_defaults
    from dask_surfcorr._sample.opening import open_sample
    from dask_surfcorr._slabs.recipe import table_bytes

    for r_max in (64, 1000, 5000):
        given = with_defaults({"void": 0, "r_max": r_max, "extras": ["fssv"]})
        recipe = open_sample(Tiled(VOLUME, (10240,) * 3), given).recipe
        for measure in recipe.line_measures:
            blocks = np.prod([len(edges) - 1 for edges in recipe.blocks_of(measure)])
            assert 25 <= blocks <= 512
            assert 2 * blocks * table_bytes(recipe, measure) < 88e6


@pytest.mark.parametrize("count", [1, 8, 700])
def test_the_tree_adds_every_task_once(count, cluster):
    for client in (None, cluster):
        assert sorted(add_up(lambda _, task: [task], count, client)) == [*range(count)]


def test_fewer_tasks_than_dask_queues_still_reach_every_worker(cluster):
    threads = cluster.nthreads()
    used = add_up(lambda *_: [os.getpid()], sum(threads.values()), cluster)
    assert len(set(used)) == len(threads) > 1


def test_a_source_that_cannot_reach_the_workers(cluster):
    source = Tiled(VOLUME)
    source.lock = threading.Lock()
    with pytest.raises(sc.InputError, match="pickled"):
        sc.correlate(source, void=0, client=cluster)


def test_a_killed_worker_changes_nothing(own_cluster, expected, tmp_path):
    source = Watched(VOLUME, tmp_path / "reads", delay=0.03)
    victim = next(iter(own_cluster.run(os.getpid).values()))
    with ThreadPoolExecutor() as threads:
        running = threads.submit(sc.correlate, source, client=own_cluster, **OPTIONS)
        wait_until(lambda: source.voxels() > VOLUME.size / 2)
        assert not running.done()
        os.kill(victim, signal.SIGKILL)
        assert_same(running.result(), expected, rtol=0)


@pytest.fixture(scope="module")
def whole_run(tmp_path_factory):
    source = Watched(VOLUME, tmp_path_factory.mktemp("whole"))
    sc.correlate(source, **OPTIONS)
    return source


def _stalling(folder, whole_run):
    """It slows to a crawl halfway, so that the run is still going whenever the test strikes."""
    return Watched(VOLUME, folder / "reads", delay=1, quick=whole_run.reads() // 2)


def _client_process(source, folder, address=None):
    (folder / "source.pickle").write_bytes(pickle.dumps(source))
    script = f"""
import pickle, signal, dask_surfcorr as sc
signal.signal(signal.SIGINT, signal.default_int_handler)
client = {address!r} and __import__("distributed").Client({address!r})
source = pickle.load(open("source.pickle", "rb"))
sc.correlate(source, checkpoint="c", **{OPTIONS!r})
"""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    process = subprocess.Popen([sys.executable, "-c", script], cwd=folder, env=environment)
    wait_until(lambda: done_in(folder / "c") and sc.load_result(folder / "c").coverage > 0.2)
    return process


def test_a_killed_client_resumes_where_it_was(expected, whole_run, tmp_path):
    process = _client_process(_stalling(tmp_path, whole_run), tmp_path)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    coverage = sc.load_result(tmp_path / "c").coverage
    again = Watched(VOLUME, tmp_path / "again")
    again._generated = True  # so that its voxels are not read again to compare them
    assert_same(sc.correlate(again, checkpoint=tmp_path / "c", **OPTIONS), expected, rtol=0)
    assert 0.1 < coverage < 1
    assert again.voxels() < (1.05 - coverage) * whole_run.voxels()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("on_cluster", [False, True])
def test_ctrl_c_or_sigterm_stops_the_work_and_leaves_a_partial_result(
    how, on_cluster, cluster, whole_run, tmp_path
):
    source = _stalling(tmp_path, whole_run)
    process = _client_process(source, tmp_path, cluster.scheduler.address if on_cluster else None)
    process.send_signal(how)
    assert process.wait(60) == (143 if how == signal.SIGTERM else -how)
    wait_until(
        lambda: not cluster.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
    )
    wait_until(
        lambda: not any(cluster.run(lambda dask_worker: len(dask_worker.state.executing)).values())
    )
    assert source.voxels() < 0.8 * whole_run.voxels()
    partial = sc.load_result(tmp_path / "c")
    assert 0 < partial.coverage < 1
    assert partial.porosity == pytest.approx(0.5, abs=0.05)


def test_an_interrupt_cancels_the_tasks_of_a_client_that_lives_on(cluster, tmp_path):
    source = Watched(VOLUME, tmp_path / "reads", delay=0.2)

    def interrupt():
        wait_until(lambda: source.reads() > 12)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt) as kept:  # as a notebook keeps the last traceback
        sc.correlate(source, client=cluster, **OPTIONS)
    signal.signal(signal.SIGINT, previous)
    wait_until(
        lambda: not cluster.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
    )
    time.sleep(1.5)
    assert source.voxels() < VOLUME.size / 2
    assert kept.traceback
