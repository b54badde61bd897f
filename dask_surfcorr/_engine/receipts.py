"""A list of the boxes that tasks have read, each with a checksum of its voxels."""

import contextlib
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape, Values
from dask_surfcorr._io.grid import pieces, within

# The checksum, the start and stop along each axis, and the shape of the pieces if there were some.
Receipt = list[Any]


class Receipts(dict[tuple[str, str], list[Receipt]]):
    """By what was read ("source" or "mask"), and the state that its storage was in."""

    def __add__(self, other: "Receipts") -> "Receipts":
        return Receipts({key: self.get(key, []) + other.get(key, []) for key in self | other})


_open: ContextVar[tuple[Mapping[str, str], Receipts]] = ContextVar("receipts")


@contextlib.contextmanager
def keeping_receipts(states: Mapping[str, str]) -> Iterator[Receipts]:
    """Of this thread's reads from the volumes that `states` names."""
    token = _open.set((states, receipts := Receipts()))
    try:
        yield receipts
    finally:
        _open.reset(token)


def read_noted(
    role: str, read: Callable[[Box], Values], box: Box, block: Shape = ()
) -> Iterator[tuple[Box, Values]]:
    """A box whole, or in the pieces of a grid. They have one receipt between them."""
    (states, receipts), total = _open.get(({}, Receipts())), 0
    for piece in pieces(box, block) if block else [box]:
        yield piece, (voxels := read(piece))
        total = _checksum(voxels, total) if role in states else 0
    if role in states:
        ends = (int(end) for side in box for end in (side.start, side.stop))
        grid = [[int(n) for n in block]] if block else []
        receipts.setdefault((role, states[role]), []).append([total, *ends, *grid])


def is_confirmed(receipt: Receipt, read: Callable[[Box], Values]) -> bool:
    (expected, *ends), total = receipt, 0
    block = ends.pop() if len(ends) % 2 else ()
    box = tuple(map(slice, ends[::2], ends[1::2]))
    voxels = read(box)  # at once, since a copy may have other chunks
    for piece in pieces(box, block) if block else [box]:
        total = _checksum(voxels[within(piece, box)], total)
    return bool(total == expected)


def _checksum(voxels: Values, total: int) -> int:
    little = voxels.dtype.newbyteorder("<")
    for plane in voxels:  # a strided view is copied, so only a little at a time
        total = zlib.crc32(np.ascontiguousarray(plane, little).data, total)
    return total
