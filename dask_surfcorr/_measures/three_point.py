"""The functions of three points on one line, the first of which lies on the interface."""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.boxes import Shape
from dask_surfcorr._core.curves import Quantity, ratio
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._kernels.triples import MOST_LAGS, add_triple_sums
from dask_surfcorr._measures.fields import SITES
from dask_surfcorr._measures.lattice import Direction
from dask_surfcorr._measures.measure import Bundle, LineMeasure
from dask_surfcorr._measures.refined import Refined
from dask_surfcorr.errors import InputError


class ThreePoint(LineMeasure):
    name = "triples"
    most_lags = MOST_LAGS
    quantities = (
        Quantity("fssv", "surface-surface-void correlation function", -2, r"$F_\mathrm{ssv}$"),
        Quantity("fsvv", "surface-void-void correlation function", -1, r"$F_\mathrm{svv}$"),
    )

    def check(self, options: Options) -> None:
        if options.method != Refined.name:
            raise InputError("The three-point functions need method='refined'. Leave method out.")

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
