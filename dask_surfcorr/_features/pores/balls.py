"""The largest balls in a box's void, and the voxels that they hold."""

import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, Shape, Values, box_shape, corners, whole
from dask_surfcorr._core.stopping import raise_if_stopped
from dask_surfcorr._io.grid import overlap, padded, within
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, VOID

from .ball_kernels import TILE, Widths, by_width, measure_balls, paint_balls, spread
from .boundary import Confined
from .distances import Distances
from .grid import Metric
from .sizes import BINS_PER_VOXEL

RIM = 0.25  # voxels; a ball reaches this much further, since its true centre lies between voxels


class Balls(NamedTuple):
    box: Box
    phases: Bytes
    widths: Widths
    passages: Widths  # of the widest ball that can pass each voxel, if that was asked for

    @classmethod
    def of(cls, source: Confined, box: Box, halo: Shape, metric: Metric, passing: bool) -> Self:
        recipe = source.sample.recipe
        outer = padded(box, tuple(2 * (axis in recipe.axes) for axis in range(3)))
        known = outer if recipe.periodic else overlap(outer, whole(recipe.shape))
        near = Distances(source, known, halo, metric)
        distances = np.full(box_shape(outer), np.nan, np.float32)
        part = distances[within(known, outer)]
        np.sqrt(near.squares, out=part, dtype=np.float32)
        part *= BINS_PER_VOXEL / math.sqrt(metric.scale)
        part[near.phases >= OUTSIDE] = np.nan
        phases = near.phases[within(box, known)].copy()
        del near
        found = np.zeros((1 + passing, *distances.shape), np.uint16)
        flat = found.reshape(len(found), -1)
        tables = _neighbours(distances, recipe.axes, metric)
        measure_balls(distances.ravel(), *tables, flat[0], flat[1:].ravel())
        del distances, part
        own = found[:, *within(box, outer)].copy()
        return cls(box, phases, own[0], own[-1])

    def entering(self, seeds: tuple[Values, ...], widths: Values) -> Widths:
        """Each ball, but no wider than one that can get there from a seed of a known width."""
        passages, inner = np.pad(self.passages, ((0, 1),) * 3), whole(self.phases.shape)
        entries, steps = np.zeros_like(passages), np.array(passages.strides) // 2
        np.maximum.at(entries, seeds, widths)
        starts, top = np.flatnonzero(entries), int(passages.max())
        spread(passages.ravel(), np.append(steps, -steps), starts, entries.ravel(), top)
        return np.minimum(entries[inner], self.widths)


def _neighbours(
    distances: Values, axes: Shape, metric: Metric
) -> tuple[Values, Values, Values, Values, int]:
    """The tables of `measure_balls`.

    For each pair of opposite neighbours: the step in the flat array; and its weights in the
    distance's gradient and in its fall, which is 1 at the centre of a round pore. For each side of
    a voxel: the steps that way and along a pyramid's edges; and the voxel's size. Last, the margin.
    """
    sizes = BINS_PER_VOXEL * np.sqrt(np.divide(metric.weights, metric.scale))
    moves = np.array([*itertools.product(*((0, 1, -1) if a in axes else (0,) for a in range(3)))])
    moves = moves[np.argsort(abs(moves).sum(1), kind="stable")]
    steps, count = moves @ distances.strides // distances.itemsize, abs(moves).sum(1)
    fall = np.full(len(moves), 1 / np.linalg.norm(moves * sizes, axis=1).sum())
    vectors = np.column_stack([moves * 3 / len(moves), fall])
    sides = np.array([steps[(moves[:, a] == way) & (count < 3)] for a in axes for way in (1, -1)])
    sides = np.hstack([sides, 2 * sides[:, 1:]])
    return (
        steps[steps > 0],
        vectors[steps > 0],
        sides,
        sizes[list(axes)].repeat(2),
        int(sides.max()),
    )


def reach_of(widths: Values | int, metric: Metric) -> Values:
    """The greatest square from a ball's centre to a voxel that it holds."""
    radii = np.divide(widths, 2 * BINS_PER_VOXEL) + RIM
    return np.asarray(radii**2 * metric.scale).astype(np.int64)


def paint(
    widths: Widths, box: Box, phases: Bytes, target: Box, metric: Metric, out: Widths
) -> None:
    """Raise the target's void in `out` to the widest of a box's balls that holds each voxel."""
    planes, rows, columns = out.shape
    words = np.zeros((planes, rows, -(-columns // 64) * 8), np.uint8)
    words[..., : -(-columns // 8)] = np.packbits(phases == VOID, 2, "little")
    bits = words.view(np.uint64).transpose(2, 0, 1).copy()
    tiles = -(-planes // TILE), -(-rows // TILE)
    tree = np.zeros((len(bits), 6, tiles[0] + 1, tiles[1] + 1), np.uint64)
    for height in range(tree.shape[1]):
        tree[:, height, : (tiles[0] - 1 >> height) + 1, : (tiles[1] - 1 >> height) + 1] = 2**64 - 1
    todo, (corner, _) = np.empty((tree[0].size + 32, 3), np.int64), corners(within(box, target))
    _, shape = corners(whole(widths.shape))
    order, ends = by_width(widths.ravel(), int(widths.max()) + 1)
    for width in np.flatnonzero(np.diff(ends[:-1]))[::-1] + 1:
        raise_if_stopped()
        reach, (z, y, x) = int(reach_of(width, metric)), metric.weights
        along_z, along_y = (w * np.arange(math.isqrt(reach // w) + 1) ** 2 for w in (z, y))
        left = reach - along_z[:, None] - along_y
        halves = np.where(left < 0, -1, np.sqrt(abs(left) / x)).astype(np.int64)
        centres = order[ends[width - 1] : ends[width]]
        paint_balls(centres, shape, corner, width, halves, bits, tree, todo, out)
