"""The tasks that estimate a scan's quality, and that take the ladder of blurs in one box."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Values, box_shape, whole
from dask_surfcorr._core.stopping import raise_if_stopped
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.waiting import read_ahead
from dask_surfcorr._io.grid import within
from dask_surfcorr._sample.optics import Flags, GreyBox, blurred, clear_of_walls, filled
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.segmentation import Cut

from .boxes import QUALITY_SIDE, BoxMeter, Tile, box_provenance, for_boxes, quality_boxes, read_box
from .correction import PEELED, PLAIN, TRIALS, WHOLE, level_errors, trial_levels
from .dense import DenseGrains, OtherPhases
from .findings import Findings
from .imaging import Imaging, fit_imaging, level_step
from .ladder import Ladder, calming
from .likeness import TRAITS, borrowed, traits
from .options import finds_level, is_corrected

ENOUGH_INSIDE = 0.2  # of a box, for it to be taken without trying another
CHOSEN = "chosen_cut"  # the level and the smoothing for a scan that is not corrected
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


def grey_boxes(sample: Sample, level: float | None, dense: DenseGrains | None) -> list[GreyBox]:
    """One from each part of the volume. It holds an edge, if one is found there."""
    parts = quality_boxes(sample.options.shape, sample.options.seed)
    found = read_ahead(partial(_best_box, sample, level), parts, sample.boxes_ahead)
    return [dense.as_solid(box) if dense else box for box in found if box]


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


def imaging_of(
    boxes: Sequence[GreyBox], sample: Sample, level: float | None, others: OtherPhases, fully: bool
) -> Imaging | None:
    """`fully` adds what a correction needs."""
    if (found := fit_imaging(boxes, spacing_of(sample), level, fully)) is None:
        return None
    stray = max(found.stray, others.beside_void / 2)  # it counts only the middles of grains
    return replace(found, dense=others.dense.share if others.dense else 0.0, stray=stray)


def assess(context: tuple[Sample, OtherPhases, Sums | None], levels: Sequence[float]) -> Sums:
    """Totals that hold each level's `Findings`, or none if the boxes hold no edge."""
    (sample, others, lent), middle = context, sorted(levels)[len(levels) // 2]
    boxes = grey_boxes(sample, middle, others.dense)
    if lent is not None and (alike := borrowed(lent, boxes, len(levels))):
        return _to_sums(alike)
    options = sample.options
    to_correct = is_corrected(options) or finds_level(options)
    if (seen := imaging_of(boxes, sample, middle, others, to_correct)) is None:
        return Sums()
    totals = {TRAITS: traits(boxes, seen)}
    if finds_level(options):
        levels = [0.0 if seen.is_field and _is_signed(boxes) else seen.middle]
        sigma = options.smoothing_sigma or calming(seen, spacing_of(sample))
        options, totals[CHOSEN] = options.updated(smoothing_sigma=sigma), np.array([*levels, sigma])
    lags = lags_within(
        sample, [min(n, QUALITY_SIDE[len(options.shape)]) * 2 // 3 for n in options.shape]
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
    findings = [
        Findings(seen, step, level_errors(own, box_provenance(in_boxes), lags))
        for own, step in zip(sums, steps, strict=True)
    ]
    return Sums(totals=totals) + _to_sums(findings)


def _to_sums(by_level: Sequence[Findings]) -> Sums:
    each = enumerate(findings.to_totals() for findings in by_level)
    return Sums(totals={f"{i}/{name}": x for i, own in each for name, x in own.items()})


def _is_signed(boxes: Sequence[GreyBox]) -> bool:
    return len({side for values, inside in boxes for side in np.unique(values[inside] > 0)}) > 1


class LadderRun(NamedTuple):
    """What every box of the ladder shares."""

    sample: Sample
    ladder: Ladder
    dense: DenseGrains | None
    r_max: int
    level: float | None  # the plain run's, if it is known
    rungs: bool  # whether they are still to be measured


def measure_box(context: LadderRun, tries: Sequence[Tile]) -> Sums:
    """The sums of the versions of the first box that lies well inside the sample."""
    sample, ladder = context.sample, context.ladder
    for tile in tries:
        box, own = read_box(sample, tile.read), within(tile.own, tile.read)
        usable = ladder.usable(box[1], own, sample.options.shape)
        if usable.mean() >= ENOUGH_INSIDE:
            break
    if not usable.any():
        return Sums()
    meter = BoxMeter(for_boxes(sample.options, context.r_max), sample.recipe.blocks, tile.own)
    greys = read_box(sample, tile.own, True)[0] if sample.options.smoothing_sigma else box[0][own]
    if context.level is None:
        sums = Sums(totals={TRIALS: _trials(context, greys[usable])})
    else:
        level = Cut(context.level).segmentation(sample.options, sample.volume.dtype).level
        plain, sums = _void(sample, greys > np.float64(level)), Sums()
        parts = {WHOLE: box[1][own], PEELED: _peeled(context, tile, box[1]), PLAIN: usable}
        for name, kept in parts.items():
            meter.keep_to(kept)
            sums += meter.sums(name, plain, by_block=name == PLAIN)
    if context.rungs:
        meter.keep_to(usable)
        if context.dense:
            box = context.dense.as_solid(box, np.divide(ladder.optics.blur, ladder.spacing))
        random = np.random.default_rng([sample.options.seed, *(side.start for side in tile.own)])
        for name, bright in ladder.images(box, own, usable, random):
            raise_if_stopped()
            sums += meter.sums(name, _void(sample, bright), by_block=name.startswith("rung"))
    return sums


def _trials(context: LadderRun, greys: Values) -> Floats:
    exact = greys.astype(np.promote_types(greys.dtype, np.float32))  # NumPy sorts floats faster
    below = np.searchsorted(np.sort(exact), trial_levels(context.ladder), "right")
    void = below if context.sample.options.void == "below" else len(greys) - below
    return np.append(void, len(greys)).astype(float)


def _void(sample: Sample, bright: Flags) -> Flags:
    return bright if sample.options.void == "above" else ~bright


def _peeled(context: LadderRun, tile: Tile, inside: Flags) -> Flags:
    """Beyond a mask there is often air, whose blur eats into the solid. Not so at a wall."""
    ladder, own = context.ladder, within(tile.own, tile.read)
    walls = np.zeros(box_shape(tile.read), bool)
    if not context.sample.recipe.periodic:
        for axis, (side, n) in enumerate(zip(tile.read, context.sample.options.shape, strict=True)):
            along = np.moveaxis(walls, axis, 0)
            along[: max(0, -side.start)] = along[n - side.start :] = True
    width = np.hypot(ladder.optics.blur, ladder.optics.fringe**0.5) / ladder.spacing
    return inside[own] & clear_of_walls(inside | walls, width, own)
