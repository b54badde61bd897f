"""Where tasks run: on a Dask client, or else on this machine's threads."""

import pickle
import sys
import threading
import uuid
import warnings
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from dask_surfcorr._exec.memory import free_memory
from dask_surfcorr._exec.stopping import watch
from dask_surfcorr._exec.work import Work
from dask_surfcorr.errors import InputError

MOST_TASK_MEMORY = 2 * 10**9  # more gains little, unless r_max is in the hundreds


def add_all(*parts: Any) -> Any:
    return sum(parts[1:], parts[0])


class Pool(Protocol):
    """Its futures have `add_done_callback` and `result`."""

    def threads(self) -> int: ...
    def task_memory(self) -> int: ...
    def backlog(self) -> int:
        """How many tasks to keep submitted."""

    def start(self, work: Work, label: str) -> None: ...
    def submit(self, task: Any, rank: int) -> Any: ...
    def merge(self, futures: Sequence[Any]) -> Any: ...
    def succeeded(self, future: Any) -> bool: ...
    def stop(self) -> None: ...


def find_pool(client: Any = None) -> Pool:
    if client is None and "distributed" in sys.modules:  # else no client can exist
        from distributed import default_client

        try:
            client = default_client()
        except ValueError:
            client = None
    if client is None:
        return Threads()
    if not all(hasattr(client, name) for name in ("submit", "nthreads")):
        raise InputError(
            f"client is a {type(client).__name__}. Give a distributed.Client, "
            "such as Client(address) or Client(cluster)."
        )
    if client.status not in ("running", "connecting"):
        raise InputError(f"The Dask client is {client.status}. Connect a new one.")
    return Cluster(client)


class Threads:
    def __init__(self) -> None:
        import dask.config
        from dask.system import CPU_COUNT

        alone = dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded")
        self._threads = 1 if alone else int(dask.config.get("num_workers", None) or CPU_COUNT)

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
        self._executor.shutdown(wait=False, cancel_futures=True)


class _Opaque:
    """Keeps Dask from searching an argument for futures, and from printing it in its logs."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _hold(context: _Opaque) -> _Opaque:
    return context


def _call(function: Callable[[Any, Any], Any], context: _Opaque, task: _Opaque) -> Any:
    return function(context.value, task.value)


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._futures = weakref.WeakSet[Any]()

    def threads(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def task_memory(self) -> int:
        workers = self._client.sync(self._client.scheduler.identity)["workers"].values()
        shares = [w["memory_limit"] / w["nthreads"] for w in workers if w["memory_limit"]]
        # Dask pauses a worker at 80% of its limit, and the libraries need room too.
        return int(min(MOST_TASK_MEMORY, min(shares, default=MOST_TASK_MEMORY) / 2))

    def backlog(self) -> int:
        return max(256, 4 * self.threads())  # enough for an adaptive cluster to see the demand

    def start(self, work: Work, label: str) -> None:
        # The dashboard groups tasks by what comes before the first dash.
        self._work, self._label = work, label.replace("-", "_")
        # Dask queues tasks for the next free thread only once there are over two for each. Fewer
        # would all go to the worker that holds the context, so those are dealt out by hand.
        threads = self._client.nthreads()
        turns = range(max(threads.values(), default=0))
        self._dealt = 2 * [worker for turn in turns for worker, n in threads.items() if turn < n]
        # As a task and not scattered, so that the scheduler can send it again if a worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                self._context = self._submit("context", _hold, _Opaque(work.context))
            except (TypeError, pickle.PicklingError) as error:
                raise InputError(
                    "The source cannot be pickled, so it cannot be sent to the workers. Pass its "
                    "path or URL, or run without a client."
                ) from error

    def submit(self, task: Any, rank: int) -> Any:
        arguments = self._work.function, self._context, _Opaque(task)
        preferred = self._dealt[rank : rank + 1]
        hint = {"workers": preferred, "allow_other_workers": True} if preferred else {}
        return self._submit(self._work.name, _call, *arguments, priority=-rank, **hint)

    def merge(self, futures: Sequence[Any]) -> Any:
        return self._submit("merge", add_all, *futures, priority=1)

    def succeeded(self, future: Any) -> bool:
        return bool(future.status == "finished")

    def stop(self) -> None:
        # Tasks that nobody wants are dropped. Client.cancel would walk to dependents that are
        # already released, which fails an assertion in the scheduler and cuts the client off.
        for future in list(self._futures):
            future.release()

    def _submit(self, name: str, *call: Any, **options: Any) -> Any:
        key = f"{name} {self._label}-{uuid.uuid4().hex}"
        future = self._client.submit(*call, key=key, **options)
        self._futures.add(future)
        return future
