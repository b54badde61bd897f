"""Limits far above any real use. Past them a call is refused, where it would hang or die."""

import math

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._core.memory import free_memory
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._io.grid import grid_shape
from dask_surfcorr._io.volume import Volume
from dask_surfcorr.errors import InputError

MOST_VOXELS = 10**15
TINY_CHUNK, MOST_TINY_CHUNKS = 64, 10**6  # voxels, and chunks of fewer


def has_tiny_chunks(volume: Volume) -> bool:
    return volume.chunked and math.prod(volume.chunks) < TINY_CHUNK


def require_plausible(volume: Volume, shape: Shape) -> None:
    """`shape` is that of the part that is wanted."""
    if (voxels := math.prod(shape)) > MOST_VOXELS:
        empty = "" if volume.has_voxels() else ", and holds no chunk"
        raise InputError(
            f"{volume.name} claims {voxels:.3g} voxels{empty}. The limit is {MOST_VOXELS:.0e}. "
            "Check the shape in its metadata, or give a region."
        )


def require_sensible_chunks(volume: Volume, shape: Shape) -> None:
    count = math.prod(grid_shape(shape, volume.chunks))
    if has_tiny_chunks(volume) and count >= MOST_TINY_CHUNKS:
        raise InputError(
            f"{volume.name} is in {count:,} chunks of the shape {volume.chunks}, which would take "
            "far too long to read. Write it again in chunks such as 128³."
        )


def require_chunk_fits(volume: Volume) -> None:
    size = math.prod(volume.chunks) * volume.dtype.itemsize
    if not volume.in_memory and 2 * size > (free := free_memory()):
        raise InputError(
            f"One chunk of {volume.name} decodes to {byte_text(size)}, and only {byte_text(free)} "
            "of memory is free. Write it again in chunks such as 128³."
        )
