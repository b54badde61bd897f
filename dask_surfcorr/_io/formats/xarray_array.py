"""xarray objects, with the voxel size from their coordinates."""

from pathlib import Path
from typing import Any

from dask_surfcorr._io.formats.arrays import ArrayLike, open_numpy
from dask_surfcorr._io.grid import PIECE_BYTES
from dask_surfcorr._io.location import LocalLocation
from dask_surfcorr._io.spacing import (
    spacing_from_attributes,
    spacing_from_coordinates,
    unit_attribute,
)
from dask_surfcorr._io.stored import SPACE, Choices, Length, StoredArray, axes_named, choose_dataset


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
    if type(stored) is ArrayLike and isinstance(path, str) and Path(path).exists():
        stored.files = (LocalLocation(path),)
    spacing: list[Length | None] = []
    for dim, kind in zip(source.dims, stored.axes, strict=True):
        step = None
        if kind == SPACE and dim in getattr(source, "coords", ()):
            axis = source.coords[dim]
            step, notes = spacing_from_coordinates(dim, axis.values, unit_attribute(axis.attrs))
            stored.notes += notes
        spacing.append(step)
    # A voxel_size attribute goes stale when the array is transposed or thinned; coordinates do not.
    stated = spacing_from_attributes(source.attrs, stored.axes, source.dims)
    stored.spacing = spacing if any(spacing) else stated
    return stored


def _open_variable(variable: Any) -> StoredArray:
    if variable.chunks is not None and hasattr(variable.data, "dask"):
        from dask_surfcorr._io.formats.dask_array import DaskArray

        return DaskArray(variable.data)
    if _is_loaded(variable):
        return open_numpy(variable.values)
    preferred = variable.encoding.get("preferred_chunks", {})
    lazy = ArrayLike(variable, chunks=[preferred.get(dim, 1) for dim in variable.dims])
    lazy.read_in_pieces(4 * PIECE_BYTES)  # decoding scales and fill values makes copies
    return lazy


def _is_loaded(variable: Any) -> bool:
    """xarray has no public way to ask. Without this one, the variable is read as a lazy one."""
    return bool(getattr(variable, "_in_memory", False))
