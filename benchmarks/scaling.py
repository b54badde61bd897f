"""Planning, memory and scaling, and a simulation that finds the scheduler's limit."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import dask
import numpy as np
import zarr
from distributed import Client, LocalCluster
from measuring import Tiling, heading, once, peak_memory, row, spheres

import dask_surfcorr as sc
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._engine.executor import Executor
from dask_surfcorr._engine.work import Schedule, Tally, Work

CHUNKS = (128, 128, 128)


def cluster(workers: int, threads: int = 1) -> Any:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=40,
    )


def in_new_process(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def planning() -> float:
    """Returns the estimated seconds of one task."""
    scan = Tiling(np.zeros((1, 1, 1), np.uint16), (10240,) * 3, CHUNKS)
    options: dict[str, Any] = {"void": "below", "level": 1, "task_memory": "2GB"}
    sc.plan(np.zeros((9, 9), bool))  # imports
    heading("Planning 10240³ uint16 in 128³ chunks, 2 GB a task")
    for r_max, most in ((1000, 5), (64, 1.6)):
        planned = partial(sc.plan, scan, r_max=r_max, **options)
        seconds, plan = once(planned).wall, planned()  # a second call finds the tiling kept
        row(f"r_max {r_max}: seconds to plan", seconds, most=2)
        row(
            f"r_max {r_max}: tasks",
            plan.tasks,
            f"{plan.task_memory / 1e9:.2f} GB each",
            most=20_000,
        )
        row(f"r_max {r_max}: read amplification", plan.read_amplification, most=most)
    return plan.seconds * plan.threads / plan.tasks


def one_thread_on(store: str, options: dict[str, Any]) -> tuple[float, float]:
    """The growth of the process during a run, and the plan's figure."""
    with dask.config.set(num_workers=1):
        sc.correlate(store, **options | {"region": np.s_[:9, :9, :9]})
        before = peak_memory()
        sc.correlate(store, **options)
        return peak_memory() - before, sc.plan(store, **options).task_memory


def two_threads_on(length: int) -> tuple[int, float, float]:
    scan = Tiling(spheres(128, radius=12), (length, 1024, 1024), (64, 64, 64))
    options: dict[str, Any] = {"void": 0, "r_max": 16, "task_memory": "256MB"}
    with dask.config.set(num_workers=2):
        sc.correlate(scan.tile, **options)
        return (
            sc.plan(scan, **options).tasks,
            once(lambda: sc.correlate(scan, **options)).wall,
            peak_memory(),
        )


def memory() -> None:
    heading("Memory")
    with tempfile.TemporaryDirectory() as store:
        zarr.create_array(store, data=np.tile(spheres(256, grey=True), (3, 3, 3)), chunks=CHUNKS)
        options = {"void": "below", "level": 30_000, "task_memory": "256MB"}
        grown, planned = in_new_process(one_thread_on, store, options)
    row("a task's peak over the plan's figure", grown / planned, f"{planned / 1e6:.0f} MB", most=1)
    length = 1024
    with dask.config.set(num_workers=2):
        shaped = (
            Tiling(np.zeros((1, 1, 1), "u1"), (n, 1024, 1024), (64,) * 3)
            for n in range(length, 10**5, 256)
        )
        length = next(
            s.shape[0]
            for s in shaped
            if sc.plan(s, void=0, r_max=16, task_memory="256MB").tasks >= 64
        )
    small, large = (in_new_process(two_threads_on, n) for n in (length, 10 * length))
    detail = f"{small[0]} and {large[0]} tasks, {small[1]:.0f} and {large[1]:.0f} s"
    row("256 MB a task, two threads: the process's peak, GB", large[2] / 1e9, most=1.2)
    row("ten times the volume: time", large[1] / small[1], detail, most=12)
    row("ten times the volume: memory", large[2] / small[2], most=1.2)


def on_workers(count: int, store: str) -> float:
    """One cluster at a time, since even an idle one takes a share of the cores."""
    with cluster(count) as local, Client(local):
        sc.correlate(store, void=0, region=np.s_[:64], task_memory="64MB")  # loads the kernels
        return once(lambda: sc.correlate(store, void=0, task_memory="256MB")).wall


def workers() -> None:
    with tempfile.TemporaryDirectory() as store:
        zarr.create_array(store, data=np.tile(spheres(256), (4, 4, 4)), chunks=CHUNKS)
        one, two = np.min([[on_workers(count, store) for count in (1, 2)] for _ in range(5)], 0)
    heading("Workers: 1024³ from Zarr")
    row(
        "two worker processes' speed over one's", one / two, f"{one:.1f} and {two:.1f} s", least=1.7
    )


def stand_in(seconds: float, number: int) -> Sums:
    time.sleep(seconds)
    return Sums(np.array([number % 512]), {"pairs": np.ones((1, 3, 2, 3, 65))})


def add_up(seconds: float, count: int) -> None:
    work = Work("sleep", "Sleeping", stand_in, seconds, Schedule(range(count)))
    Executor().run(work, Tally(Sums()))


def scheduler(task_seconds: float) -> None:
    heading("Simulation: tasks that sleep 1 s, on a real scheduler with so many worker threads")
    rates = []
    for threads in (16, 64, 256, 1024):
        with cluster(2, threads // 2) as local, Client(local):
            add_up(0.0, 8)
            count = min(8 * threads, 4096)
            rates.append(count / once(lambda n=count: add_up(1.0, n)).wall)
        row(f"{threads} threads: tasks a second", rates[-1], f"{rates[-1] / threads:.0%} busy")
    detail = f"a task of the r_max 64 plan takes about {task_seconds:.0f} s"
    row("worker threads at which the scheduler is the limit", max(rates) * task_seconds, detail)


if __name__ == "__main__":
    seconds_a_task = planning()
    workers()
    scheduler(seconds_a_task)
    memory()
