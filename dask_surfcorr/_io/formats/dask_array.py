"""Dask arrays, computed box by box inside the task that reads them."""

import sys
from typing import Any

import dask.array
from dask.array.utils import meta_from_array
from dask.core import flatten

from dask_surfcorr._core.arrays import Box
from dask_surfcorr._io.formats.arrays import ArrayLike
from dask_surfcorr._io.grid import PIECE_BYTES


class DaskArray(ArrayLike):
    def __init__(self, array: Any) -> None:
        super().__init__(array, "a Dask array")
        self.token = array.name
        self.read_in_pieces(4 * PIECE_BYTES)  # Dask holds the blocks and their concatenation

    def fetch(self, box: Box) -> Any:
        part = self._array[box]
        if "distributed" in sys.modules:
            part = _with_persisted_blocks(part)
        # In this thread: to wait for other tasks would deadlock a worker whose threads all wait.
        return part.compute(scheduler="synchronous")


def _with_persisted_blocks(part: Any) -> Any:
    """Fetch the blocks that a cluster holds. That takes no worker thread, unlike a new task."""
    from distributed import Future, get_client

    graph = dict(part.dask.cull(set(flatten(part.__dask_keys__()))))
    held = {key: value for key, value in graph.items() if isinstance(value, Future)}
    if not held:
        return part
    client = next(iter(held.values())).client or get_client()
    futures = [future if future.client else Future(future.key, client) for future in held.values()]
    if not next(iter(held.values())).client:
        _ask_for(client, [future.key for future in futures])
    graph.update(zip(held, client.gather(futures), strict=True))
    return dask.array.Array(graph, part.name, part.chunks, meta=meta_from_array(part))


def _ask_for(client: Any, keys: list[Any]) -> None:
    """An unpickled future is unknown to a client until it asks, for which nothing is public."""
    client._send_to_scheduler({"op": "client-desires-keys", "keys": keys})
