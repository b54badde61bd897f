"""What a result tells of its void's sizes and connections."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import Curves, mean_of_known, ratio
from dask_surfcorr._core.feature import declared_values
from dask_surfcorr._core.values import Value
from dask_surfcorr._curves.finalize import at_places
from dask_surfcorr._result.measurement import Group, Measurement
from dask_surfcorr._result.table import columns

from .extras import (
    CLOSED,
    CRITICAL,
    EULER,
    INTRUSION,
    LONGEST,
    PAIRS,
    SIZES,
    SPANNING,
    THICKNESS,
    VOXELS,
)
from .sizes import BINS_PER_VOXEL, bin_tops, shares_by_bin, size_moments

if TYPE_CHECKING:
    import xarray


class Pores(Group):
    """`Result.pores`. Lengths are in the result's unit, and what was not measured is None."""

    mean_size: float | None  #: The mean distance from a void point to the interface.
    mean_square_size: float | None  #: The mean of its square.
    connected_porosity: Floats | None  #: By axis, the porosity of the spanning clusters.
    percolates: NDArray[np.bool_] | None  #: By axis, whether any cluster spans.
    closed_porosity: float | None  #: The porosity of the clusters that touch no side.
    euler_number: int | None  #: Of the void's voxels, joined by faces.
    critical_radius: Floats | None  #: By axis, that of the largest sphere that can pass.

    mean_thickness: float | None  #: The void's mean local thickness, which is a diameter.
    median_entry: float | None  #: The diameter at which intrusion is half done.

    @property
    def thickness(self) -> "xarray.Dataset | None":
        """Over `diameter`, the `fraction` of the void with that local thickness, and its error."""
        return self._over_diameter("thickness", "fraction")

    @property
    def intrusion(self) -> "xarray.Dataset | None":
        """Over `diameter`, the void's `saturation` by entering balls at least that wide."""
        return self._over_diameter("intrusion", "saturation")

    def _over_diameter(self, name: str, shown: str) -> "xarray.Dataset | None":
        import xarray

        result, values = self._result, declared_values()
        if result._value(name) is None:
            return None
        found = {"diameter": values["diameter"], shown: values[name]}
        variables = {}
        for key, value in found.items():
            for column, _, kind, data in columns(result, value):
                attributes = value.attributes(result.unit, kind)
                variables[column.replace(value.name, key)] = value.dims, data, attributes
        return xarray.Dataset(variables)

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


def _euler(result: Measurement) -> int | None:
    totals = result._sums.totals
    return int(totals[EULER]) if EULER in totals else None


def _percolates(result: Measurement) -> Any:
    connected = _connected_porosity(result._curves)
    return None if connected is None else connected > 0


def _critical_radius(result: Measurement) -> Any:
    radius = result._sums.totals.get(CRITICAL)
    return None if radius is None else radius * min(result.voxel_size or ())


def _diameters(result: Measurement) -> Floats | None:
    """Of the bins, as far as any is filled."""
    tables = (x for name, x in result._curves.tables.items() if name in (THICKNESS, INTRUSION))
    return next((_bin_diameters(result._curves, table) for table in tables), None)


def _bin_diameters(curves: Curves, table: Floats) -> Floats:
    step: float = min(curves.provenance.voxel_size) / BINS_PER_VOXEL
    return np.arange(table.shape[-1], dtype=np.float64) * step


def _thickness(curves: Curves) -> Floats | None:
    return shares_by_bin(curves.tables[THICKNESS]) if THICKNESS in curves.tables else None


def _mean_thickness(curves: Curves) -> float | None:
    shares = _thickness(curves)
    return None if shares is None else float(shares @ _bin_diameters(curves, shares))


def _saturation(result: Measurement) -> Floats | None:
    """Bin 0 counts the void that no ball reaches.

    One throat may decide for many blocks, so a jackknife would give half of the error or less.
    """
    if (counts := result._curves.tables.get(INTRUSION)) is None:
        return None
    return ratio(np.cumsum(counts[::-1])[::-1].clip(max=counts[1:].sum()), counts.sum())


def _median_entry(result: Measurement) -> float | None:
    if (filled := _saturation(result)) is None:
        return None
    if not filled[0] > 0:
        return np.nan
    edges = _bin_diameters(result._curves, filled)
    return float(np.interp(-filled[0] / 2, -filled, edges - edges[1] / 2))


def _half_a_voxel(result: Measurement) -> float:
    """What the grid leaves open of a diameter."""
    return float(np.mean(result.voxel_size or ())) / 2


_Pore = partial(Value, group="pores")
_BY_AXIS, _BY_DIAMETER = ("axis",), ("diameter",)
_Sizes = partial(_Pore, power=0, dims=_BY_DIAMETER, plot=f"{__package__}.plots:pore_sizes")
VALUES = (
    Value("pore_size", "pore-size density", -1, "$P$", ("r",), of=_size_density),
    Value("c2", "two-point cluster function of the void", 0, "$C_2$", ("r",), of=_cluster_function),
    _Pore(
        "mean_size",
        "mean pore size",
        1,
        r"$\langle\delta\rangle$",
        of=partial(_size_moment, power=1),
        title="Mean pore size (to the wall)",
    ),
    _Pore(
        "mean_square_size",
        "mean square pore size",
        2,
        r"$\langle\delta^2\rangle$",
        of=partial(_size_moment, power=2),
    ),
    _Pore("diameter", "diameter", 1, dims=_BY_DIAMETER, of_result=_diameters),
    _Sizes("thickness", "share of the void by local thickness", of=_thickness),
    _Pore(
        "mean_thickness",
        "mean local thickness",
        1,
        r"$\langle d\rangle$",
        of=_mean_thickness,
        systematic=_half_a_voxel,
        title="Mean thickness (diameter)",
    ),
    _Sizes("intrusion", "saturation by intrusion", of_result=_saturation),
    _Pore(
        "median_entry",
        "median entry diameter",
        1,
        "$d_{50}$",
        of_result=_median_entry,
        systematic=_half_a_voxel,
        title="Median entry (diameter)",
    ),
    _Pore(
        "connected_porosity",
        "connected porosity",
        0,
        r"$\phi_c$",
        _BY_AXIS,
        of=_connected_porosity,
        title="Connected porosity",
    ),
    _Pore(
        "closed_porosity",
        "closed porosity",
        0,
        r"$\phi_0$",
        of=_closed_porosity,
        title="Closed porosity",
    ),
    _Pore("euler_number", "Euler number", 0, r"$\chi$", of_result=_euler, title="Euler number"),
    _Pore("percolates", "whether the void percolates", 0, dims=_BY_AXIS, of_result=_percolates),
    _Pore(
        "critical_radius",
        "critical radius",
        1,
        "$r_c$",
        _BY_AXIS,
        of_result=_critical_radius,
        stderr=lambda result: np.full(result.ndim, np.nan),  # one throat decides it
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
    if pores and pores.mean_thickness is not None:
        yield (
            "The local thickness is the diameter of the largest ball in the void that holds a "
            "point, corrected for the voxel grid."
        )
    if pores and pores.median_entry is not None:
        periodic = result.options["boundary"] == "periodic"
        way = "along the ways that percolate" if periodic else "from all sides of the sample"
        yield f"Intrusion was simulated with balls that enter {way}."
    if pores and pores.percolates is not None:
        yield "Void voxels that share a face were taken to be connected."
