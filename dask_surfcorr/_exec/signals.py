"""SIGTERM, with which batch systems end a job, made to save a run as Ctrl-C does."""

import signal
import threading
from types import FrameType

_guarded: set[object] = set()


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
