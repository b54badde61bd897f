"""Arrays of voxels: their types, and the boxes that cut them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Complexes = NDArray[np.complex128]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Singles = NDArray[np.float32]
Values = NDArray[Any]
Shape = tuple[int, ...]
Box = tuple[slice, ...]  # one slice an axis, each with an integer start and stop and no step
Edges = tuple[tuple[int, ...], ...]  # where a grid cuts each axis, both ends included


def read_only(array: Values) -> Values:
    array.flags.writeable = False
    return array


def whole(shape: Sequence[int]) -> Box:
    return tuple(slice(0, n) for n in shape)


def box_shape(box: Box) -> Shape:
    return tuple(side.stop - side.start for side in box)


def box_size(box: Box) -> int:
    return math.prod(box_shape(box))


def corners(box: Box) -> tuple[tuple[int, int, int], tuple[int, int, int]]:
    """The starts and the stops of a box on three axes."""
    z, y, x = box
    return (z.start, y.start, x.start), (z.stop, y.stop, x.stop)


def box_ends(box: Box) -> list[list[int]]:
    """As JSON can hold it."""
    return [[side.start, side.stop] for side in box]


def box_text(box: Box) -> str:
    return "[" + ", ".join(f"{side.start}:{side.stop}" for side in box) + "]"


def even_edges(start: int, stop: int, parts: int) -> tuple[int, ...]:
    """The edges of `parts` nearly equal intervals."""
    return tuple(start + (stop - start) * i // parts for i in range(parts + 1))


def boxes_between(edges: Sequence[Sequence[int]]) -> Iterator[Box]:
    """Every box of the grid that has these edges along each axis, in C order."""
    return itertools.product(*([slice(*ends) for ends in itertools.pairwise(e)] for e in edges))
