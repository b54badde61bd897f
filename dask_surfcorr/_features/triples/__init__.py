"""Fssv and Fsvv: three points on one line, the first of which lies on the interface."""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, Shape
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.feature import Feature
from dask_surfcorr._core.options import Conflict
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._core.values import Value
from dask_surfcorr._slabs.lattice import Direction
from dask_surfcorr._slabs.measure import SITES, Bundle, LineMeasure

from .kernels import MOST_LAGS, add_triple_sums

_DIMS = ("r1", "r2")


class ThreePoint(LineMeasure):
    name = "triples"
    most_lags = MOST_LAGS
    values = (
        Value("fssv", "surface-surface-void correlation function", -2, r"$F_\mathrm{ssv}$", _DIMS),
        Value("fsvv", "surface-void-void correlation function", -1, r"$F_\mathrm{svv}$", _DIMS),
    )

    def tables(self, direction: Direction) -> dict[str, Shape]:
        size = min(direction.lags, self.most_lags) + 1
        return {"triples": (2, 2, size, size)}

    def cost(self, direction: Direction, length: Any) -> Any:
        return 18.0

    def add(self, bundle: Bundle, tables: Tables) -> None:
        add_triple_sums(bundle.fields[SITES], bundle.lines, *tables["triples"])

    def finalize(self, quantity: str, tables: Tables, step: float, area: float) -> Floats:
        values = ratio(*tables["triples"][:, int(quantity == "fsvv")]) * area ** quantity.count("s")
        if quantity == "fssv":
            values[0] = np.nan
        return values


_PAPER = Conflict(
    "method='paper'",
    lambda options: options.method != "refined",
    "The three-point functions need method='refined'. Leave method out.",
)

FEATURE = Feature(
    extras={"fssv": (_PAPER,), "fsvv": (_PAPER,)},
    measures=(ThreePoint(),),
    values=ThreePoint.values,
)
