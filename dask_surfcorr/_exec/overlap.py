"""Lets a task wait for a distant store while it does something else."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from dask_surfcorr._exec.stopping import raise_if_stopped

T = TypeVar("T")
U = TypeVar("U")


def read_ahead(read: Callable[[T], U], items: Iterable[T], ahead: int) -> Iterator[U]:
    """Like `map`, but so many reads run on other threads while the last one's outcome is used."""
    if not ahead:
        yield from map(read, items)
        return
    pool = ThreadPoolExecutor(ahead, "surfcorr-read")
    running: list[Future[U]] = []
    try:
        for item in items:
            raise_if_stopped()
            if len(running) == ahead:
                running[0].result()  # so that no more are held at once
            running.append(pool.submit(copy_context().run, read, item))
            if len(running) > ahead:
                yield running.pop(0).result()
        while running:
            yield running.pop(0).result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
