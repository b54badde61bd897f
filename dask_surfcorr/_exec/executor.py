"""Takes some work through its schedule, and hands the outcomes to a tally."""

import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from dask_surfcorr._exec.pool import find_pool
from dask_surfcorr._exec.progress import progress_bar
from dask_surfcorr._exec.tree import Tree
from dask_surfcorr._exec.work import Tally, Work

QUIET_SECONDS = 30.0  # between collections that nobody waits for; they let Dask forget old tasks
SHORTEST_PAUSE = 0.2
COLLECTING_SHARE = 0.05  # of the time, at most, goes into collecting for an eager tally


class Executor:
    def __init__(self, client: Any = None, progress: bool | None = None, source: str = "") -> None:
        self.pool, self._progress = find_pool(client), progress
        self.label = source.replace("\\", "/").rstrip("/").rpartition("/")[2]
        self.cancelled = threading.Event()
        self.activity, self.share_done = "Starting", 0.0  # for whoever watches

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

        with bar:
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
        pool, tree, before = self.pool, Tree(self.pool, tally), len(tally.done)
        pause = SHORTEST_PAUSE if tally.eager else QUIET_SECONDS
        pool.start(work, self.label)
        try:
            backlog, due = pool.backlog(), time.monotonic() + SHORTEST_PAUSE
            while not self.cancelled.is_set():
                room = max(0, backlog - tree.submitted + tree.finished)
                for number, task in itertools.islice(tasks, room):
                    tree.submit(number, task)
                if not tree.running:
                    tree.collect()
                    return
                tree.advance(SHORTEST_PAUSE)
                show(before + tree.finished)
                if (start := time.monotonic()) > due and tree.collect():
                    backlog, spent = pool.backlog(), time.monotonic() - start
                    due = start + max(spent / COLLECTING_SHARE, pause)
            raise CancelledError
        except BaseException:
            if tally.eager:
                with contextlib.suppress(Exception):  # the first error is the one to report
                    tree.collect(salvage=True)
            raise
        finally:
            pool.stop()
