"""The cuts between several phases, stated or found by Otsu's method."""

from typing import Any

import numpy as np

from dask_surfcorr._core.options import AUTO, Options
from dask_surfcorr._curves.measuring import MeasurePass
from dask_surfcorr._features.phases.meters import meters_for, unnamed_labels
from dask_surfcorr._features.phases.options import EXAMPLE
from dask_surfcorr._io.probe import looks_grey
from dask_surfcorr._sample.labels import values_inside
from dask_surfcorr._sample.level.classes import otsu_levels
from dask_surfcorr._sample.level.histogram import Histogram
from dask_surfcorr._sample.level.passes import CutPass
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.segmentation import Cut
from dask_surfcorr.errors import InputError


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
