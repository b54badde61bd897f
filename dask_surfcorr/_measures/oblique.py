"""A box's oblique lines as rows, a few at a time, so that they stay in the cache."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from dask_surfcorr._core.arrays import Bytes
from dask_surfcorr._core.boxes import Box, box_shape
from dask_surfcorr._kernels.codes import SLACK, Triple
from dask_surfcorr._kernels.interface import SLOT
from dask_surfcorr._kernels.lines import Lines
from dask_surfcorr._kernels.oblique import FAN, HALO, OWN, Crossing, copy_fans, list_fans
from dask_surfcorr._kernels.picking import Comb
from dask_surfcorr._measures.column import Column
from dask_surfcorr._measures.lattice import Direction

ROWS_BYTES = 2**19
_FAN_BYTES = 120  # its row, twice, and its place in the order


def oblique_rows(
    sites: Bytes, column: Column, box: Box, start: int, direction: Direction, reach: int, comb: Comb
) -> Iterator[tuple[Bytes, Lines]]:
    """From an array whose first plane is `start`. Each array is overwritten by the next."""
    vector = tuple(direction.vector[axis] for axis in column.order)
    sides = zip(vector, column.encoded, box, strict=True)
    beyond = tuple(a.stop - b.stop if move > 0 else b.start - a.start for move, a, b in sides)
    shape, moves, room = (cast(Triple, each) for each in (box_shape(box), vector, beyond))
    crossing = Crossing(column.index(box, start), column.strides, shape, moves, room, reach, comb)
    fans = list_fans(crossing)
    fans = fans[np.argsort(-fans[:, OWN], kind="stable")]
    slots = (fans[:, OWN] - 1) // SLOT  # the kernels' work grows in whole slots
    rows = np.empty(max(ROWS_BYTES, FAN * (fans[0, OWN] + reach)) + SLACK, np.uint8)
    done = 0
    while done < len(fans):
        own = int(fans[done, OWN])
        most = max(1, ROWS_BYTES // (FAN * (own + reach)))
        some = fans[done : done + np.count_nonzero(slots[done : done + most] == slots[done])]
        length = own + int(some[:, HALO].max())
        if count := copy_fans(sites, crossing, some, own, length, rows):
            yield rows, Lines(0, own, length, 1, count, length, 1, 0)
        done += len(some)


def oblique_bytes(direction: Direction, box: list[Any]) -> Any:
    """The most that `oblique_rows` holds for a box of this shape."""
    (dz, dy, dx), (depth, height, width) = np.abs(direction.vector), box
    sheets = np.minimum(dz, depth) * height + np.minimum(dy, height) * depth
    fans = sheets * (width / FAN + 2) + depth * height * dx / FAN
    return ROWS_BYTES + _FAN_BYTES * fans + 2 * FAN * (np.maximum(depth, height) + direction.lags)


def own_steps(direction: Direction, box: list[Any]) -> Any:
    """The mean number of a line's voxels in a box of this shape."""
    return 1 / sum(abs(move) / side for move, side in zip(direction.vector, box, strict=True))
