"""The chord lengths and the lineal path, from the runs of void along each line."""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, Shape
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._core.values import Value
from dask_surfcorr._features.chords.kernels import add_run_counts
from dask_surfcorr._slabs.lattice import Direction
from dask_surfcorr._slabs.measure import SITES, Bundle, LineMeasure


class VoidRuns(LineMeasure):
    name = "runs"
    values = (
        Value("chord_length", "chord-length density of the void", -1, "$p$", ("r",)),
        Value("lineal_path", "lineal-path function of the void", 0, "$L$", ("r",)),
    )

    def tables(self, direction: Direction) -> dict[str, Shape]:
        return {"runs": (3, direction.lags + 2)}

    def cost(self, direction: Direction, length: Any) -> Any:
        return 3.0 * (1 + direction.lags / length)

    def add(self, bundle: Bundle, tables: Tables) -> None:
        add_run_counts(bundle.fields[SITES], bundle.lines, tables["runs"])

    def finalize(self, quantity: str, tables: Tables, step: float, area: float) -> Floats:
        runs = tables["runs"]
        void, valid = np.cumsum(runs[:2, ::-1], axis=1)[:, -2::-1]  # segments of each lag
        if quantity == "lineal_path":
            return ratio(void, valid)
        rates = ratio(runs[2, :-2], valid[1:])  # a chord and its two ends span one lag more
        density: Floats = np.append(ratio(rates, rates[0]), np.nan) / step
        density[0] = np.nan
        return density

    def share(self, quantity: str, tables: Tables, step: float) -> float:
        """Directions that meet more chords give more of all the chords."""
        runs = tables["runs"]
        rate = ratio(runs[2, 0], runs[1, 2:].sum()) / step
        return 1.0 if quantity == "lineal_path" else float(np.nan_to_num(rate))
