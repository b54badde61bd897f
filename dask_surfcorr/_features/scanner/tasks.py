"""The tasks that look at a scan's quality, and that take the ladder of blurs in one box."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Values, box_shape, whole
from dask_surfcorr._core.stopping import raise_if_stopped
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.waiting import read_ahead
from dask_surfcorr._features.scanner.boxes import (
    LOOK_SIDE,
    BoxMeter,
    Tile,
    box_provenance,
    for_boxes,
    look_boxes,
    read_box,
)
from dask_surfcorr._features.scanner.correction import PEELED, PLAIN, WHOLE, level_doubts
from dask_surfcorr._features.scanner.findings import Findings
from dask_surfcorr._features.scanner.ladder import Ladder
from dask_surfcorr._features.scanner.look import Look, look_at
from dask_surfcorr._features.scanner.options import BLUR
from dask_surfcorr._features.scanner.trust import level_step
from dask_surfcorr._io.grid import within
from dask_surfcorr._sample.optics import Flags, GreyBox, blurred, clear_of_walls, filled
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.segmentation import Cut

ENOUGH_INSIDE = 0.2  # of a box, for it to be taken without trying another
RARE = 0.01  # a box with a smaller share of one phase is worth less


def spacing_of(sample: Sample) -> tuple[float, ...]:
    return tuple(sample.recipe.spacing[axis] for axis in sample.recipe.axes)


def lags_within(sample: Sample, sides: Sequence[int]) -> list[int]:
    """The lags along each axis that boxes of these sides hold enough pairs for."""
    directions = sample.recipe.directions[: len(sides)]
    return [max(1, min(d.lags, 3 * side // 4)) for d, side in zip(directions, sides, strict=True)]


def reach_of(sample: Sample, lags: Sequence[int]) -> int:
    """The r_max that covers them."""
    longest = max(n * size for n, size in zip(lags, spacing_of(sample), strict=True))
    return min(math.ceil(longest), sample.options.r_max)


def grey_boxes(sample: Sample, level: float | None) -> list[GreyBox]:
    """One from each part of the volume. It holds an edge, if one is found there."""
    parts = look_boxes(sample.options.shape, sample.options.seed)
    found = read_ahead(partial(_best_box, sample, level), parts, sample.boxes_ahead)
    return [box for box in found if box]


def _best_box(sample: Sample, level: float | None, tries: Sequence[Box]) -> GreyBox | None:
    best, found = 0.0, None
    for box in tries:
        values, inside = read_box(sample, box)
        worth = count = float(np.count_nonzero(inside))
        if level is not None:
            dark = float(np.count_nonzero((values <= np.float64(level)) & inside))
            worth = min(count, 1 + min(dark, count - dark) / RARE)
        if worth > best:
            best, found = worth, (values, inside)
        if worth >= ENOUGH_INSIDE * inside.size:
            break
    return found


def look_over(sample: Sample, level: float | None) -> Look | None:
    return look_at(grey_boxes(sample, level), spacing_of(sample), level, covariance=False)


def look(sample: Sample, levels: Sequence[float]) -> Sums:
    """Totals that hold each level's `Findings`, or none if the boxes hold no edge."""
    options, middle = sample.options, sorted(levels)[len(levels) // 2]
    boxes = grey_boxes(sample, middle)
    seen = look_at(boxes, spacing_of(sample), middle, covariance=BLUR.of(options) is not None)
    if seen is None:
        return Sums()
    lags = lags_within(
        sample, [min(n, LOOK_SIDE[len(options.shape)]) * 2 // 3 for n in options.shape]
    )
    in_boxes = for_boxes(options, reach_of(sample, lags))
    steps, sums = [level_step(seen, level) for level in levels], [Sums() for _ in levels]
    for values, inside in boxes:
        raise_if_stopped()
        if options.smoothing_sigma:
            sigmas = options.smoothing_sigma / np.array(spacing_of(sample))
            values = blurred(filled(values, inside), sigmas)
        meter = BoxMeter(in_boxes, sample.recipe.blocks, whole(values.shape))
        meter.keep_to(inside)
        for index, (level, step) in enumerate(zip(levels, steps, strict=True)):
            for name, cut in {"lower": level - step, PLAIN: level, "higher": level + step}.items():
                sums[index] += meter.sums(name, _void(sample, values > np.float64(cut)))
    totals: dict[str, Floats] = {}
    for index, (own, step) in enumerate(zip(sums, steps, strict=True)):
        findings = Findings(seen, step, level_doubts(own, box_provenance(in_boxes), lags))
        totals |= {f"{index}/{name}": total for name, total in findings.to_totals().items()}
    return Sums(totals=totals)


class Climb(NamedTuple):
    """What every box of the ladder shares."""

    sample: Sample
    ladder: Ladder
    level: float  # the plain run's
    r_max: int


def climb(context: Climb, tries: Sequence[Tile]) -> Sums:
    """The sums of every version of the first box that lies well inside the sample."""
    sample, ladder = context.sample, context.ladder
    for tile in tries:
        values, inside = read_box(sample, tile.read)
        own = within(tile.own, tile.read)
        usable = ladder.usable(inside, own)
        if usable.mean() >= ENOUGH_INSIDE:
            break
    if not usable.any():
        return Sums()
    meter = BoxMeter(for_boxes(sample.options, context.r_max), sample.recipe.blocks, tile.own)
    plain, sums = _as_the_run_cuts(context, tile, values[own]), Sums()
    for name, kept in ((WHOLE, inside[own]), (PEELED, _peeled(context, tile, inside))):
        meter.keep_to(kept)
        sums += meter.sums(name, plain)
    meter.keep_to(usable)
    sums += meter.sums(PLAIN, plain, by_block=True)
    del plain, usable
    random = np.random.default_rng([sample.options.seed, *(side.start for side in tile.own)])
    for name, bright in ladder.images(values, inside, own, random):
        raise_if_stopped()
        sums += meter.sums(name, _void(sample, bright), by_block=name.startswith("rung"))
    return sums


def _void(sample: Sample, bright: Flags) -> Flags:
    return bright if sample.options.void == "above" else ~bright


def _as_the_run_cuts(context: Climb, tile: Tile, values: Values) -> Flags:
    sample = context.sample
    if sample.options.smoothing_sigma:
        values, _ = read_box(sample, tile.own, smoothed=True)
    level = Cut(context.level).segmentation(sample.options, sample.volume.dtype).level
    return _void(sample, values > np.float64(level))


def _peeled(context: Climb, tile: Tile, inside: Flags) -> Flags:
    """Beyond a mask there is often air, whose blur eats into the solid. Not so at a wall."""
    ladder, own = context.ladder, within(tile.own, tile.read)
    walls = np.zeros(box_shape(tile.read), bool)
    if not context.sample.recipe.periodic:
        for axis, (side, n) in enumerate(zip(tile.read, context.sample.options.shape, strict=True)):
            along = np.moveaxis(walls, axis, 0)
            along[: max(0, -side.start)] = along[n - side.start :] = True
    width = np.hypot(ladder.optics.blur, ladder.optics.fringe**0.5) / ladder.spacing
    return inside[own] & clear_of_walls(inside | walls, width, own)
