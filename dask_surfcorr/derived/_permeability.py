"""An estimate of the permeability from the structure. No flow is solved for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import row
from dask_surfcorr._core.units import METRES, known_unit
from dask_surfcorr.derived._curves import (
    Curves,
    Estimates,
    Grid,
    UnsuitedCurves,
    grid_of,
    sealed_axes,
    with_errors,
)
from dask_surfcorr.errors import InputError

DARCIES = {"D": 9.869233e-13, "mD": 9.869233e-16}  # in m²
_DARCY_NAMES = {"d": "D", "darcy": "D", "md": "mD", "millidarcy": "mD", "mdarcy": "mD"}
_NO_PORES = SimpleNamespace(critical_radius=None, connected_porosity=None, percolates=None)
KOZENY = 5.0
TESTED_POROSITY = 0.15, 0.88
THINNEST = 1.4  # voxels; a critical radius of 1 says only that a way exists


class Formula(NamedTuple):
    """k = constant × length² / F. `benchmarks/permeability.py` finds both numbers again."""

    name: str
    constant: float  # the geometric mean over 81 Stokes values of Berea sandstone
    spread: float  # the factor that holds all of those, and cubic arrays of spheres too


FROM_THROATS = Formula("critical radius", 0.24, 1.7)
FROM_SURFACE = Formula("porosity and specific surface", 0.25, 2.9)


@dataclass(frozen=True, eq=False, kw_only=True)
class Permeability(Estimates[float]):
    """An estimate and its range. Quote the range: it is far wider than the standard error."""

    unit: str | None  #: The unit of area, such as "um2" or "mD".
    value: float  #: The mean of `along`.
    along: Floats  #: Along each axis of the array.
    low: float  #: The lower end of the range.
    high: float  #: The upper end of the range.
    method: str  #: "critical radius", or "porosity and specific surface".
    verdict: str  #: Sentences that say what the estimate rests on, and any reason to doubt it.
    kozeny_carman: float  #: φ³ / 5s², for comparison.


def permeability(
    result: Curves, formation_factor: float | Sequence[float] | None = None, unit: str | None = None
) -> Permeability:
    """Estimate the permeability of a 3D medium as 0.24 r_c² / F, or else as 0.25 (φ / s)² / F.

    Parameters
    ----------
    result
        A result, or exact curves. With the extra "critical_radius" it has r_c, and the range is
        narrower. With that or "connectivity", the estimate is 0 along an axis that is sealed.
    formation_factor
        F: the conductivity of a brine over that of the sample when filled with it. One number, or
        one for each axis. By default it is 1 over the square of the connected porosity.
    unit
        "m2", "um2" or another length squared, "D" or "mD". By default, the result's unit squared.
    """
    grid = grid_of(result)
    if grid.ndim != 3:
        raise UnsuitedCurves(
            "The estimate is fitted on 3D media, and this result is 2D. Measure a volume."
        )
    label, scale = _area_unit(unit, grid.unit)
    given = None if formation_factor is None else _formation_factors(formation_factor)
    pores = getattr(result, "pores", None) or _NO_PORES
    radius, connected = pores.critical_radius, pores.connected_porosity
    formula = FROM_SURFACE if radius is None else FROM_THROATS
    open_share = np.ones(3) if connected is None else connected / (result.porosity or 1)

    def estimates(curves: Curves) -> Floats:
        porosity = curves.porosity
        hydraulic = np.divide(porosity, curves.specific_surface or math.nan) if porosity else 0.0
        conductance = (porosity * open_share) ** 2 if given is None else 1 / given
        length = hydraulic if radius is None else radius + 0 * hydraulic  # NaN with no solid
        along = np.where(open_share > 0, formula.constant * length**2 * conductance, 0)
        areas: Floats = np.array([*along, along.mean(), porosity * hydraulic**2 / KOZENY])
        return scale * areas

    values, errors = with_errors(result, estimates)
    value, kozeny_carman = values[3:].tolist()
    error = float(errors[3]) if radius is None else math.nan  # that of the radius is not known
    return Permeability(
        unit=label,
        value=value,
        along=values[:3],
        low=value / formula.spread,
        high=value * formula.spread,
        method=formula.name,
        verdict=" ".join(_verdict(result, grid, pores, formula, given is not None)),
        kozeny_carman=kozeny_carman,
        _errors={"value": error, "kozeny_carman": float(errors[4])},
    )


def _verdict(
    result: Any, grid: Grid, pores: Any, formula: Formula, measured: bool
) -> Iterator[str]:
    if not grid.has_interface:
        yield "The sample has no interface. Check void, level and mask."
        return
    yield (
        f"Estimated from the {formula.name}{', with the given formation factor' * measured}; on "
        f"the media tested, that is right within a factor {formula.spread:g}."
    )
    if sealed := sealed_axes(pores):
        yield f"The void does not percolate along {sealed}."
    if pores.critical_radius is None:
        unknown = " It takes the void to be connected." * (pores.percolates is None)
        yield f"The extra 'critical_radius' would narrow the range.{unknown}"
    else:
        yield from _throat_doubts(result, grid, pores.critical_radius)
    if not TESTED_POROSITY[0] <= result.porosity <= TESTED_POROSITY[1]:
        low, high = TESTED_POROSITY
        yield f"The range was found at porosities from {low} to {high}, and may not hold here."


def _throat_doubts(result: Any, grid: Grid, radius: Floats) -> Iterator[str]:
    if ((radius > 0) & (radius < THINNEST * grid.resolution)).any():
        yield "The throats are not resolved, so the range may not hold: scan more finely."
    codes = {warning.code for warning in getattr(result, "warnings", ())}
    if getattr(result, "blur", None) is not None:
        yield "The critical radius is that of the image, with no correction for blur or noise."
    elif "noisy_or_unresolved" in codes:
        yield "The image is noisy or coarse, and specks of solid in a throat narrow it."
    if result.pores._radius_is_capped:
        yield "The critical radius is only a lower limit, and so is the estimate: raise r_max."


def _formation_factors(value: Any) -> Floats:
    factors = row(value, "formation_factor")
    if len(factors) not in (1, 3) or not (np.isfinite(factors) & (factors >= 1)).all():
        raise InputError(
            f"formation_factor is {value!r}. Give a finite number of at least 1, or one for each "
            "axis: the brine's conductivity over the sample's."
        )
    return factors


def _area_unit(wanted: object, own: str | None) -> tuple[str | None, float]:
    """The name of a unit of area, and how many of it make the square of the result's own unit."""
    if wanted is None:
        return own and f"{own}2", 1.0
    text = wanted.strip().casefold() if isinstance(wanted, str) else ""
    length = known_unit(text.removesuffix("²").removesuffix("2").rstrip("^*"))
    if not (darcy := _DARCY_NAMES.get(text)) and not length:
        raise InputError(f"unit is {wanted!r}. Give 'm2', 'um2', another area, 'D' or 'mD'.")
    if length and length == own:
        return f"{length}2", 1.0
    if own not in METRES or not (darcy or length in METRES):
        raise InputError(
            f"The result's unit is {own or 'not known'}, which cannot be turned into {wanted}. "
            "Measure with voxel_size and unit, or leave unit out here."
        )
    area = DARCIES[darcy] if darcy else METRES[str(length)] ** 2
    return darcy or f"{length}2", METRES[str(own)] ** 2 / area
