"""Chord lengths and the lineal path, from the runs of void along each line."""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, Shape
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.feature import Feature
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._core.values import Value
from dask_surfcorr._slabs.lattice import Direction
from dask_surfcorr._slabs.measure import SITES, Bundle, LineMeasure

from .kernels import add_run_counts

EXCESS = 0.02  # by which a density may sum to more than 1 by chance


def _segments(runs: Floats) -> Floats:
    """Those of each lag that lie in the void, and in the sample."""
    return np.cumsum(runs[:2, ::-1], axis=1)[:, -2::-1]


def _reweighting(runs: Floats, cut: Floats) -> Floats | float:
    """The factor on the whole chords of each length, where walls cut fewer than in a medium.

    Each whole chord stands also for those of its length that the walls would cut. If far fewer
    were cut, as with a particle, Kaplan and Meier's estimate takes over, which counts them.
    """
    chords, whole, walled, valid = runs[2, 0], runs[2, 1:-2], cut[1:-2], _segments(runs)[1]
    weights = np.nan_to_num(ratio(valid[1], valid[2:]), nan=1)
    excess = whole @ (weights - 1) - walled.sum()
    if cut[0] != chords:  # part of the run was an earlier release's, which did not count them
        return 1.0
    if excess <= min(walled.sum(), EXCESS * chords):
        return 1.0
    followed = chords - np.cumsum(whole + walled) + whole  # to each length, and one voxel on
    longer = np.cumprod(1 - np.nan_to_num(ratio(whole, followed)))
    return np.nan_to_num(ratio(np.append(1, longer[:-1]) * chords, followed * weights))


class VoidRuns(LineMeasure):
    name = "runs"
    values = (
        Value("chord_length", "chord-length density of the void", -1, "$p$", ("r",)),
        Value("lineal_path", "lineal-path function of the void", 0, "$L$", ("r",)),
    )

    def tables(self, direction: Direction) -> dict[str, Shape]:
        return {"runs": (3, direction.lags + 2), "cut": (direction.lags + 2,)}

    def cost(self, direction: Direction, length: Any) -> Any:
        return 3.0 * (1 + direction.lags / length)

    def add(self, bundle: Bundle, tables: Tables) -> None:
        add_run_counts(bundle.fields[SITES], bundle.lines, tables["runs"], tables["cut"])

    def adjusted(self, sums: Sums, provenance: Provenance) -> Tables:
        tables = {}
        for name in (name for name in sums.tables if name.startswith("cut")):
            key = name.replace("cut", "runs", 1)
            tables[key] = runs = sums.tables[key].copy()
            runs[:, 2, 1:-2] *= _reweighting(runs.sum(0), sums.tables[name].sum(0))
        return tables

    def finalize(self, quantity: str, tables: Tables, step: float, area: float) -> Floats:
        runs = tables["runs"]
        void, valid = _segments(runs)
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


FEATURE = Feature(
    extras={"chord_length": (), "lineal_path": ()}, measures=(VoidRuns(),), values=VoidRuns.values
)
