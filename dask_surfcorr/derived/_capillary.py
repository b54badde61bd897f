"""The capillary pressure curve."""

import math
from dataclasses import dataclass
from typing import Any

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import number, positive
from dask_surfcorr._core.units import METRES
from dask_surfcorr.derived._curves import Estimates, UnsuitedCurves
from dask_surfcorr.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class CapillaryPressure(Estimates[Floats]):
    """A drainage curve, by rising pressure."""

    pressure: Floats  #: In pascals.
    diameter: Floats  #: Of the narrowest ball that enters at that pressure.
    saturation: Floats  #: The share of the void that the non-wetting fluid fills.


def capillary_pressure(
    result: Any, surface_tension: float = 0.485, contact_angle: float = 140.0
) -> CapillaryPressure:
    """The intrusion against Washburn's pressure, `4 γ |cos θ| / d`, or half of that in 2D.

    Parameters
    ----------
    result
        Measured with the extra "intrusion", and with a unit of length.
    surface_tension, contact_angle
        γ in N/m, and θ in degrees through either fluid. The defaults are mercury's in air.

    Returns
    -------
    The `pressure` in pascals, with the `diameter` and the `saturation` at each.

    Examples
    --------
    >>> slit = np.indices((12, 12, 12))[0] // 4 == 1
    >>> result = sc.correlate(slit, voxel_size="1um", extras="intrusion")
    >>> curve = sc.derived.capillary_pressure(result, 0.072, 0)
    >>> round(curve.pressure[curve.saturation > 0][0])
    72000
    """
    tension = positive(surface_tension, "surface_tension")
    angle = number(contact_angle, "contact_angle")
    if not 0 <= angle <= 180 or angle == 90:
        raise InputError(f"contact_angle is {angle:g}. Give degrees from 0 to 180, other than 90.")
    if getattr(result, "intrusion", None) is None or result.unit not in METRES:
        raise UnsuitedCurves(
            "A pressure needs an intrusion curve in a unit of length. Measure with "
            "extras=['intrusion'], and a voxel_size such as '2um'."
        )
    diameter, factor = result.diameter[:0:-1], 2 * (result.ndim - 1) / METRES[result.unit]
    return CapillaryPressure(
        pressure=factor * tension * abs(math.cos(math.radians(angle))) / diameter,
        diameter=diameter,
        saturation=result.intrusion[:0:-1],
        unit=result.unit,
        _errors={"saturation": result.stderr("intrusion")[:0:-1]},
    )
