"""The cuts between several phases, stated or found by Otsu's method."""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._core.options import Options
from dask_surfcorr._curves.measuring import MeasurePass
from dask_surfcorr._features.phases.meters import meters_for, unnamed_labels
from dask_surfcorr._io.probe import looks_grey
from dask_surfcorr._sample.labels import values_inside
from dask_surfcorr._sample.level.histogram import Histogram
from dask_surfcorr._sample.level.passes import CutPass
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.segmentation import Cut
from dask_surfcorr.errors import InputError

PLACES = 768  # tried at first, spread evenly over the voxels, and as many over the values
MOST_ROUNDS = 200


def otsu_levels(histogram: Histogram, classes: int) -> list[float]:
    if len(histogram.count) < classes:
        raise InputError(
            f"The sample holds only {len(histogram.count)} different values, too few for "
            f"{classes} phases. Check phases, and mask, region and ignore."
        )
    values = histogram.least / 2 + histogram.greatest / 2
    values = (values - values[0]) / (values[-1] - values[0])
    count, mass = (np.append(0, np.cumsum(histogram.count * x)) for x in (1, values))
    even = np.linspace(0, 1, PLACES)
    places = np.union1d(np.searchsorted(count, even * count[-1]), np.searchsorted(values, even))
    if len(values) <= 2 * PLACES:
        places = np.arange(len(count))
    cuts = _best_cuts(count, mass, np.union1d(places, len(values)), classes)
    for _ in range(MOST_ROUNDS):  # each level of the optimum lies midway between two means
        means = np.diff(mass[cuts]) / np.diff(count[cuts])
        moved = np.r_[0, np.searchsorted(values, (means[1:] + means[:-1]) / 2, "right"), cuts[-1]]
        if np.array_equal(moved, cuts) or not np.diff(moved).all():
            break
        cuts = moved
    return [histogram._level_after(int(cut) - 1) for cut in cuts[1:-1]]


def _best_cuts(count: Floats, mass: Floats, places: Integers, classes: int) -> Integers:
    """By dynamic programming over these places in the running sums. Both ends are included."""
    voxels, total = (x[places] - x[places, None] for x in (count, mass))
    gain = np.where(voxels > 0, total**2 / np.maximum(voxels, 1), -np.inf)
    best, before = gain[0], []
    for _ in range(classes - 1):
        tried = best[:, None] + gain
        before.append(tried.argmax(0))
        best = tried.max(0)
    chosen = [len(places) - 1]
    for earlier in reversed(before):
        chosen.append(int(earlier[chosen[-1]]))
    return places[[0, *reversed(chosen)]]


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
    if sample.options.grey:
        return
    boxes = [
        box for box in (values_inside(sample, each) for each in sample.probe_boxes()) if box.size
    ]
    strays = [box[~np.isin(box, sample.options.labels)] for box in boxes]
    if not any(map(len, strays)):
        return
    if looks_grey(boxes):
        raise InputError(
            f"{sample.volume.name} holds grey values, not labels. List the phases from dark to "
            "bright, and give levels='otsu' or the grey levels between them."
        )
    raise unnamed_labels(np.concatenate(strays))
