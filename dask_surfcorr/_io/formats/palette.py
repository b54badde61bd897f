"""What the indices of a palette image stand for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import whole
from dask_surfcorr._io.grid import PIECE_BYTES, grow, pieces
from dask_surfcorr._io.stored import StoredArray


def grey_table(array: StoredArray, colours: NDArray[Any]) -> NDArray[Any] | None:
    """The grey level of each index, or None if the indices themselves are the values.

    `colours` has a row of red, green and blue for each index. A palette in colour marks labels,
    which is recorded on the array.
    """
    if (colours != colours[:, :1]).any():
        array.label_colours = colours.tobytes()
        array.notes += ("The image has a colour palette. Its indices are read, not its colours.",)
        return None
    table = np.zeros(max(256, len(colours)), colours.dtype)
    table[: len(colours)] = colours[:, 0]
    return None if np.array_equal(table, np.arange(len(table))) else table


def look_up(table: NDArray[Any], voxels: NDArray[Any]) -> None:
    """Replace indices by their grey levels. In pieces, as NumPy widens indices to eight bytes."""
    block = grow([1] * voxels.ndim, voxels.shape, PIECE_BYTES // 16)
    for piece in pieces(whole(voxels.shape), block):
        voxels[piece] = table[voxels[piece]]
