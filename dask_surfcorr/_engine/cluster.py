"""Tasks on a Dask client."""

import contextlib
import os
import pickle
import threading
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from dask_surfcorr._engine.allocator import reusing_memory
from dask_surfcorr._engine.pool import MOST_TASK_MEMORY, Pool, Trouble, add_all
from dask_surfcorr._engine.work import Work
from dask_surfcorr.errors import ClusterError, InputError

FIRST_PATIENCE = 10.0  # seconds for fetching outcomes; it doubles whenever it runs out


class _Opaque:
    """Keeps Dask from searching an argument for futures, and from printing it in its logs."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _hold(context: _Opaque) -> _Opaque:
    return context


def _call(function: Callable[[Any, Any], Any], context: _Opaque, task: _Opaque) -> Any:
    try:
        with reusing_memory():
            return function(context.value, task.value)
    except InputError as error:
        fault = type(error)(str(error))
    raise fault  # without its causes, one of which might not survive the journey


def why_unusable(client: Any) -> str:
    """Empty if this thread can wait for the client's tasks."""
    if client.status not in ("running", "connecting"):
        return f"{client.status}. Connect a new one"
    if client.asynchronous:
        return "asynchronous. Make the call in another thread, as with asyncio.to_thread"
    # Its name ends in a UUID that holds its process's number. A fork has no thread for its loop.
    if uuid.UUID(client.id[-36:]).clock_seq != os.getpid() % 2**14:
        client.loop.add_callback((heard := threading.Event()).set)
        if not heard.wait(FIRST_PATIENCE / 5):
            return "another process's, from before a fork. Connect a new one"
    return ""


class Cluster(Pool):
    def __init__(self, client: Any) -> None:
        self._client = client
        self._futures = weakref.WeakSet[Any]()
        self._patience = FIRST_PATIENCE
        self._paused: set[str] = set()

    def threads(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def task_memory(self) -> int:
        workers = self._workers().values()
        shares = [w["memory_limit"] / w["nthreads"] for w in workers if w["memory_limit"]]
        # Dask pauses a worker at 80% of its limit, and the libraries need room too.
        return int(min(MOST_TASK_MEMORY, min(shares, default=MOST_TASK_MEMORY) / 2))

    def backlog(self) -> int:
        return max(256, 4 * self.threads())  # enough for an adaptive cluster to see the demand

    @contextlib.contextmanager
    def waited_for(self) -> Iterator[None]:
        """A call from a task gives up its worker's thread, which its own tasks may need."""
        from distributed import rejoin, secede

        with contextlib.ExitStack() as stack:
            # This thread is in no worker's pool, or has left it already.
            with contextlib.suppress(ValueError, AttributeError, KeyError):
                secede()
                stack.callback(rejoin)
            yield

    def start(self, work: Work, label: str) -> None:
        # The dashboard groups tasks by what comes before the first dash.
        self._work, self._label = work, label.replace("-", "_")
        # Dask queues tasks for the next free thread only once there are over two for each. Fewer
        # would all go to the worker that holds the context, so those are dealt out by hand.
        threads = self._client.nthreads()
        turns = range(max(threads.values(), default=0))
        self._dealt = 2 * [worker for turn in turns for worker, n in threads.items() if turn < n]
        self._send_context()

    def _send_context(self) -> None:
        # As a task and not scattered, so that the scheduler can send it again if a worker dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                self._context = self._submit("context", _hold, _Opaque(self._work.context))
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

    def is_lost(self, future: Any) -> bool:
        return future.status in ("lost", "pending")

    def fetch(self, futures: Sequence[Any]) -> list[Any] | None:
        async def gather() -> list[Any]:
            return list(await self._client.gather(list(futures), asynchronous=True))

        try:  # a worker that is lost meanwhile would be waited for in silence
            return list(self._client.sync(gather, callback_timeout=self._patience))
        except TimeoutError:
            self._patience *= 2
            return None

    def trouble(self, futures: Sequence[Any]) -> Trouble:
        workers = self._workers()
        paused = {name for name, w in workers.items() if w.get("status", "running") != "running"}
        still_paused, self._paused = paused & self._paused, paused
        if not workers:
            return Trouble(
                "a worker: the cluster has none. If none is on its way, start some. An interrupt "
                "of a notebook's kernel ends a LocalCluster's workers, so make the cluster anew"
            )
        if len(paused) == len(workers):
            return Trouble(
                "memory: Dask has paused every worker, as it does at 80% of their limit. Give "
                "them more memory, or lower task_memory"
            )
        if not still_paused:
            return Trouble()
        held = {
            key for keys in self._client.processing(list(still_paused)).values() for key in keys
        }
        if self._context.key in held:  # all tasks wait for it
            self._send_context()
            return Trouble(stuck=futures)
        return Trouble(stuck=[future for future in futures if future.key in held])

    def explain(self, error: Exception) -> Exception:
        from distributed import CancelledError, KilledWorker
        from distributed.comm.core import CommClosedError

        if isinstance(error, KilledWorker):
            return ClusterError(
                "Several workers in turn died under one task, most likely for lack of memory. "
                "Lower task_memory, or see their logs."
            )
        lost = isinstance(error, CancelledError | CommClosedError)
        if not isinstance(error, InputError) and (lost or self._client.status != "running"):
            return ClusterError(
                "The Dask scheduler has gone, or has dropped the tasks. Start it again, or "
                "connect a new client."
            )
        return error

    def _workers(self) -> dict[str, Any]:
        return dict(self._client.sync(self._client.scheduler.identity)["workers"])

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
