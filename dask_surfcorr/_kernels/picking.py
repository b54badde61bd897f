"""Which of a box's parallel lines are taken, when not all of them are."""

from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Integers
from dask_surfcorr._kernels.codes import Triple
from dask_surfcorr._kernels.jit import inline, jit


class Comb(NamedTuple):
    """It takes the line through a place p if (weights · p + offset) % period < kept."""

    weights: Triple = (0, 0, 0)
    offset: int = 0
    period: int = 1
    kept: int = 1


@inline
def tooth_at(comb: Comb, z: int, y: int, x: int) -> int:
    return (comb.weights[0] * z + comb.weights[1] * y + comb.weights[2] * x + comb.offset) % (
        comb.period
    )


@inline
def is_picked(comb: Comb, z: int, y: int, x: int) -> bool:
    return comb.period == 1 or tooth_at(comb, z, y, x) < comb.kept


@jit
def picked_places(comb: Comb, shape: Triple, strides: Triple) -> Integers:
    """The flat offsets of the picked places in a box, in C order."""
    places, found = np.empty(shape[0] * shape[1] * shape[2] + 1, np.int64), 0
    move = comb.weights[2] % comb.period
    for z in range(shape[0]):
        for y in range(shape[1]):
            tooth = tooth_at(comb, z, y, 0)
            for x in range(shape[2]):
                places[np.uint64(found)] = z * strides[0] + y * strides[1] + x * strides[2]
                found += tooth < comb.kept
                tooth += move - (comb.period if tooth + move >= comb.period else 0)
    return places[:found]
