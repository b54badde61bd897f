"""Dask and xarray read a lost chunk as the fill value in silence. These copies of theirs refuse."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from dask_surfcorr._io.stored import Choices, StoredArray


class _Watched:
    """Stands for a Zarr array or an HDF5 dataset."""

    def __init__(self, array: Any, opener: Callable[..., StoredArray], fill: Any) -> None:
        self._array, self._opener, self._fill = array, opener, fill or 0

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_array"), name)

    def __getitem__(self, key: Any) -> Any:
        values = self._array[key]
        if np.any(values == self._fill):  # else nothing is missing, and one reading is enough
            sides = zip(np.index_exp[key], self.shape, strict=True)
            taken = (np.arange(length)[side] for side, length in sides)
            self._stored.read(tuple(slice(int(x.min()), int(x.max()) + 1) for x in taken), None)
        return values

    @cached_property
    def _stored(self) -> StoredArray:
        return self._opener(self._array, Choices())


def watched(source: Any) -> Any:
    """The source itself, unless it is Dask's or xarray's."""
    library = type(source).__module__.partition(".")[0]
    if library == "dask":
        return _with_watched_sources(source)
    for name in ("_data", "array", "_array") if library == "xarray" else ():  # its lazy layers
        if (inner := getattr(source, name, None)) is not None:
            setattr(source := copy.copy(source), name, _watched_part(inner))
            break
    return source


def _watched_part(part: Any) -> Any:
    library = type(part).__module__.partition(".")[0]
    if library not in ("zarr", "h5py") or part.ndim < 2 or part.dtype.kind not in "iuf":
        return watched(part)  # such as a mask, whose empty chunks are seldom written
    if library == "zarr":
        from dask_surfcorr._io.formats.zarr_objects import open_zarr_object

        return _Watched(part, open_zarr_object, part.fill_value)
    from dask_surfcorr._io.formats.hdf5 import open_h5py_object

    return _Watched(part, open_h5py_object, part.fillvalue)


def _with_watched_sources(array: Any) -> Any:
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    if not isinstance(graph := array.dask, HighLevelGraph):
        return array
    layers: dict[str, Any] = {
        name: {name: _watched_part(layer[name])} if name.startswith("original-") else layer
        for name, layer in graph.layers.items()
    }
    graph = HighLevelGraph(layers, graph.dependencies)
    return dask.array.Array(graph, array.name, array.chunks, meta=np.empty(0, array.dtype))
