"""What derived quantities ask of their input, and where it can be trusted."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.checks import dimension, positive, row
from dask_surfcorr.analytic import ExactCurves
from dask_surfcorr.errors import InputError

Value = TypeVar("Value", float, Floats)
BLURRED_VOXELS = 3  # a scan's Fss is right only from this lag on


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates(Generic[Value]):
    unit: str | None  #: The unit of length.
    _errors: Mapping[str, Value] = field(repr=False)

    @classmethod
    def _of(cls, names: Iterable[str], values: Any, errors: Any, **others: Any) -> Self:
        """From a value and an error for each of the names."""
        estimates = dict(zip(names, values, strict=True))
        return cls(**estimates, **others, _errors=dict(zip(estimates, errors, strict=True)))

    def __post_init__(self) -> None:
        for value in (*(getattr(self, f.name) for f in fields(self)), *self._errors.values()):
            if isinstance(value, np.ndarray):
                read_only(value)

    def stderr(self, name: str) -> Value:
        """A quantity's standard error: 0 from exact curves, and NaN where it cannot be told."""
        if name not in self._errors:
            raise InputError(f"{name!r} has no standard error. Use {', '.join(self._errors)}.")
        return self._errors[name]


@dataclass(frozen=True, eq=False, kw_only=True)
class Integrals(Estimates[Value]):
    """Quantities that integrate the curves to infinity, but had to stop at `r_cut`."""

    r_cut: float  #: The distance at which the integrals stop.
    converged: bool  #: Whether they have settled there.
    verdict: str  #: A sentence that says why `converged` is true or false.


class UnsuitedCurves(InputError):
    """The curves are sound, but too short or of the wrong dimension for this quantity."""


class CurvesLike(Protocol):
    """A `Result`, exact curves, or any object with these names.

    It may also have `ndim` (else 3), `unit`, `jackknife(function)` and `resolution`: the voxel
    size or bin width, 0 for exact values, and by default the first step of `r`.
    """

    @property
    def r(self) -> Floats: ...
    @property
    def fss(self) -> Floats: ...
    @property
    def fsv(self) -> Floats: ...
    @property
    def s2(self) -> Floats: ...
    @property
    def porosity(self) -> float: ...
    @property
    def specific_surface(self) -> float: ...


@dataclass(frozen=True)
class Grid:
    """The distances at which curves, and all their jackknife replicates, are given."""

    r: Floats
    ndim: int
    unit: str | None
    resolution: float
    binned: bool  # each value is the mean over a bin of width `resolution`
    fss_start: float  # the first distance at which Fss is resolved
    reach: float  # the last distance up to which every curve is finite
    has_interface: bool

    def cut(self, r_cut: float) -> float:
        """A distance that the user chose, checked against the reach."""
        cut = positive(r_cut, "r_cut")
        if cut > self.reach * (1 + 1e-9):
            raise InputError(
                f"r_cut is {cut:g}, but the curves end at {self.reach:g}. Give at most that, in "
                "the curves' unit, or measure again with a larger r_max."
            )
        return min(cut, self.reach)

    def too_short(self) -> str | None:
        """Why nothing can be integrated, if that is so."""
        if self.reach > 0 and self.reach >= self.fss_start:
            return None
        return (
            f"The curves end at r = {self.reach:g}, before Fss is resolved. "
            "Measure again with a larger r_max."
        )


def grid_of(curves: CurvesLike) -> Grid:
    names = ("r", "fss", "fsv", "s2", "porosity", "specific_surface")
    if missing := [name for name in names if not hasattr(curves, name)]:
        raise InputError(
            f"This {type(curves).__name__} has no {', '.join(missing)}. Pass a Result (from "
            f"correlate or load_result), exact curves, or an object with {', '.join(names)}."
        )
    porosity, s = curves.porosity, curves.specific_surface
    if not (0 <= porosity <= 1 and 0 <= s < math.inf):
        raise InputError(
            f"The curves have porosity {porosity:g} and specific_surface {s:g}. Give a porosity "
            "from 0 to 1, and a finite specific surface that is not negative."
        )
    ndim, unit = dimension(getattr(curves, "ndim", 3)), getattr(curves, "unit", None)
    has_interface = bool(s > 0 and 0 < porosity < 1)
    if isinstance(curves, ExactCurves):
        return Grid(curves.r, ndim, unit, 0.0, False, 0.0, float(curves.r.max()), has_interface)

    r, fss, fsv, s2 = (row(getattr(curves, name), name) for name in names[:4])
    if not len(r) == len(fss) == len(fsv) == len(s2):
        raise InputError("r, fss, fsv and s2 differ in length. Give one value at each distance.")
    if not (np.isfinite(r).all() and r[0] >= 0 and (np.diff(r) > 0).all()):
        raise InputError("r must be finite, not negative, and increasing. Sort the curves by r.")
    stated = getattr(curves, "resolution", None)
    resolution = float(np.diff(r[:2]).sum() if stated is None else stated)
    binned = bool(stated and math.isclose(2 * r[0], resolution))
    fss_start = resolution * (1 if binned else BLURRED_VOXELS) * (1 - 1e-9)
    finite = np.isfinite(np.where(r < fss_start, 0, fss) + fsv + s2) | (r == 0)
    reach = float(r[np.logical_and.accumulate(finite)].max(initial=0))
    return Grid(r, ndim, unit, resolution, binned, fss_start, reach, has_interface)


def feature_length(curves: CurvesLike, grid: Grid) -> float:
    """Debye's length: where the tangent to S2 at the origin meets its long-range limit."""
    porosity = curves.porosity
    return (4 if grid.ndim == 3 else math.pi) * porosity * (1 - porosity) / curves.specific_surface


def is_measured(curves: CurvesLike) -> bool:
    return hasattr(curves, "jackknife")


def with_errors(
    curves: CurvesLike, function: Callable[[CurvesLike], Floats]
) -> tuple[Floats, Floats]:
    """A function's value and standard error: zero for exact curves, and NaN where unknown."""
    with np.errstate(divide="ignore", invalid="ignore"):  # a replicate may have no interface
        if jackknife := getattr(curves, "jackknife", None):
            value, error = jackknife(function)
        else:
            value, error = function(curves), 0.0 if isinstance(curves, ExactCurves) else np.nan
    return np.asarray(value, dtype=float), np.full(np.shape(value), error, dtype=float)


def sealed_axes(pores: Any) -> str:
    """Those along which the void is known not to percolate, as in "axes 0 and 2"; or ""."""
    known: Any = [] if pores is None or pores.percolates is None else pores.percolates
    axes = [str(axis) for axis, percolates in enumerate(known) if not percolates]
    if len(axes) < 2:
        return "".join(f"axis {axis}" for axis in axes)
    return "any axis" if len(axes) == len(known) else f"axes {' and '.join(axes)}"
