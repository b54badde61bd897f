"""The plainest call on four workers, each on a host of its own, from MinIO on another.

The hosts are network namespaces, so it needs Linux, root, `ip` and `minio`. A relay delays each
request to MinIO, since not every kernel has netem. The scans repeat a tile of 256³, whose true
values are theirs if their side is a multiple of that. Usage: hosts.py [SIDE ...]
"""

import contextlib
import itertools
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import zarr
from distributed import Client
from latency import delayed, stored
from measuring import heading, once, peak_memory, row, scanned
from scaling import CHUNKS, in_new_process

import dask_surfcorr as sc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from deploy.harness import Process, require
from minio_server import BUCKET, running_minio

from deploy import network

SIDES, TILE, WORKERS = (512, 1024, 2048), 256, 4
DELAY, IDLE_SECONDS = 0.02, 20  # seconds


class Cost(NamedTuple):
    cpu: float
    peak: float  # MB
    before: float  # MB
    idle: float  # the share of a core that it takes with nothing to do


class Run(NamedTuple):
    tasks: int
    wall: float
    costs: dict[str, Cost]
    result: sc.Result


def repeat_tile(side: int, bucket: Path, endpoint: str) -> None:
    """MinIO keeps each object in a folder, so hard links make a scan that takes no room."""
    zarr.create_array(stored(str(side), endpoint), shape=(side,) * 3, dtype="u2", chunks=CHUNKS)
    for index in np.ndindex(*(-(-side // chunk) for chunk in CHUNKS)):
        in_tile = np.mod(index, TILE // CHUNKS[0])
        source = bucket.joinpath("tile", "c", *map(str, in_tile))
        target = bucket.joinpath(str(side), "c", *map(str, index))
        shutil.copytree(source, target, copy_function=os.link)


@contextlib.contextmanager
def storage(home: Path, tile: Any, sides: list[int]) -> Iterator[dict[str, str]]:
    with network.host(2) as host, contextlib.ExitStack() as stack:
        with network.on(host):
            near = stack.enter_context(running_minio(home, f"{network.NETWORK}.2")).storage_options
            far = stack.enter_context(delayed(near, DELAY))
        zarr.create_array(stored("tile", near["endpoint_url"]), data=tile, chunks=CHUNKS)
        for side in sides:
            repeat_tile(side, home / "data" / BUCKET, near["endpoint_url"])
        yield far


@contextlib.contextmanager
def cluster(home: Path) -> Iterator[int]:
    """Yields the scheduler's process number."""
    with contextlib.ExitStack() as stack:

        def start(name: str, *words: str) -> Process:
            command = sys.executable, "-m", "dask", *words, *network.NO_DASHBOARD
            return stack.enter_context(Process(*command, log=home / f"{name}.log"))

        scheduler = start("scheduler", "scheduler", f"--host={network.NETWORK}.1")
        flags = network.SCHEDULER, "--nthreads=1", "--memory-limit=4GB", "--no-nanny"
        for number in range(3, 3 + WORKERS):
            with network.on(stack.enter_context(network.host(number))):
                start(f"worker{number}", "worker", *flags)
        scheduler.wait_until(lambda: scheduler.output().count("Register worker") == WORKERS)
        yield scheduler.pid


@contextlib.contextmanager
def watch(pid: int, name: str, costs: dict[str, Cost], idle: float) -> Iterator[None]:
    process = psutil.Process(pid)
    Path(f"/proc/{pid}/clear_refs").write_text("5")  # forgets the peak so far
    cpu, before = sum(process.cpu_times()[:2]), peak_memory(pid)
    yield
    cpu = sum(process.cpu_times()[:2]) - cpu
    costs[name] = Cost(cpu, peak_memory(pid) / 1e6, before / 1e6, idle)


def plainest(name: object, options: dict[str, str]) -> Callable[[], sc.Result]:
    return partial(sc.correlate, f"s3://{BUCKET}/{name}", void="below", storage_options=options)


def warm_up(side: int, options: dict[str, str]) -> None:
    plainest("tile", options)()  # alone, so that the workers do not all compile at once
    with Client(network.SCHEDULER) as client:
        client.run(plainest("tile", options))
        plainest(side, options)()


def measure(side: int, options: dict[str, str], scheduler: int) -> Run:
    costs, results = {}, []
    with Client(network.SCHEDULER) as client:

        def tasks() -> int:
            return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

        plainest("tile", options)()  # loads the client's kernels
        earlier = tasks()
        idle = [psutil.Process(pid).cpu_percent(IDLE_SECONDS) / 100 for pid in (scheduler, None)]
        with (
            watch(scheduler, "scheduler", costs, idle[0]),
            watch(os.getpid(), "client", costs, idle[1]),
        ):
            time = once(lambda: results.append(plainest(side, options)()))
        return Run(tasks() - earlier, time.wall, costs, *results)


def show(side: int, run: Run, truth: sc.Result) -> None:
    heading(f"{side}³ on {WORKERS} hosts, with {DELAY * 1000:.0f} ms a request to MinIO")
    row("tasks that the scheduler got", run.tasks)
    row("wall time, s", run.wall)
    for who, cost in run.costs.items():
        detail = f"{cost.cpu / run.tasks * 1000:.1f} ms a task, {cost.cpu / run.wall:.1%} of a core"
        row(f"{who}: CPU time, s", cost.cpu, detail)
        row("  less what it takes when idle", cost.cpu - cost.idle * run.wall, f"{cost.idle:.1%}")
        row(f"{who}: peak memory, MB", cost.peak, f"{cost.before:.0f} before the call")
    for name in ("porosity", "specific_surface"):
        found, true = getattr(run.result, name), getattr(truth, name)
        detail = f"± {run.result.stderr(name):.1g}; true {true:.4g} ± {truth.stderr(name):.1g}"
        row(name, found, f"{detail}; {found / true - 1:+.2%}")


def show_growth(runs: dict[int, Run]) -> None:
    for (small, a), (large, b) in itertools.pairwise(runs.items()):
        heading(f"From {small}³ to {large}³: growth, which that of the tasks limits")
        most = round(b.tasks / a.tasks, 2)
        for who in a.costs:
            row(f"{who}: CPU time", b.costs[who].cpu / a.costs[who].cpu, most=most)
            row(f"{who}: peak memory", b.costs[who].peak / a.costs[who].peak, most=most)


def main(sides: list[int]) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that the hosts are removed
    os.environ["PATH"] += os.pathsep + "/usr/sbin"
    require("ip", "minio")
    for name in network.site_settings():
        del os.environ[name]
    with network.private_network(), tempfile.TemporaryDirectory() as home:
        os.environ["DASK_TEMPORARY_DIRECTORY"] = home
        network.add_switch()
        model, tile = scanned((TILE,) * 3)
        truth = sc.correlate_geometry(model, lines=1_000_000, r_max=2, progress=False)
        with storage(Path(home), tile, sides) as options, cluster(Path(home)) as scheduler:
            in_new_process(warm_up, sides[0], options)
            runs = {}
            for side in sides:
                runs[side] = in_new_process(measure, side, options, scheduler)
                show(side, runs[side], truth)
    show_growth(runs)


if __name__ == "__main__":
    main(sorted(set(map(int, sys.argv[1:] or SIDES))))
