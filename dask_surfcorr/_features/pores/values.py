"""What a result tells of its void's sizes and connections."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import Curves, mean_of_known, ratio
from dask_surfcorr._core.values import Value
from dask_surfcorr._curves.finalize import at_places
from dask_surfcorr._features.pores.extras import (
    CLOSED,
    CRITICAL,
    EULER,
    LONGEST,
    PAIRS,
    SIZES,
    SPANNING,
    VOXELS,
)
from dask_surfcorr._features.pores.sizes import bin_tops, shares_by_bin, size_moments
from dask_surfcorr._result.measurement import Group, Measurement


class Pores(Group):
    """`Result.pores`. Lengths are in the result's unit, and what was not measured is None."""

    mean_size: float | None  #: The mean distance from a void point to the interface.
    mean_square_size: float | None  #: The mean of its square.
    connected_porosity: Floats | None  #: By axis, the porosity of the spanning clusters.
    percolates: NDArray[np.bool_] | None  #: By axis, whether any cluster spans.
    closed_porosity: float | None  #: The porosity of the clusters that touch no side.
    euler_number: int | None  #: Of the void's voxels, joined by faces.
    critical_radius: Floats | None  #: By axis, that of the largest sphere that can pass.

    @property
    def _radius_is_capped(self) -> bool:
        """No wider sphere was tried."""
        totals = self._result._sums.totals
        return CRITICAL in totals and bool(totals[CRITICAL].max() >= totals[LONGEST])


def _size_density(curves: Curves) -> Floats | None:
    """Each value is the mean over the sizes that lie nearest to its r."""
    from scipy.interpolate import PchipInterpolator

    if "pore_size" not in curves.provenance.options["extras"]:
        return None
    sizes, r_max = curves.provenance.voxel_size, len(curves.r) - 1
    if SIZES not in curves.tables or not curves.tables[SIZES].any():
        return np.full(r_max + 1, np.nan)
    tops, first = np.unique(bin_tops(sizes, r_max), return_index=True)
    below = PchipInterpolator(tops, np.cumsum(shares_by_bin(curves.tables[SIZES]))[first])
    edges = np.clip(np.arange(r_max + 2) - 0.5, 0, None)
    shares = np.diff(below(np.minimum(edges, tops[-1]))).clip(0)
    density: Floats = shares / np.diff(edges) / min(sizes)
    return density


def _size_moment(curves: Curves, power: int) -> float | None:
    if SIZES not in curves.tables:
        return None
    moments = size_moments(curves.tables[SIZES], curves.provenance.voxel_size, len(curves.r) - 1)
    return float(moments[power - 1])


def _cluster_function(curves: Curves) -> Floats | None:
    if "c2" not in curves.provenance.options["extras"]:
        return None
    sizes, steps = curves.provenance.voxel_size, np.arange(len(curves.r))
    if f"{PAIRS}0" not in curves.tables:
        return np.full(len(steps), np.nan)
    rows = []
    for axis, size in enumerate(sizes):
        places = np.round(steps * (min(sizes) / size), 9)
        rows.append(at_places(ratio(*curves.tables[f"{PAIRS}{axis}"]), places))
    return mean_of_known(np.array(rows))


def _connected_porosity(curves: Curves) -> Floats | None:
    tables = curves.tables
    return ratio(tables[SPANNING], tables[VOXELS]) if SPANNING in tables else None


def _closed_porosity(curves: Curves) -> float | None:
    tables = curves.tables
    return float(ratio(tables[CLOSED], tables[VOXELS])) if CLOSED in tables else None


def _euler_number(result: Measurement) -> int | None:
    totals = result._sums.totals
    return int(totals[EULER]) if EULER in totals else None


def _percolates(result: Measurement) -> Any:
    connected = _connected_porosity(result._curves)
    return None if connected is None else connected > 0


def _critical_radius(result: Measurement) -> Any:
    radius = result._sums.totals.get(CRITICAL)
    return None if radius is None else radius * min(result.voxel_size or ())


VALUES = (
    Value("pore_size", "pore-size density", -1, "$P$", ("r",), of=_size_density),
    Value("c2", "two-point cluster function of the void", 0, "$C_2$", ("r",), of=_cluster_function),
    Value(
        "mean_size",
        "mean pore size",
        1,
        r"$\langle\delta\rangle$",
        of=lambda curves: _size_moment(curves, 1),
        group="pores",
        title="Mean pore size",
    ),
    Value(
        "mean_square_size",
        "mean square pore size",
        2,
        r"$\langle\delta^2\rangle$",
        of=lambda curves: _size_moment(curves, 2),
        group="pores",
    ),
    Value(
        "connected_porosity",
        "connected porosity",
        0,
        r"$\phi_c$",
        ("axis",),
        of=_connected_porosity,
        group="pores",
        title="Connected porosity",
    ),
    Value(
        "closed_porosity",
        "closed porosity",
        0,
        r"$\phi_0$",
        of=_closed_porosity,
        group="pores",
        title="Closed porosity",
    ),
    Value(
        "euler_number",
        "Euler number of the void's voxels",
        0,
        r"$\chi$",
        of_result=_euler_number,
        group="pores",
        title="Euler number",
    ),
    Value(
        "percolates",
        "whether the void percolates",
        0,
        dims=("axis",),
        of_result=_percolates,
        group="pores",
    ),
    Value(
        "critical_radius",
        "critical radius",
        1,
        "$r_c$",
        ("axis",),
        of_result=_critical_radius,
        stderr=lambda result: np.full(result.ndim, np.nan),  # one throat decides it
        group="pores",
        title="Critical radius",
    ),
)


def pore_methods(result: Measurement) -> Iterator[str]:
    pores = result.pores
    if pores and pores.mean_size is not None:
        yield (
            "Pore sizes are distances from the void to the interface, from an exact Euclidean "
            "distance transform that was corrected for the voxel grid."
        )
    if pores and pores.percolates is not None:
        yield "Void voxels that share a face were taken to be connected."
