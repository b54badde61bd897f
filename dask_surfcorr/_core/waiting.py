"""Waiting for storage: trying again where it fails, and reading ahead where it is distant."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from dask_surfcorr._core.stopping import raise_if_stopped
from dask_surfcorr.errors import ReadError

T = TypeVar("T")

DEFAULT_RETRIES = 7  # about 13 s of waiting in all
FIRST_WAIT, LONGEST_WAIT = 0.1, 30  # seconds; each wait is twice the last


def configured_retries() -> int:
    import dask.config

    return int(dask.config.get("surfcorr.retries", DEFAULT_RETRIES))


def with_retries(action: Callable[[], T], retries: int, passing: type[Exception] = ReadError) -> T:
    """Try again after a fault of the kind that may pass."""
    for attempt in range(retries):
        try:
            return action()
        except passing:
            time.sleep(min(FIRST_WAIT * 2**attempt, LONGEST_WAIT))
        raise_if_stopped()
    return action()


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
