"""Lets a running task notice that its run was interrupted, since no thread can be killed."""

import sys
import threading
from concurrent.futures import CancelledError

_thread = threading.local()


def watch(stop: threading.Event) -> None:
    """Tie the calling thread's tasks to an event."""
    _thread.stop = stop


def raise_if_stopped() -> None:
    if hasattr(_thread, "stop"):
        if _thread.stop.is_set():
            raise CancelledError
    elif _cancelled_on_worker():
        from distributed import Reschedule

        raise Reschedule  # the one way to end a task without an error in the worker's log


def _cancelled_on_worker() -> bool:
    """Dask has no public way to ask. Were these names to go, a task would only run to its end."""
    state = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    worker = getattr(state, "execution_state", {}).get("worker")
    tasks = getattr(getattr(worker, "state", None), "tasks", {})
    return getattr(tasks.get(getattr(state, "key", None)), "state", None) == "cancelled"
