"""The permeability with a range: as it was solved, or else estimated from the structure."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import choice, row
from dask_surfcorr._core.units import METRES, known_unit
from dask_surfcorr.derived._curves import (
    CurvesLike,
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
SOLVED = "Stokes flow"
STRAIGHT = 0.85, 1.25  # factors on both numbers for straight channels, to hold tubes and slits


@dataclass(frozen=True, eq=False, kw_only=True)
class Permeability(Estimates[float]):
    """A permeability and its range. Quote the range: it is wider than the standard error."""

    unit: str | None  #: The unit of area, such as "um2" or "mD".
    value: float  #: The mean of `along`.
    along: Floats  #: Along each axis of the array.
    low: float  #: The lower end of the range.
    high: float  #: The upper end of the range.
    method: str  #: "Stokes flow", "critical radius", or "porosity and specific surface".
    verdict: str  #: Sentences that say what the value rests on, and any reason to doubt it.
    kozeny_carman: float  #: φ³ / 5s², for comparison.


def permeability(
    result: CurvesLike,
    formation_factor: float | Sequence[float] | None = None,
    unit: str | None = None,
    method: str | None = None,
) -> Permeability:
    """The permeability as the extra "permeability" solved it, or else an estimate.

    The estimates are 0.24 r_c² / F and 0.25 (φ / s)² / F, fitted to the Stokes flow in Berea
    sandstone of Mosser, Dubrule and Blunt (2017).

    Parameters
    ----------
    result
        A result with the extra "permeability" or "critical_radius". With `method`, any curves.
    formation_factor
        F, for an estimate: one number, or one for each axis. By default it is the solved one if
        the result has that, and else from Archie's law.
    unit
        "m2", "um2" or another length squared, "D" or "mD". By default, the result's unit squared.
    method
        "Stokes flow", "critical radius", or "porosity and specific surface". The last cannot tell
        closed pores from open ones, and so is used only when it is named.

    Returns
    -------
    Permeability
        The value, along each axis too, with its range and a verdict.

    Examples
    --------
    A slit 20 voxels wide fills half of this volume, so k is 20² / 24 along it.

    >>> slit = np.broadcast_to(abs(np.arange(40) - 19.5) < 10, (8, 8, 40))
    >>> sc.derived.permeability(sc.correlate(slit, mask=None, extras="permeability")).along.round()
    array([17., 17.,  0.])
    """
    grid, (label, scale) = grid_of(result), _area_unit(unit, getattr(result, "unit", None))
    given = None if formation_factor is None else _formation_factors(formation_factor)
    method = _method(result, method, given is not None)
    carman = with_errors(result, lambda c: scale * c.porosity * _hydraulic(c) ** 2 / KOZENY)
    if method == SOLVED:
        along, spread, error, verdict = _solved(result)
    else:
        along, spread, error, verdict = _estimated(result, grid, method, given)
    value = scale * float(along.mean())
    return Permeability(
        unit=label,
        value=value,
        along=scale * along,
        low=value / spread,
        high=value * spread,
        method=method,
        verdict=verdict,
        kozeny_carman=float(carman[0]),
        _errors={"value": scale * error, "kozeny_carman": float(carman[1])},
    )


def _measured(result: Any, group: str, name: str) -> Any:
    return getattr(getattr(result, group, None), name, None)


def _methods(result: Any) -> list[str]:
    """Those that a result allows, best first."""
    solved = _measured(result, "transport", "permeability") is not None
    is_3d = getattr(result, "ndim", 3) == 3
    throats = is_3d and _measured(result, "pores", "critical_radius") is not None
    return [SOLVED] * solved + [FROM_THROATS.name] * throats + [FROM_SURFACE.name] * is_3d


def is_known(result: Any) -> bool:
    """Whether it has a permeability that knows how the void is connected."""
    return bool({*_methods(result)} - {FROM_SURFACE.name})


def _method(result: Any, asked: str | None, has_factor: bool) -> str:
    allowed = _methods(result)
    if asked is not None:
        choice(asked, "method", (SOLVED, FROM_THROATS.name, FROM_SURFACE.name))
    if (asked or next(iter(allowed), None)) == SOLVED and has_factor:
        raise InputError(
            "formation_factor is for an estimate, and this permeability was solved for. Leave it "
            "out, or name another method."
        )
    if asked in allowed or (asked is None and is_known(result)):
        return asked or allowed[0]
    if FROM_SURFACE.name not in allowed:
        raise UnsuitedCurves(
            "The estimates are fitted on 3D media, and this result is 2D. Measure with "
            "extras=['permeability']."
        )
    raise UnsuitedCurves(
        f"This result has no {asked or 'flow or throats, and the curves cannot tell closed pores'}"
        ". Measure with the extra 'permeability' or 'critical_radius', or name the method "
        f"{FROM_SURFACE.name!r}."
    )


def _hydraulic(curves: CurvesLike) -> Any:
    return np.divide(curves.porosity, curves.specific_surface or math.nan) if curves.porosity else 0


def _solved(result: Any) -> tuple[Floats, float, float, str]:
    """Along each axis; the factor of the range; the standard error; and the verdict."""
    along = result.transport.permeability
    stderr, systematic = (x("permeability").mean() for x in (result.stderr, result.systematic))
    share = math.hypot(stderr, systematic) / along.mean() if along.any() else 0.0
    verdict = "Solved as Stokes flow; the range is twice its standard and systematic errors."
    if sealed := sealed_axes(SimpleNamespace(percolates=along != 0)):
        verdict += f" The void does not percolate along {sealed}."
    notes = (warning.finding for warning in result.warnings if "transport" in warning.code)
    return along, math.exp(2 * min(share, 5)), stderr, " ".join([verdict, *notes])


def _estimated(
    result: Any, grid: Grid, method: str, given: Floats | None
) -> tuple[Floats, float, float, str]:
    formula = FROM_THROATS if method == FROM_THROATS.name else FROM_SURFACE
    radius = result.pores.critical_radius if formula is FROM_THROATS else None
    connected = _measured(result, "pores", "connected_porosity")
    open_share = np.ones(3) if connected is None else connected / (result.porosity or 1)
    factors = _measured(result, "transport", "formation_factor") if given is None else given
    straight = _straightness(result) * (open_share > 0)
    constant = formula.constant * STRAIGHT[0] ** straight
    spread = formula.spread * STRAIGHT[1] ** float(straight.max())

    def estimates(curves: CurvesLike) -> Floats:
        archie = (curves.porosity * open_share) ** (2 - straight)
        length = _hydraulic(curves) if radius is None else radius + 0 * _hydraulic(curves)
        along = constant * length**2 * (archie if factors is None else 1 / factors)
        along = np.where(open_share > 0, along, 0)  # else NaN with no solid
        return np.append(along, along.mean())

    values, errors = with_errors(result, estimates)
    source = "" if factors is None else "solved" if given is None else "given"
    verdict = " ".join(_verdict(result, grid, formula._replace(spread=spread), source))
    # The error of the radius is not known.
    return values[:3], spread, float(errors[3]) if radius is None else math.nan, verdict


def _straightness(result: Any) -> Floats:
    """By axis: 1 if lines along it meet no wall, and 0 if nearly as many as along the others."""
    if not getattr(result, "voxel_size", None):
        return np.zeros(3)
    lines = (result.along(axis) for axis in range(3))
    walls = np.array([(x.s2[0] - x.s2[1]) / x.r[1] if len(x.r) > 1 else math.nan for x in lines])
    return np.nan_to_num(1 - 1.25 * walls / (walls.mean() or math.nan)).clip(0, 1)  # type: ignore[no-any-return]


def _verdict(result: Any, grid: Grid, formula: Formula, source: str) -> Iterator[str]:
    if not grid.has_interface:
        yield "The sample has no interface. Check void, level and mask."
        return
    yield (
        f"Estimated from the {formula.name}{f', with the {source} formation factor' * bool(source)}"
        f"; on the media tested, that is right within a factor {formula.spread:.2g}."
    )
    if sealed := sealed_axes(pores := getattr(result, "pores", None)):
        yield f"The void does not percolate along {sealed}."
    if formula.name == FROM_THROATS.name:
        yield from _throat_caveats(result, grid, result.pores.critical_radius)
    elif getattr(pores, "percolates", None) is None and source != "solved":
        yield "It takes the void to be connected."
    if not TESTED_POROSITY[0] <= result.porosity <= TESTED_POROSITY[1]:
        low, high = TESTED_POROSITY
        yield f"The range was found at porosities from {low} to {high}, and may not hold here."


def _throat_caveats(result: Any, grid: Grid, radius: Floats) -> Iterator[str]:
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
