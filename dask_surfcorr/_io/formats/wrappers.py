"""Arrays of Dask and xarray."""

import copy
import sys
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Values
from dask_surfcorr._io.formats.arrays import ArrayLike, open_numpy
from dask_surfcorr._io.formats.watched import watched
from dask_surfcorr._io.grid import PIECE_BYTES
from dask_surfcorr._io.spacing import spacing_from_attributes, unit_attribute, use_coordinates
from dask_surfcorr._io.storage.location import LocalLocation
from dask_surfcorr._io.stored import Choices, Coordinate, StoredArray, axes_named, choose_dataset
from dask_surfcorr._io.volume import MissingChunk


class _Wrapper(ArrayLike):
    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        return ArrayLike.read(self._strict if missing is None else self, box, missing)

    @cached_property
    def _strict(self) -> ArrayLike:
        """A copy for which a missing chunk is an error."""
        strict = copy.copy(self)
        strict._array = watched(self._array)
        return strict


class DaskArray(_Wrapper):
    def __init__(self, array: Any) -> None:
        super().__init__(array, "a Dask array")
        self.token = array.name
        self.bound_pieces(4 * PIECE_BYTES)  # Dask holds the blocks and their concatenation

    def fetch(self, box: Box) -> Any:
        part = self._array[box]
        if "distributed" in sys.modules:
            part = _with_persisted_blocks(part)
        # In this thread: to wait for other tasks would deadlock a worker whose threads all wait.
        return part.compute(scheduler="synchronous")


def _with_persisted_blocks(part: Any) -> Any:
    """Fetch the blocks that a cluster holds. That takes no worker thread, unlike a new task."""
    import dask.array
    from dask.core import flatten
    from distributed import Future, get_client

    graph = dict(part.dask.cull(set(flatten(part.__dask_keys__()))))
    held = {key: value for key, value in graph.items() if isinstance(value, Future)}
    if not held:
        return part
    client = next(iter(held.values())).client or get_client()
    futures = [future if future.client else Future(future.key, client) for future in held.values()]
    if not next(iter(held.values())).client:
        # An unpickled future is unknown to a client until it asks, for which nothing is public.
        client._send_to_scheduler({"op": "client-desires-keys", "keys": [x.key for x in futures]})
    graph.update(zip(held, client.gather(futures), strict=True))
    return dask.array.Array(graph, part.name, part.chunks, meta=np.empty(0, part.dtype))


def open_xarray(source: Any, choices: Choices) -> StoredArray:
    chosen, path = None, source.encoding.get("source")
    if hasattr(source, "data_vars"):
        choices.allow("an xarray Dataset", "dataset")
        images = {str(key): array for key, array in source.data_vars.items() if array.ndim > 1}
        described = {key: f"{array.shape} {array.dtype}" for key, array in images.items()}
        chosen = choose_dataset("The xarray Dataset", described, choices.dataset)
        source = images[chosen]
    else:
        choices.allow("an xarray DataArray")
    stored = _open_variable(getattr(source, "variable", source))
    stored.name, stored.axes = "an xarray array", axes_named(source.dims)
    if chosen is not None:
        stored.record(dataset=chosen)
    # Only a lazy variable is read from its file. Dask's may have been computed from it long ago.
    if type(stored) is _Wrapper and isinstance(path, str) and Path(path).exists():
        stored.files = (LocalLocation(path),)
    # A voxel_size attribute goes stale when the array is transposed or thinned; coordinates do not.
    stored.spacing = spacing_from_attributes(source.attrs, stored.axes, source.dims)
    found = {dim: axis for dim, axis in getattr(source, "coords", {}).items() if axis.ndim == 1}
    coordinates = {
        axis: Coordinate(dim, found[dim].values, unit_attribute(found[dim].attrs))
        for axis, dim in enumerate(source.dims)
        if dim in found
    }
    use_coordinates(stored, coordinates)
    return stored


def _open_variable(variable: Any) -> StoredArray:
    if variable.chunks is not None and hasattr(variable.data, "dask"):
        return DaskArray(variable.data)
    if getattr(variable, "_in_memory", False):  # not public; without it, this is read as a lazy one
        return open_numpy(variable.values)
    preferred = variable.encoding.get("preferred_chunks", {})
    lazy = _Wrapper(variable, chunks=[preferred.get(dim, 1) for dim in variable.dims])
    lazy.bound_pieces(4 * PIECE_BYTES)  # decoding scales and fill values makes copies
    return lazy
