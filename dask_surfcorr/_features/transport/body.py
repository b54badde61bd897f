"""The sample's shape, as a permeameter holds it: where its ends are, and what it conducts if empty.

Along each axis the ends are two planes, and all else outside the sample is sealed.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Edges, Floats, Shape, Values, even_edges
from dask_surfcorr._slabs.ends import between_ends

from .mesh import VOID, Mesh, Space
from .solvers import relax

CELLS = 32  # along each axis, of the grid on which the shape is kept


def cell_edges(shape: Shape) -> list[Values]:
    return [np.array(even_edges(0, n, min(n, CELLS))) for n in shape]


def census(outside: Values, box: Box, shape: Shape) -> dict[str, Floats]:
    """A box's voxels outside the sample, in each plane and each cell. Those of all boxes add."""
    counts, cells, place = {}, outside, []
    for axis, (side, edges) in enumerate(zip(box, cell_edges(shape), strict=True)):
        counts[f"planes {axis}"] = planes = np.zeros(shape[axis])
        planes[side] = outside.sum(tuple({0, 1, 2} - {axis}))
        cell = np.searchsorted(edges, np.arange(side.start, side.stop), "right") - 1
        cells = np.add.reduceat(cells, np.unique(cell, return_index=True)[1], axis, np.uint32)
        place.append(slice(cell[0], cell[-1] + 1))
    counts["cells"] = np.zeros([min(n, CELLS) for n in shape])
    counts["cells"][tuple(place)] = cells
    return counts


class Body(NamedTuple):
    shape: Shape
    space: Space
    outside: Mapping[str, Floats]  # a census of the whole, which a full volume does without

    def _areas(self, axis: int) -> Floats:
        section = math.prod(self.shape) / self.shape[axis]
        return section - self.outside.get(f"planes {axis}", np.zeros(self.shape[axis]))

    def ends(self, axis: int) -> slice:
        return between_ends(self._areas(axis))

    def planes(self) -> Edges:
        """Along each axis, the volume's sides and the sample's ends."""
        ends = (self.ends(axis) for axis in range(3))
        return tuple(
            tuple(sorted({0, s.start, s.stop, n})) for s, n in zip(ends, self.shape, strict=True)
        )

    def space_along(self, axis: int) -> Space:
        if self.space.sides[axis] == "periodic" and self.ends(axis) == slice(0, self.shape[axis]):
            return self.space
        return self.space.opened(axis)

    def volumes(self, axis: int) -> Any:
        """The sample's voxels between the ends, in each cell.

        They are scaled to add up to the power that it would dissipate with no solid.
        """
        ends, edges = self.ends(axis), cell_edges(self.shape)
        sizes: Any = math.prod(np.ix_(*map(np.diff, edges)))
        edges[axis] = edges[axis].clip(ends.start, ends.stop)
        widths = [np.diff(each) for each in edges]
        filled: Any = 1 - self.outside.get("cells", 0) / sizes
        volumes: Any = filled * math.prod(np.ix_(*widths))
        if "cells" not in self.outside or not (areas := self._areas(axis)[ends]).all():
            return volumes
        own = np.ix_(*(w > 0 for w in widths))
        share = _spreading(filled[own], [w[w > 0] for w in widths], self.space_along(axis), axis)
        return volumes * (share * len(areas) ** 2 / (1 / areas).sum() / volumes.sum())


def _spreading(filled: Floats, widths: Sequence[Any], space: Space, axis: int) -> float:
    """The cells' conductance over that of their sections in series, which is 1 for a prism."""
    mesh = Mesh(np.uint8(VOID) * (filled > 0), space)
    lengths = [w[x] for w, x in zip(widths, mesh.coordinates(mesh.places), strict=True)]
    volume = filled[filled > 0] * math.prod(lengths)
    conductance, fall = np.zeros((2, len(mesh.low)), np.float32)
    for each, own in mesh.parts.items():
        half = np.append(lengths[each] * space.spacing[each] / 2, 0)
        resistance = 2 * half**2 / np.append(volume, 1)
        conductance[own] = 1 / (resistance[mesh.low[own]] + resistance[mesh.high[own]])
        fall[own] = (half[mesh.low[own]] + half[mesh.high[own]]) * (each == axis)
    relax(mesh.graph(conductance), mesh.low, mesh.high, conductance, fall, 1e-7)
    areas = np.bincount(mesh.coordinates(mesh.places)[axis], volume) / widths[axis]
    in_series = widths[axis].sum() ** 2 / (widths[axis] / areas).sum()
    return float((conductance * fall**2).sum(dtype=float) / in_series) or 1.0
