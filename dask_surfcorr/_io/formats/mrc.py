"""MRC files, as electron tomography and IMOD write them. mrcfile describes the header."""

import math
import struct
from typing import Any

import numpy as np

from dask_surfcorr._io.faults import damaged, importing
from dask_surfcorr._io.formats.raw import voxels_in
from dask_surfcorr._io.spacing import shear_notes
from dask_surfcorr._io.storage.decoded import plain_start
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import SPACE, TIME, Choices, Length, StoredArray
from dask_surfcorr.errors import InputError

_HEADER_BYTES = 1024
_IMOD_AT, _IMOD_STAMP = 152, 1146047817
_STACKS_OF_VOLUMES = range(401, 631)
_STACKS_OF_IMAGES = (".st", ".ali", ".mrcs")


def open_mrc(location: Location, choices: Choices) -> StoredArray:
    with importing("mrcfile", location.name):
        from mrcfile.dtypes import HEADER_DTYPE
        from mrcfile.utils import dtype_from_mode

    head = plain_start(location, _HEADER_BYTES)
    # Old files have no stamp for the byte order, but only one order makes these numbers small.
    order = min("<>", key=lambda order: max(struct.unpack_from(f"{order}4I", head)))
    header = np.frombuffer(head, HEADER_DTYPE.newbyteorder(order))[0]
    shape = tuple(int(header[key]) for key in ("nz", "ny", "nx"))
    offset = _HEADER_BYTES + int(header["nsymbt"])
    if min(shape) < 1 or offset < _HEADER_BYTES:
        raise damaged(location.name, f"its header gives the shape {shape} at byte {offset}")
    try:
        dtype = dtype_from_mode(header["mode"]).newbyteorder(order)
    except ValueError:
        raise InputError(
            f"{location.name} is in MRC mode {header['mode']}, which is not read. Save it with "
            "8-bit, 16-bit or float voxels."
        ) from None
    if dtype.itemsize == 1 and _has_unsigned_bytes(header, head, order):
        dtype = np.dtype("u1")
    depth = int(header["mz"])
    if header["ispg"] in _STACKS_OF_VOLUMES and depth > 0 and shape[0] % depth == 0:
        shape = (shape[0] // depth, depth, *shape[1:])
    array = voxels_in(location, shape, dtype, offset, location.leaf)
    array.axes = (TIME + 3 * SPACE)[-len(shape) :]
    array.spacing = [None, *_spacing(header)][-len(shape) :]
    turns = [math.radians(angle) for angle in header["cellb"].tolist() if 0 < angle < 180]
    turn = min(turns, key=math.sin, default=math.pi / 2)
    array.notes = shear_notes([(1, 0), (math.cos(turn), math.sin(turn))])
    if location.leaf.lower().endswith(_STACKS_OF_IMAGES):
        array.notes += (
            "By its name, the file holds projections or separate images, not slices. "
            "Check that it is the reconstruction.",
        )
    return array


def _has_unsigned_bytes(header: Any, head: bytes, order: str) -> bool:
    """The standard of 2014 made them signed. IMOD says which they are, and others do not."""
    stamp, flags = struct.unpack_from(f"{order}2i", head, _IMOD_AT)
    if stamp == _IMOD_STAMP:
        return not flags & 1
    return bool(header["dmax"] > 127 or (header["nversion"] < 20140 and header["dmin"] >= 0))


def _spacing(header: Any) -> list[Length | None]:
    counts = [int(header[key]) for key in ("mx", "my", "mz")]
    sizes = [
        float(f"{length / count:.7g}") if count > 0 else 0.0
        for length, count in zip(header["cella"].tolist(), counts, strict=True)
    ]
    if set(sizes) <= {0, 1}:  # what writers put when they were told nothing
        return [None] * 3
    # The cell is measured along x, y and z, which need not be the columns, rows and sections.
    axes = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    return [
        (sizes[axis - 1], "angstrom") for axis in (axes if set(axes) == {1, 2, 3} else (3, 2, 1))
    ]
