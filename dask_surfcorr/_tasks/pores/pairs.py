"""The pairs of points that start in a block and lie in one cluster."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Integers
from dask_surfcorr._core.boxes import box_shape, corners, whole
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._exec.stopping import raise_if_stopped
from dask_surfcorr._kernels.clusters import Labels, add_equal_pairs, rename
from dask_surfcorr._measures.pores.block import NAME_BITS, label_void
from dask_surfcorr._measures.pores.extras import PAIRS, lags_by_axis
from dask_surfcorr._measures.pores.grid import BlockGrid
from dask_surfcorr._tasks.pores.reading import Reader

Joined = Mapping[int, Integers]  # the rows of `Network.joined`, by block


class PairTask(NamedTuple):
    block: int
    joined: Sequence[Joined]  # by level, for this block and those that its lines reach


def reached(grid: BlockGrid, block: int, lags: Mapping[int, int]) -> Iterator[tuple[int, int, int]]:
    """An axis, a block that the lines along it cross, and the gap to that block's start."""
    for axis, reach in lags.items():
        yield axis, block, 0
        yield from ((axis, *following) for following in grid.following(block, axis, reach))


def count_pairs(context: tuple[Sequence[Reader], BlockGrid], task: PairTask) -> Sums:
    readers, grid = context
    levels = enumerate(zip(readers, task.joined, strict=True))
    return sum((_pairs(f"{i}/", r, grid, task.block, rows) for i, (r, rows) in levels), Sums())


def _pairs(prefix: str, reader: Reader, grid: BlockGrid, block: int, joined: Joined) -> Sums:
    def clusters(number: int) -> tuple[Labels, Integers]:
        """A block's labels, and the name in the whole volume of each from 1 on."""
        labels, count = label_void(reader.phases(grid.span(number)))
        names = np.arange(1, count + 1, dtype=np.int64) + (number << NAME_BITS)
        pieces, wholes = joined[number].T
        names[pieces - (number << NAME_BITS) - 1] = wholes
        return labels, names

    own, own_names = clusters(block)
    known = np.append(np.unique(own_names), np.iinfo(np.int64).max)

    def in_common(number: int, labels: Labels, names: Integers) -> Labels:
        """Its own voxels, numbered as this block's clusters are; -1 for any other cluster."""
        places = np.searchsorted(known, names)
        rename(labels, np.append(0, np.where(known[places] == names, places + 1, -1)).astype("i4"))
        return np.ascontiguousarray(labels[whole(box_shape(grid.box(number)))])

    own, groups = in_common(block, own, own_names), reader.groups(grid.box(block))
    recipe = reader.sample.recipe
    lags = lags_by_axis(recipe.options)
    counts = {axis: np.zeros((len(groups), reach + 1)) for axis, reach in lags.items()}
    for axis, number, gap in reached(grid, block, lags):
        other = own if number == block else in_common(number, *clusters(number))
        for row, part in zip(counts[axis], groups.values(), strict=True):
            raise_if_stopped()
            add_equal_pairs(own, other, *corners(part), axis, gap, row)
        del other
    tables = {f"{prefix}{PAIRS}{i}": counts[axis] for i, axis in enumerate(recipe.axes)}
    return Sums(np.array(list(groups)), tables)
