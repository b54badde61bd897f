"""Every measure, and which of them a run takes."""

from collections.abc import Collection

from dask_surfcorr._core.curves import CORE_QUANTITIES, Quantity
from dask_surfcorr._measures.census import Census
from dask_surfcorr._measures.measure import BoxMeasure, LineMeasure, Measure, Method
from dask_surfcorr._measures.offsets import Offsets
from dask_surfcorr._measures.paper import Paper
from dask_surfcorr._measures.refined import Refined
from dask_surfcorr._measures.slices import Slices
from dask_surfcorr._measures.three_point import ThreePoint
from dask_surfcorr._measures.void_runs import VoidRuns

METHODS: dict[str, Method] = {method.name: method for method in (Refined(), Paper())}
IN_EVERY_RUN: list[BoxMeasure] = [Offsets(), Census(), Slices()]
EXTRAS: list[LineMeasure] = [
    ThreePoint(),
    VoidRuns(),
]


def extras() -> dict[str, LineMeasure]:
    """The measure that gives each name that `extras=` takes."""
    return {each.name: measure for measure in EXTRAS for each in measure.quantities}


def quantity(name: str) -> Quantity:
    return CORE_QUANTITIES.get(name) or next(q for q in extras()[name].quantities if q.name == name)


def measures_for(method: str, names: Collection[str]) -> tuple[Measure, ...]:
    asked = (measure for measure in EXTRAS if any(q.name in names for q in measure.quantities))
    return *IN_EVERY_RUN, METHODS[method], *asked
