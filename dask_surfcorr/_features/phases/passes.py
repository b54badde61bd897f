"""The passes of a run with several phases: the cuts between them, and the meters of each slab.

There is one for each phase, one for each pair, and one for the junctions, and their sums are
numbered in that order. A pair is measured as a void of both its phases, whose surface is only their
common interface. With the phases' own S2, that gives their cross S2.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Shape, Values
from dask_surfcorr._core.options import AUTO, Options
from dask_surfcorr._curves.measuring import MeasurePass
from dask_surfcorr._curves.meter import Meter
from dask_surfcorr._curves.surface import Offsets
from dask_surfcorr._io.probe import looks_grey
from dask_surfcorr._sample.labels import listed_labels, values_inside
from dask_surfcorr._sample.level.classes import otsu_levels
from dask_surfcorr._sample.level.histogram import Histogram
from dask_surfcorr._sample.level.passes import CutPass
from dask_surfcorr._slabs.column import Column, Slab
from dask_surfcorr._slabs.measure import SITES, HaloMeasure, Method, Segmented
from dask_surfcorr._slabs.recipe import Recipe
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.segmentation import Cut, Segmentation
from dask_surfcorr.errors import InputError

from .contacts import Junctions, pairs_of
from .kernels import interface_sites, mark_phase
from .options import EXAMPLE


def unnamed_labels(values: Values) -> InputError:
    listed = listed_labels(np.unique(values))
    return InputError(
        f"The sample holds voxels that belong to no phase, of value {listed}. Add each such label "
        "to phases, or to ignore if it is no part of the sample."
    )


def meters_for(
    recipe: Recipe, cuts: Sequence[Segmentation], column: Column, axes: Shape, step: int
) -> list[Meter]:
    phases = [_Phase(recipe, each, column, axes, step, i) for i, each in enumerate(cuts)]
    # With three phases, a pair's changes are those of the third.
    kinds = (Method, HaloMeasure, Offsets) if len(phases) > 3 else (Method, HaloMeasure)
    of_pairs = replace(recipe, measures=tuple(m for m in recipe.measures if isinstance(m, kinds)))
    pairs = [_Pair(of_pairs, axes, step, phases[a], phases[b]) for a, b in pairs_of(len(phases))]
    junctions = _Junctions(
        replace(recipe, measures=(Junctions(),)), Segmentation(), column, axes, step
    )
    return [*phases, *pairs, junctions]


def _codes(column: Column, size: int) -> Bytes:
    if "codes" not in column.scratch:
        column.scratch["codes"] = np.zeros(size, np.uint8)
    codes: Bytes = column.scratch["codes"]
    return codes


class _Phase(Meter):
    def __init__(
        self, recipe: Recipe, cut: Segmentation, column: Column, axes: Shape, step: int, number: int
    ) -> None:
        super().__init__(recipe, cut, column, axes, step)
        self.bit = 1 << number

    def _encode(self, slab: Slab, phases: Bytes) -> Segmented:
        source = super()._encode(slab, phases)
        mark_phase(phases[: self.column.used(slab)], self.bit, _codes(self.column, len(phases)))
        return source


class _Pair(Meter):
    def __init__(self, recipe: Recipe, axes: Shape, step: int, one: _Phase, other: _Phase) -> None:
        super().__init__(recipe, Segmentation(labels=(one.bit, other.bit)), one.column, axes, step)
        self.sites = one.window[SITES], other.window[SITES]  # they move in step with its own

    def _encode(self, slab: Slab, phases: Bytes) -> Segmented:
        column = self.column
        if self.box_measures:
            codes = _codes(column, len(phases))
            self.segmentation.of_slab(slab._replace(values=codes), column, phases)
        start, stop = ((z - self.start + column.margin[0]) * column.strides[0] for z in slab[:2])
        interface_sites(*self.sites, start, stop, self.window[SITES])
        return Segmented(self.recipe, column, slab, phases)


class _Junctions(Meter):
    def _encode(self, slab: Slab, phases: Bytes) -> Segmented:
        column, codes = self.column, _codes(self.column, len(phases))
        if not self.recipe.options.grey:
            named = column.own_part(slab, codes) | column.own_part(slab, slab.outside)
            if not named.min(initial=1):
                raise unnamed_labels(column.own_part(slab, slab.values)[named == 0])
        return Segmented(self.recipe, column, slab, codes)


class PhaseCutPass(CutPass):
    """Each phase has the cut of a run with that phase as the void."""

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return bool(options.phases)

    def check(self) -> None:
        check_phase_labels(self.job.sample)
        super().check()

    def choose(self, histogram: Histogram | None) -> list[Cut]:
        options, cuts = self.job.sample.options, []
        if not options.grey:
            return [Cut(None, {"void": labels}) for _, labels in options.phases]
        levels: list[Any] = list(options.levels)
        if histogram is not None:
            levels = otsu_levels(histogram, len(options.phases))
        sides = ["below", *["between"] * (len(levels) - 1), "above"]
        for place in (int(place) for _, (place,) in options.phases):
            own = levels[max(0, place - 1) : place + 1]
            level = own[0] if len(own) == 1 else None
            about = {"void": sides[place], "level": level if histogram is None else "otsu"}
            cuts.append(
                Cut(level, about | {"levels": levels} | ({"between": own} if own[1:] else {}))
            )
        return cuts


class PhaseMeasurePass(MeasurePass):
    is_wanted = staticmethod(PhaseCutPass.is_wanted)
    meters = staticmethod(meters_for)


def check_phase_labels(sample: Sample) -> None:
    """A look at a few small boxes, so that most wrong labels are refused at once."""
    if sample.options.grey and sample.options.levels != (AUTO,):
        return
    boxes = [
        box for box in (values_inside(sample, each) for each in sample.probe_boxes()) if box.size
    ]
    if sample.options.grey:
        if any(np.ptp(box.astype(float)) for box in boxes) and not looks_grey(boxes):
            raise InputError(
                f"{sample.volume.name} holds labels. Say which voxels each phase has: {EXAMPLE}."
            )
        return
    strays = [box[~np.isin(box, sample.options.labels)] for box in boxes]
    if not any(map(len, strays)):
        return
    if looks_grey(boxes):
        raise InputError(
            f"{sample.volume.name} holds grey values, not labels. List the phases from dark to "
            "bright, without labels."
        )
    raise unnamed_labels(np.concatenate(strays))
