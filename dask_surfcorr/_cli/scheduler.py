"""The --scheduler flag."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dask_surfcorr.errors import InputError

CONNECT_SECONDS = 10


@contextlib.contextmanager
def connect(scheduler: str | None) -> Iterator[Any]:
    """A client for an address or a scheduler file, or None if there is neither."""
    if scheduler is None:
        yield None
        return
    from distributed import Client

    place = {"scheduler_file" if Path(scheduler).is_file() else "address": scheduler}
    try:
        client = Client(**place, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"Cannot connect to the scheduler {scheduler}: {error}. Give the address that it "
            "prints, such as tcp://host:8786, or its scheduler file. For tls://, check the "
            "certificates in Dask's configuration."
        ) from None
    # A run reports a lost scheduler itself, and Dask's tracebacks would bury that.
    logging.disable(logging.CRITICAL)
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=CONNECT_SECONDS)
        logging.disable(logging.NOTSET)
