"""Stopping a run in good order, on an interrupt or on a batch system's SIGTERM."""

import signal
import sys
import threading
from concurrent.futures import CancelledError
from types import FrameType

_thread = threading.local()
_guarded: set[object] = set()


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


def save_on_sigterm(run: object) -> None:
    """Until `release`. A program's own handler stays, and only the main thread may set one."""
    _guarded.add(run)
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, _exit)


def release(run: object) -> None:
    _guarded.discard(run)
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and not _guarded and signal.getsignal(signal.SIGTERM) is _exit:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _exit(number: int, _: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
    if not _guarded:
        signal.raise_signal(number)
    raise SystemExit(128 + number)
