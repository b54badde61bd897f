"""The pass that takes the sums of several phases, and of their interfaces."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._measures.phases.levels import otsu_levels
from dask_surfcorr._measures.phases.meters import Band
from dask_surfcorr._measures.segmentation import Segmentation
from dask_surfcorr._run.stages.level import LevelStage
from dask_surfcorr._run.stages.measure import MeasureStage


class PhaseStage(MeasureStage):
    """Each phase has the provenance of a run with that phase as the void."""

    def _results(self) -> list[tuple[Provenance, Sequence[ResultWarning]]]:
        options, common = self.sample.options, self._provenance(None, None)
        if not options.grey:
            return [(_with(common, void=labels), ()) for _, labels in options.phases]
        levels: list[Any] = list(options.levels)
        asked = "otsu" if options.needs_histogram else None
        if asked:
            levels = otsu_levels(self.job.finish(LevelStage).total, len(options.phases))
        sides = ["below", *["between"] * (len(levels) - 1), "above"]
        results: list[tuple[Provenance, Sequence[ResultWarning]]] = []
        for place in (int(place) for _, (place,) in options.phases):
            own = levels[max(0, place - 1) : place + 1]
            level = own[0] if len(own) == 1 else None
            about = _with(common, void=sides[place], level=asked or level, levels=levels)
            about = _with(about, between=own) if level is None else about
            results.append((dataclasses.replace(about, level=level), ()))
        return results

    def _segmentation(self, provenance: Provenance) -> Segmentation:
        void, dtype = provenance.options["void"], self.sample.volume.dtype
        options = dataclasses.replace(self.sample.options, void=void)
        if void != "between":
            return Segmentation.of(options, provenance.level, dtype)
        low, high = (
            Segmentation.of(options, x, dtype).level for x in provenance.options["between"]
        )
        return Band(level=high, floor=-math.inf if low is None else low)


def _with(provenance: Provenance, **options: Any) -> Provenance:
    return dataclasses.replace(provenance, options={**provenance.options, **options})
