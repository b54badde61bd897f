"""A list of the boxes that tasks have read, each with a checksum of its voxels."""

import contextlib
import zlib
from collections.abc import Iterator, Mapping
from contextvars import ContextVar

import numpy as np

from dask_surfcorr._core.arrays import Box, Values

Receipt = list[int]  # the checksum, and then the start and stop along each axis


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


def note_read(role: str, box: Box, voxels: Values) -> None:
    states, receipts = _open.get(({}, Receipts()))
    if role in states:
        ends = (int(end) for side in box for end in (side.start, side.stop))
        receipts.setdefault((role, states[role]), []).append([checksum(voxels), *ends])


def box_of(receipt: Receipt) -> Box:
    return tuple(map(slice, receipt[1::2], receipt[2::2]))


def checksum(voxels: Values) -> int:
    total, little = 0, voxels.dtype.newbyteorder("<")
    for plane in voxels:  # a strided view is copied, so only a little at a time
        total = zlib.crc32(np.ascontiguousarray(plane, little).data, total)
    return total
