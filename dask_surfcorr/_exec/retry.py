"""Waiting out storage that fails for a while."""

import time
from collections.abc import Callable
from typing import TypeVar

from dask_surfcorr._exec.stopping import raise_if_stopped
from dask_surfcorr.errors import ReadError

T = TypeVar("T")

DEFAULT_RETRIES = 7  # about 13 s of waiting in all
FIRST_WAIT, LONGEST_WAIT = 0.1, 30  # seconds; each wait is twice the last


def configured_retries() -> int:
    import dask.config

    return int(dask.config.get("surfcorr.retries", DEFAULT_RETRIES))


def patiently(action: Callable[[], T], retries: int, passing: type[Exception] = ReadError) -> T:
    """Try again after a fault of the kind that may pass."""
    for attempt in range(retries):
        try:
            return action()
        except passing:
            time.sleep(min(FIRST_WAIT * 2**attempt, LONGEST_WAIT))
        raise_if_stopped()
    return action()
