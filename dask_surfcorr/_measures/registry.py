"""Every measure, and which of them a run takes."""

from collections.abc import Collection

from dask_surfcorr._core.curves import CORE_QUANTITIES, Quantity
from dask_surfcorr._core.pores import PORE_QUANTITIES
from dask_surfcorr._measures.all_lags import AllLags
from dask_surfcorr._measures.census import Census
from dask_surfcorr._measures.measure import BoxMeasure, LineMeasure, Measure, Method, StagedMeasure
from dask_surfcorr._measures.offsets import Offsets
from dask_surfcorr._measures.paper import Paper
from dask_surfcorr._measures.pores.extras import Clusters, PoreSizes
from dask_surfcorr._measures.refined import Refined
from dask_surfcorr._measures.slices import Slices
from dask_surfcorr._measures.three_point import ThreePoint
from dask_surfcorr._measures.void_runs import VoidRuns

METHODS: dict[str, Method] = {method.name: method for method in (Refined(), Paper())}
IN_EVERY_RUN: list[BoxMeasure] = [Offsets(), Census(), Slices()]
ALL_LAGS = AllLags()
EXTRAS: list[LineMeasure] = [
    ThreePoint(),
    VoidRuns(),
]
STAGED: list[StagedMeasure] = [PoreSizes(), Clusters()]


def extras() -> dict[str, LineMeasure]:
    """The measure that gives each of the extras that the main pass takes."""
    return {each.name: measure for measure in EXTRAS for each in measure.quantities}


def extra_names() -> list[str]:
    """All that `extras=` takes."""
    return [*extras(), *(name for measure in STAGED for name in measure.offers)]


def staged_for(names: Collection[str]) -> list[StagedMeasure]:
    return [measure for measure in STAGED if any(name in names for name in measure.offers)]


def quantity(name: str) -> Quantity:
    known = (each for measure in (*EXTRAS, *STAGED) for each in measure.quantities)
    return CORE_QUANTITIES.get(name) or next(
        each for each in (*known, *PORE_QUANTITIES) if each.name == name
    )


def measures_for(
    method: str, names: Collection[str], directions: object = "axes"
) -> tuple[Measure, ...]:
    asked = (measure for measure in EXTRAS if any(q.name in names for q in measure.quantities))
    return *IN_EVERY_RUN, METHODS[method], *asked, *[ALL_LAGS] * (directions == "all")
