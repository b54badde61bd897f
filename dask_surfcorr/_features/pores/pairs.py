"""The pairs of points that start in a block and lie in one cluster."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Integers, box_shape, corners, whole
from dask_surfcorr._core.stopping import raise_if_stopped
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._slabs.kernels.codes import OUTSIDE
from dask_surfcorr._slabs.whole_box import Reader

from .block import NAME_BITS
from .cluster_kernels import Labels, add_equal_pairs
from .extras import PAIRS, lags_by_axis
from .grid import BlockGrid
from .runs import Clusters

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


class _Labelled(NamedTuple):
    clusters: Clusters  # of a block's span
    names: Integers  # in the whole volume, of each label from 1 on
    inside: Bytes  # 1 in the sample, for the block's own voxels

    def marks(self, known: Integers) -> tuple[Labels, Bytes]:
        """Its own voxels by the place of their cluster among those `known`, or -1; and `inside`."""
        places = np.searchsorted(known, self.names)
        numbers = np.where(np.append(known, -1)[places] == self.names, places + 1, -1)
        names = np.append(0, numbers).astype(np.int32)
        return self.clusters.painted(self.inside.shape, names), self.inside


def _labelled(reader: Reader, grid: BlockGrid, block: int, joined: Joined) -> _Labelled:
    phases = reader.phases(grid.span(block))
    clusters = Clusters.of(phases)
    names = np.arange(1, clusters.total + 1, dtype=np.int64) + (block << NAME_BITS)
    pieces, wholes = joined[block].T
    names[pieces - (block << NAME_BITS) - 1] = wholes
    inside = phases[whole(box_shape(grid.box(block)))] < OUTSIDE
    return _Labelled(clusters, names, inside.view(np.uint8))


def _pairs(prefix: str, reader: Reader, grid: BlockGrid, block: int, joined: Joined) -> Sums:
    """Each table has the pairs in one cluster, and then all pairs in the sample."""
    labelled = _labelled(reader, grid, block, joined)
    own = labelled.marks(known := np.unique(labelled.names))
    del labelled
    groups, recipe = reader.groups(grid.box(block)), reader.sample.recipe
    lags = lags_by_axis(recipe.options)
    counts = {axis: np.zeros((len(groups), 2, reach + 1)) for axis, reach in lags.items()}
    for axis, number, gap in reached(grid, block, lags):
        other = own if number == block else _labelled(reader, grid, number, joined).marks(known)
        for rows, part in zip(counts[axis], groups.values(), strict=True):
            for kind, row in enumerate(rows):
                raise_if_stopped()
                add_equal_pairs(own[kind], other[kind], *corners(part), axis, gap, row)
        del other
    tables = {f"{prefix}{PAIRS}{i}": counts[axis] for i, axis in enumerate(recipe.axes)}
    return Sums(np.array(list(groups)), tables)
