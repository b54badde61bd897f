"""Dask and xarray read a lost chunk as the fill value in silence. These copies of theirs refuse."""

import copy
from typing import Any

import numpy as np

from dask_surfcorr._io.stored import Choices


class _Watched:
    """Stands for a Zarr array or an HDF5 dataset."""

    def __init__(self, array: Any, opener: Any, fill: Any) -> None:
        self._array, self._stored, self._fill = array, opener(array, Choices()), fill

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_array"), name)

    def __getitem__(self, key: Any) -> Any:
        values = self._array[key]
        if np.any(values == self._fill):  # else nothing is missing, and one reading is enough
            sides = zip(np.index_exp[key], self.shape, strict=True)
            taken = (np.arange(length)[side] for side, length in sides)
            self._stored.read(tuple(slice(int(x.min()), int(x.max()) + 1) for x in taken), None)
        return values


def watched(source: Any) -> Any:
    """The source itself, if no stored array is found in it."""
    library, kind = type(source).__module__.partition(".")[0], type(source).__name__
    if (library, kind) == ("zarr", "Array"):
        from dask_surfcorr._io.formats.zarr_objects import open_zarr_object

        return _Watched(source, open_zarr_object, source.fill_value)
    if (library, kind) == ("h5py", "Dataset"):
        from dask_surfcorr._io.formats.hdf5 import open_h5py_object

        return _Watched(source, open_h5py_object, source.fillvalue)
    if (library, kind) == ("dask", "Array"):
        return _with_watched_sources(source)
    for name in ("_data", "array", "_array") if library == "xarray" else ():  # its lazy layers
        if (inner := getattr(source, name, None)) is not None:
            setattr(source := copy.copy(source), name, watched(inner))
            break
    return source


def _with_watched_sources(array: Any) -> Any:
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    if not isinstance(graph := array.dask, HighLevelGraph):
        return array
    layers: dict[str, Any] = {
        name: {name: watched(layer[name])} if name.startswith("original-") else layer
        for name, layer in graph.layers.items()
    }
    graph = HighLevelGraph(layers, graph.dependencies)
    return dask.array.Array(graph, array.name, array.chunks, meta=np.empty(0, array.dtype))
