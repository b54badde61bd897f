"""The arguments `map_block` and `map_store`, and what they cannot be combined with."""

import math
import os
from collections.abc import Mapping
from typing import Any

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._core.checks import voxels_by_axis
from dask_surfcorr._core.options import Conflict, Option, Options, if_remote, one_or_each
from dask_surfcorr._io import Volume
from dask_surfcorr._io.storage.places import open_folder
from dask_surfcorr.errors import InputError

MOST_CELLS = 2**21  # of a map in memory, whose sums then take 67 MB
MOST_STORED_CELLS = 10**11  # 1.2 TB, in 9 million files


def _block(block: Any, options: Options) -> Shape | None:
    if block is None:
        return None
    asked = voxels_by_axis(block, "map_block", options.voxel_size, options.unit, 1)
    return tuple(map(min, asked, options.shape))


def _store(store: str | None, options: Options) -> str | None:
    if (cell := MAP_BLOCK.of(options)) is None:
        if store is not None:
            raise InputError("map_store needs the size of the map's cells. Give map_block too.")
        return None
    count = math.prod(-(-n // side) for n, side in zip(options.shape, cell, strict=True))
    if count > MOST_STORED_CELLS:
        raise InputError(
            f"The map would have {count:.2g} cells, and a store holds {MOST_STORED_CELLS:.0e}. "
            "Give a larger map_block, or a region."
        )
    if store is None and count * max(1, len(options.levels)) > MOST_CELLS:
        raise InputError(
            f"The map would have {count:,} cells{' a level' * (len(options.levels) > 1)}, and "
            f"a run holds {MOST_CELLS:,} in memory. Give a larger map_block, or write the map "
            "as OME-Zarr with map_store='maps.zarr' (--map-store)."
        )
    return store


def named_store(given: Mapping[str, Any], volume: Volume) -> dict[str, Any]:
    """Its name is recorded, without any credential."""
    if (store := given["map_store"]) is None:
        return {}
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"map_store is {store!r}. Give a folder or a URL.")
    return {"map_store": open_folder(store, if_remote(store, given["storage_options"])).name}


MAP_BLOCK = Option(
    "map_block",
    None,
    "Map porosity and s in cells: 32, or 0.1mm.",
    "SIDE",
    parse=_block,
    from_text=one_or_each,
)
MAP_STORE = Option(
    "map_store",
    None,
    "Write that map here, as OME-Zarr.",
    "FOLDER",
    parse=_store,
    conflicts=(
        Conflict(
            "precision, or a sweep",
            lambda options: options.precision or len(options.levels) > 1,
            "A stored map is of the whole volume at one level, so it does not go with precision "
            "or a sweep. Leave those out, or leave map_store out and give a larger map_block.",
        ),
    ),
)
