"""A task reads its own box with a halo, and returns only sums."""

from collections.abc import Iterator
from typing import NamedTuple

from dask_surfcorr._core.arrays import Box, Shape, boxes_between, even_edges
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.slabs import Slabs


class Walk(NamedTuple):
    """A way through a box."""

    order: Shape  # of the axes; it streams along the first
    axes: Shape  # along which it sums pairs
    slab: int  # planes encoded at a time
    step: int  # planes that the window moves at a time
    layer: int  # planes read at a time
    parts: Shape = (1, 1, 1)  # it takes the box as so many columns, one after another

    def columns(self, box: Box) -> Iterator[Box]:
        sides = zip(box, self.parts, strict=True)
        return boxes_between(
            [even_edges(s.start, s.stop, min(n, s.stop - s.start)) for s, n in sides]
        )


class Task(NamedTuple):
    box: Box
    walks: tuple[Walk, ...]

    def slabs(self, sample: Sample) -> Iterator[tuple[Box, Walk, Slabs]]:
        """Each column's box, its walk and its slabs."""
        for walk in self.walks:
            for box in walk.columns(self.box):
                column = sample.column(box, walk.order, walk.axes)
                yield box, walk, Slabs(sample, column, walk.slab, walk.layer)
