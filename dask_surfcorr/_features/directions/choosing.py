"""`directions="auto"`: the lattice where sampled boxes show that the axes would mislead."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, Floats, boxes_between, even_edges, whole
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.waiting import read_ahead
from dask_surfcorr._curves.kernels.offsets import COUNTS, add_offset_counts
from dask_surfcorr._curves.surface import offsets
from dask_surfcorr._engine.checkpoint import PassTally
from dask_surfcorr._engine.job import Cost, Pass, Turn
from dask_surfcorr._io.grid import within
from dask_surfcorr._io.probe import spread_boxes
from dask_surfcorr._sample.arguments import refuse_conflicts
from dask_surfcorr._slabs.column import Column
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, REACH
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.recipe import Recipe
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.whole_box import Reader
from dask_surfcorr.errors import InputError

from .fabric import fabric_tensor, offset_steps, usable_rates
from .views import interface_gap

# The axes' mean is 2% off where lines meet so much less interface one way than another (from 0.25
# on bone to 0.35 on stretched Gaussian fields), or on facets, so much more along the diagonals.
GAP, FACETS = 0.22, 0.1
CLEAR = 3  # standard errors
SIDE, FEW, MANY = {2: 256, 3: 40}, 4, 48  # of a box; those looked at first, and in case of doubt
READ_WHOLE = 2**22  # voxels


class DirectionsPass(Pass):
    name, turn = "directions", Turn.CUT

    @staticmethod
    def is_wanted(options: Options) -> bool:
        if "directions" in options.auto and math.prod(options.shape) >= 40 ** len(options.shape):
            with contextlib.suppress(InputError):
                refuse_conflicts(options.updated(directions="lattice"))
                return True
        return False

    def _boxes(self, count: int) -> list[Box]:
        """They follow from the shape alone, so that the choice does not hang on the chunks."""
        shape = self.job.sample.options.shape
        side = SIDE[len(shape)]
        if count == MANY and math.prod(shape) <= 2 * READ_WHOLE:
            boxes = boxes_between([even_edges(0, n, min(n, max(n // side, 3))) for n in shape])
        else:
            block = (2 ** math.ceil(math.log2(side)),) * len(shape)
            # The first are whole blocks, so that chance seldom calls for the others.
            voxels = math.prod(block) if count == FEW else side ** len(shape)
            boxes = iter(spread_boxes(whole(shape), block, count, voxels, ()))
        return [on_three_axes(box, slice(0, 1)) for box in boxes]

    def cost(self) -> Cost:
        sample = self.job.sample
        boxes = [whole(sample.recipe.shape)] if sample.size <= READ_WHOLE else self._boxes(FEW)
        return Cost(0, 0, sum(map(sample.decoded, boxes)), 0)

    def settle(self) -> dict[str, Any]:
        sample, spacing = self.job.sample, self.job.sample.options.voxel_size
        cut = sample.segmentations[0 if sample.options.phases else len(sample.cuts) // 2]
        read: Callable[[Box], Bytes] = Reader(sample.values_only(), cut).phases
        if sample.size <= READ_WHOLE:
            read = read(whole(sample.recipe.shape)).__getitem__
        for count in (FEW, MANY):
            boxes = read_ahead(read, self._boxes(count), sample.boxes_ahead)
            each = np.array([_changes(phases, len(spacing)) for phases in boxes])
            total = each.sum(0)
            if (found := _departure(total, spacing)) < (0.6 if count == FEW else 1):
                return {"directions": "axes"}
        others = [_departure(total - own, spacing) for own in each if own.any()]
        clear = bool(others) and found > CLEAR * np.std(others) * math.sqrt(len(others) - 1)
        return {"directions": "lattice" if clear else "axes"}

    def settled(self, tally: PassTally) -> Sample:
        sample = self.job.sample
        if tally.settings["directions"] == sample.options.directions:
            return sample
        return replace(sample, recipe=Recipe.of(sample.options.updated(**tally.settings)))


def _changes(phases: Bytes, ndim: int) -> Floats:
    """Rows of changes and of pairs, for the offsets to a voxel's neighbours."""
    near, pad = np.flatnonzero(abs(offsets(ndim)).max(1) == 1), on_three_axes([REACH] * ndim, 0)
    steps = np.insert(offsets(ndim)[near], [1] * (3 - ndim), 0, 1)
    column = Column((0, 1, 2), whole(phases.shape), (0, 0, 0), pad, phases.dtype)
    walled = np.full_like(column.allocate(len(phases), np.uint8), OUTSIDE)
    column.planes(walled)[within(column.own, column.outer)] = phases
    found, counts = np.zeros((COUNTS, len(near))), np.zeros((2, len(offsets(ndim))))
    add_offset_counts(
        walled, column.index(column.own, 0), phases.shape, column.strides, steps, found
    )
    counts[:, near] = found[:2]
    return counts


def _departure(counts: Floats, spacing: tuple[float, ...]) -> float:
    """From isotropy, in units of what matters. NaN without an interface."""
    if not np.isfinite(tensor := fabric_tensor(counts, spacing)).all():
        return math.nan
    used, shares = usable_rates(counts, spacing)
    steps = offset_steps(spacing, used)
    rates, moves = shares / np.linalg.norm(steps, axis=1), np.count_nonzero(steps, axis=1)
    facets = rates[moves == moves.max()].mean() / rates[moves == 1].mean() - 1
    return max(
        interface_gap(np.linalg.eigvalsh(tensor).astype(float)) / GAP, float(facets) / FACETS
    )
