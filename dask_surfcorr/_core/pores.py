"""What a result tells of its void's sizes and connections."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import Quantity
from dask_surfcorr.errors import InputError

PORE_QUANTITIES = (
    Quantity("mean_size", "mean pore size", 1, r"$\langle\delta\rangle$"),
    Quantity("mean_square_size", "mean square pore size", 2, r"$\langle\delta^2\rangle$"),
    Quantity("connected_porosity", "porosity of the spanning clusters", 0, r"$\phi_c$"),
    Quantity("percolates", "whether the void percolates", 0, "percolates"),
    Quantity("critical_radius", "critical radius", 1, "$r_c$"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Pores:
    """`Result.pores`. Lengths are in the result's unit, and what was not measured is None."""

    mean_size: float | None = None  #: The mean distance from a void point to the interface.
    mean_square_size: float | None = None  #: The mean of its square.
    connected_porosity: Floats | None = None  #: By axis, the porosity of the spanning clusters.
    percolates: NDArray[np.bool_] | None = None  #: By axis, whether any cluster spans.
    critical_radius: Floats | None = None  #: By axis, that of the largest sphere that can pass.
    _radius_is_capped: bool = field(default=False, repr=False)  # no wider sphere was tried
    _error_of: Callable[[str], Any] | None = field(default=None, repr=False)

    def stderr(self, name: str) -> Any:
        """A value's standard error. It is NaN for `percolates` and `critical_radius`."""
        if name not in (known := measured_values(self)) or self._error_of is None:
            raise InputError(
                f"{name!r} has no standard error here. Use {', '.join(known)}, or ask for "
                "more with extras=."
            )
        return self._error_of(name)


def measured_values(pores: Pores | None) -> dict[str, Any]:
    """The values that were measured, by name."""
    values = {each.name: getattr(pores, each.name, None) for each in PORE_QUANTITIES}
    return {name: value for name, value in values.items() if value is not None}


def sealed_axes(pores: Pores | None) -> str:
    """Those along which the void is known not to percolate, as in "axes 0 and 2"; or ""."""
    known: Any = [] if pores is None or pores.percolates is None else pores.percolates
    axes = [str(axis) for axis, percolates in enumerate(known) if not percolates]
    if len(axes) < 2:
        return "".join(f"axis {axis}" for axis in axes)
    return "any axis" if len(axes) == len(known) else f"axes {' and '.join(axes)}"
