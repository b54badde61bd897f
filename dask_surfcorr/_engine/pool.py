"""What the executor asks of a place where tasks run, and this machine's threads as one."""

import contextlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from dask_surfcorr._core.memory import free_memory
from dask_surfcorr._core.stopping import watch
from dask_surfcorr._engine.work import Work

MOST_TASK_MEMORY = 2 * 10**9  # more gains little, unless r_max is in the hundreds


def add_all(*parts: Any) -> Any:
    return sum(parts[1:], parts[0])


class Trouble(NamedTuple):
    waiting_for: str = ""  # why no task can run at all
    stuck: Sequence[Any] = ()  # futures that should be submitted again


class Pool(ABC):
    """Its futures have `add_done_callback` and `result`."""

    @abstractmethod
    def threads(self) -> int: ...

    @abstractmethod
    def task_memory(self) -> int: ...

    @abstractmethod
    def backlog(self) -> int:
        """How many tasks to keep submitted."""

    @abstractmethod
    def start(self, work: Work, label: str) -> None: ...

    @abstractmethod
    def submit(self, task: Any, rank: int) -> Any: ...

    @abstractmethod
    def merge(self, futures: Sequence[Any]) -> Any: ...

    @abstractmethod
    def succeeded(self, future: Any) -> bool: ...

    @abstractmethod
    def stop(self) -> None: ...

    def waited_for(self) -> contextlib.AbstractContextManager[None]:
        """Around any wait for its tasks."""
        return contextlib.nullcontext()

    def is_lost(self, future: Any) -> bool:
        """Whether it had finished, and is being computed again."""
        return False

    def fetch(self, futures: Sequence[Any]) -> list[Any] | None:
        """Their outcomes, or None if those cannot be had just now."""
        return [future.result() for future in futures]

    def trouble(self, futures: Sequence[Any]) -> Trouble:
        """Asked now and then, while none of these finishes."""
        return Trouble()

    def explain(self, error: Exception) -> Exception:
        return error


class Threads(Pool):
    def __init__(self, jobs: int = 0) -> None:
        """With `jobs`, for so many tasks that are jobs. They get the time to save when stopped."""
        import dask.config
        from dask.system import CPU_COUNT

        alone = dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
        cores = 1 if alone else int(dask.config.get("num_workers", None) or CPU_COUNT)
        self._threads, self._waits = jobs or cores, bool(jobs)
        self._stop, self._executor = threading.Event(), ThreadPoolExecutor()

    def threads(self) -> int:
        return self._threads

    def task_memory(self) -> int:
        return int(min(MOST_TASK_MEMORY, free_memory() / 2 / self._threads))

    def backlog(self) -> int:
        return 2 * self._threads

    def start(self, work: Work, label: str) -> None:
        self._work, self._stop = work, threading.Event()
        threads = min(self._threads, max(1, int(0.8 * free_memory()) // max(1, work.task_memory)))
        self._executor = ThreadPoolExecutor(threads, "surfcorr", watch, (self._stop,))

    def submit(self, task: Any, rank: int) -> Any:
        return self._executor.submit(self._work.function, self._work.context, task)

    def merge(self, futures: Sequence[Any]) -> Any:
        merged: Future[Any] = Future()
        merged.set_result(add_all(*(future.result() for future in futures)))
        return merged

    def succeeded(self, future: Any) -> bool:
        return bool(future.done() and not future.cancelled() and future.exception() is None)

    def stop(self) -> None:
        self._stop.set()
        self._executor.shutdown(wait=self._waits, cancel_futures=True)


class ThisThread(Threads):
    """For a job that is itself a task, so that its own tasks take no further thread."""

    def __init__(self) -> None:
        self._threads = 1

    def backlog(self) -> int:
        return 1

    def start(self, work: Work, label: str) -> None:
        self._work = work

    def submit(self, task: Any, rank: int) -> Any:
        future: Future[Any] = Future()
        future.set_result(self._work.function(self._work.context, task))
        return future

    def stop(self) -> None:
        """Nothing runs between its calls."""
