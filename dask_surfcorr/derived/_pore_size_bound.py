"""The lower bound on the mean survival time that the pore sizes give."""

from dataclasses import dataclass
from typing import Any

from dask_surfcorr._core.checks import positive
from dask_surfcorr.derived._curves import UnsuitedCurves
from dask_surfcorr.derived._estimates import Estimates


@dataclass(frozen=True, eq=False, kw_only=True)
class PoreSizeBound(Estimates[float]):
    """A lower bound, to set beside the upper ones of `survival_time_bounds`."""

    value: float  #: ⟨δ⟩² / D, where ⟨δ⟩ is the mean pore size.


def pore_size_bound(result: Any, *, diffusivity: float = 1.0) -> PoreSizeBound:
    """A lower bound on the time until a diffusing particle is trapped: ⟨δ⟩² / D.

    It needs the extra "pore_size". With D, the `diffusivity`, in `unit` squared per second, it is
    in seconds.
    """
    rate, pores = positive(diffusivity, "diffusivity"), getattr(result, "pores", None)
    if pores is None or pores.mean_size is None:
        raise UnsuitedCurves("This result has no pore sizes. Measure with extras=['pore_size'].")
    error = 2 * pores.mean_size * pores.stderr("mean_size") / rate
    return PoreSizeBound(
        value=pores.mean_size**2 / rate, unit=result.unit, _errors={"value": error}
    )
