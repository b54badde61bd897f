"""Lets tasks reuse the memory of their arrays, on the workers that Dask's nannies start.

A nanny sets MALLOC_TRIM_THRESHOLD_ low. With that, glibc maps each array of over 128 kB afresh,
and the page faults take up to as long as the work.
"""

import contextlib
import ctypes
import functools
import platform
import threading
from collections.abc import Iterator

import psutil

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # as in malloc.h
USUAL_MMAP, MOST_MMAP, ROOMY_TRIM = 2**17, 2**25, 2**28

_lock, _tasks = threading.Lock(), 0


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    """Around a task. After the last one, the worker is as it was, and holds no freed memory."""
    _count(1)
    try:
        yield
    finally:
        _count(-1)


def _count(change: int) -> None:
    global _tasks
    if (trim := _nannys_threshold()) is None:
        return
    with _lock:
        _tasks += change
        glibc = ctypes.CDLL(None)
        glibc.mallopt(M_MMAP_THRESHOLD, MOST_MMAP if _tasks else USUAL_MMAP)
        glibc.mallopt(M_TRIM_THRESHOLD, ROOMY_TRIM if _tasks else trim)
        if not _tasks:
            glibc.malloc_trim(0)


@functools.cache
def _nannys_threshold() -> int | None:
    """None where glibc adapts by itself, or where someone has tuned it."""
    at_start = psutil.Process().environ()  # glibc does not see later changes
    trim = at_start.get("MALLOC_TRIM_THRESHOLD_", "")
    tuned = "MALLOC_MMAP_THRESHOLD_" in at_start or platform.libc_ver()[0] != "glibc"
    return int(trim) if trim.isdigit() and int(trim) < ROOMY_TRIM and not tuned else None
