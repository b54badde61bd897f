"""The arguments `map_block` and `map_store`, and what they cannot be combined with."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dask_surfcorr._core.boxes import Shape
from dask_surfcorr._core.checks import whole_number
from dask_surfcorr._core.options import Options, if_remote
from dask_surfcorr._core.units import METRES, VOXEL, convert_length, parse_length
from dask_surfcorr._io.folder import open_folder
from dask_surfcorr._measures.cells import MOST_CELLS
from dask_surfcorr.errors import InputError


def with_map(options: Options, given: Mapping[str, Any]) -> Options:
    block, store = given.get("map_block"), given.get("map_store")
    if block is None:
        if store is not None:
            raise InputError("map_store needs the size of the map's cells. Give map_block too.")
        return options
    asked = voxels_by_axis(block, "map_block", options.voxel_size, options.unit, 1)
    cell = tuple(map(min, asked, options.shape))
    if store is None:
        count = math.prod(-(-n // side) for n, side in zip(options.shape, cell, strict=True))
        if count * max(1, len(options.levels)) > MOST_CELLS:
            raise InputError(
                f"The map would have {count:,} cells{' a level' * (len(options.levels) > 1)}, and "
                f"a run holds {MOST_CELLS:,} in memory. Give a larger map_block, or write the map "
                "as OME-Zarr with map_store='maps.zarr' (--map-store)."
            )
        return replace(options, map_block=cell)
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"map_store is {store!r}. Give a folder or a URL.")
    if options.precision or len(options.levels) > 1:
        raise InputError(
            "A stored map is of the whole volume at one level, so it does not go with precision "
            "or a sweep. Leave those out, or leave map_store out and give a larger map_block."
        )
    folder = open_folder(store, if_remote(store, given["storage_options"]))
    return replace(options, map_block=cell, map_store=folder.name)


def voxels_by_axis(
    value: Any, name: str, sizes: tuple[float, ...], unit: str | None, least: int
) -> Shape:
    """From a number of voxels or a length, or one of them for each axis."""
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value] * len(sizes)
    if len(values) != len(sizes):
        raise InputError(f"{name} is {value!r}. Give one size, or {len(sizes)}: one for each axis.")
    return tuple(
        whole_number(voxels_in(one, name, size, unit), name, least)
        for one, size in zip(values, sizes, strict=True)
    )


def voxels_in(value: Any, name: str, size: float, unit: str | None) -> Any:
    """A length as the nearest number of voxels of this size. A number stays as it is."""
    if not isinstance(value, str):
        return value
    if value.strip().isdecimal():
        return int(value)
    length, stated = parse_length(value, name)
    if stated in (None, VOXEL):
        return length
    if unit not in METRES:
        raise InputError(
            f"{name} is {value!r}, but the voxels have no size in a unit of length. "
            f"Give voxel_size and unit, or {name} as a number of voxels."
        )
    return max(1, round(convert_length(length, stated, unit) / size))
