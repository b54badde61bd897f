"""Takes some work through its schedule, and hands the outcomes to a tally."""

import contextlib
import importlib.util
import itertools
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from dask_surfcorr._core.stopping import raise_if_stopped
from dask_surfcorr._engine.cluster import Cluster, why_unusable
from dask_surfcorr._engine.pool import Pool, Threads
from dask_surfcorr._engine.tree import Tree
from dask_surfcorr._engine.work import Tally, Work
from dask_surfcorr.errors import InputError

QUIET_SECONDS = 30.0  # between collections that nobody waits for; they let Dask forget old tasks
SILENT_SECONDS = 5.0  # without a finished task, before the workers are looked at
SHORTEST_PAUSE = 0.2
COLLECTING_SHARE = 0.05  # of the time, at most, goes into collecting for an eager tally


def progress_bar(
    wanted: bool | None, title: str, total: float | None, unit: str, done: float
) -> Any:
    # Another thread may be half way through importing it.
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    in_notebook = hasattr(shell, "kernel")
    if wanted is None:
        wanted = in_notebook or bool(sys.stderr and sys.stderr.isatty())
    if wanted and in_notebook and importlib.util.find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm
    return tqdm(
        desc=title,
        total=total,
        initial=done,
        unit=unit,
        unit_scale=unit == "voxel",
        disable=not wanted,
        leave=False,
        smoothing=0,
    )


class Executor:
    def __init__(self, client: Any = None, progress: bool | None = None, source: str = "") -> None:
        self.pool, self._progress = find_pool(client), progress
        self.label = source.replace("\\", "/").rstrip("/").rpartition("/")[2]
        self.cancelled = threading.Event()
        self.activity, self.share_done, self.waiting_for = "Starting", 0.0, ""  # for watchers

    def run(self, work: Work, tally: Tally) -> Any:
        """Do the tasks that the tally lacks, and return its total."""
        schedule, taken = work.schedule, 0
        tasks, size = schedule.tasks(), schedule.size
        step = size / schedule.count if size else 1
        self.activity, self.share_done = work.title, len(tally.done) / schedule.count
        bar = progress_bar(self._progress, work.title, size, schedule.unit, step * len(tally.done))

        def show(finished: int) -> None:
            self.share_done = finished / schedule.count
            bar.update(round(step * finished) - bar.n)

        with bar, self.pool.waited_for():
            for end in schedule.round_ends():
                batch, taken, before = itertools.islice(tasks, end - taken), end, tally.done
                self._reduce(work, (task for task in batch if task[0] not in before), tally, show)
                # A tally that has more was judged here before, and went on.
                if len(tally.done) == end < schedule.count and schedule.is_enough(tally.total):
                    break
        tally.close()
        return tally.total

    def _reduce(
        self,
        work: Work,
        tasks: Iterator[tuple[int, Any]],
        tally: Tally,
        show: Callable[[int], None],
    ) -> None:
        tree = Tree(self.pool, tally)
        try:
            self.pool.start(work, self.label)
            self._grow(tree, tasks, tally, show)
        except BaseException as error:
            fault = self.pool.explain(error) if isinstance(error, Exception) else error
            if tally.eager:
                with contextlib.suppress(Exception):  # the first error is the one to report
                    tree.collect(salvage=True)
            if fault is error:
                raise
            raise fault from None
        finally:
            self.pool.stop()

    def _grow(
        self,
        tree: Tree,
        tasks: Iterator[tuple[int, Any]],
        tally: Tally,
        show: Callable[[int], None],
    ) -> None:
        pause, before = SHORTEST_PAUSE if tally.eager else QUIET_SECONDS, len(tally.done)
        backlog, heard = self.pool.backlog(), time.monotonic()
        due = heard + SHORTEST_PAUSE
        while not self.cancelled.is_set():
            raise_if_stopped()  # if this run is itself a task
            room = max(0, backlog - tree.submitted + tree.finished)
            for number, task in itertools.islice(tasks, room):
                tree.submit(number, task)
            if not tree.running:
                tree.collect()
            if tree.is_empty:
                return
            if tree.advance(SHORTEST_PAUSE):
                heard, self.waiting_for = time.monotonic(), ""
                show(before + tree.finished)
            elif time.monotonic() > heard + SILENT_SECONDS:
                self._say(tree.unstick())
                backlog, heard = self.pool.backlog(), time.monotonic()
            if (start := time.monotonic()) > due and tree.collect():
                backlog, spent = self.pool.backlog(), time.monotonic() - start
                due = start + max(spent / COLLECTING_SHARE, pause)
        raise CancelledError

    def _say(self, waiting_for: str) -> None:
        if waiting_for and waiting_for != self.waiting_for:
            # With no registry, so that Python does not hide it from a second run.
            text = f"The run waits for {waiting_for}."
            warnings.warn_explicit(text, RuntimeWarning, "surfcorr", 0)
        self.waiting_for = waiting_for


def find_pool(client: Any = None) -> Pool:
    if isinstance(client, Pool):
        return client
    if client is None and "distributed" in sys.modules:  # else no client can exist
        from distributed import default_client

        with contextlib.suppress(ValueError):  # there is none
            client = default_client()
        # The user may not know of one that this thread could never use, and cannot opt out of it.
        if client and client.status == "running" and why_unusable(client):
            return Threads()
    if client is None:
        return Threads()
    if not all(hasattr(client, name) for name in ("submit", "nthreads")):
        raise InputError(
            f"client is a {type(client).__name__}. Give a distributed.Client, "
            "such as Client(address) or Client(cluster)."
        )
    if why := why_unusable(client):
        raise InputError(f"The Dask client is {why}.")
    return Cluster(client)
