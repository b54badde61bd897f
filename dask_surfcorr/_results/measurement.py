"""What a result holds. `result.py` adds the ways to show and save it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.curves import CURVES, SCALARS, AxisCurves, Curves, Quantity
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._measures import registry
from dask_surfcorr._measures.jackknife import Estimate, Jackknife
from dask_surfcorr._results.blocks import Blocks, blocks_of
from dask_surfcorr.errors import InputError


def _require_among(name: str, names: Sequence[str]) -> None:
    if name not in names:
        raise InputError(f"There is no standard error of {name!r}. Give one of {', '.join(names)}.")


@dataclass(frozen=True, eq=False)
class AxisResult(AxisCurves):
    """The curves along one axis. `r` is in steps of that axis's voxel size."""

    _result: "Measurement"
    _axis: int

    def stderr(self, name: str) -> Floats:
        """The standard error of "fss", "fsv" or "s2" along this axis."""
        _require_among(name, CURVES)
        error: Floats = self._result.jackknife(lambda c: getattr(c.along(self._axis), name)).stderr
        return error


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Measurement:
    r: Floats
    fss: Floats  # NaN at r = 0, where it diverges
    fsv: Floats  # the mean of both senses
    s2: Floats  # of the void
    porosity: float
    specific_surface: float
    extras: Mapping[str, Floats]
    ndim: int
    unit: str | None
    resolution: float  # the coarsest voxel size, or the bin width
    level: float | None
    coverage: float  # the share of the voxels that was measured
    warnings: tuple[ResultWarning, ...]
    options: Mapping[str, Any]
    source: str
    shape: tuple[int, ...]
    voxel_size: tuple[float, ...] | None
    software_version: str
    _jackknife: Jackknife

    @classmethod
    def _of(cls, sums: Sums, about: Provenance, warnings: Sequence[ResultWarning] = ()) -> Self:
        jackknife = Jackknife(sums, about)
        curves, about = jackknife.curves, jackknife.provenance
        measured, everything = sums.totals.get("voxel_axes"), np.prod(about.shape, dtype=float)
        stated = ("options", "source", "shape", "voxel_size", "software_version")
        copied: dict[str, Any] = {name: getattr(about, name) for name in stated}
        copied |= {name: getattr(curves, name) for name in (*SCALARS, "ndim", "unit", "resolution")}
        copied |= {name: read_only(getattr(curves, name)) for name in ("r", *CURVES)}
        return cls(
            **copied,
            # Smoothed labels are cut at a level too, but on no scale that the user knows.
            level=None if isinstance(about.options.get("void"), tuple) else about.level,
            extras=MappingProxyType({k: read_only(v) for k, v in curves.extras.items()}),
            coverage=1.0 if measured is None else float(measured / about.ndim / everything),
            warnings=tuple(warnings),
            _jackknife=jackknife,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._sums, self._provenance, self.warnings)

    @property
    def _sums(self) -> Sums:
        return self._jackknife.sums

    @property
    def _provenance(self) -> Provenance:
        return self._jackknife.provenance

    @property
    def _curves(self) -> Curves:
        return self._jackknife.curves

    def _quantity(self, name: str) -> Quantity:
        return registry.quantity(name)

    def along(self, axis: int) -> AxisResult:
        """The curves along one axis of the array."""
        curves = self._curves.along(axis)
        r, fss, fsv, s2 = (read_only(getattr(curves, name)) for name in ("r", *CURVES))
        return AxisResult(r, fss, fsv, s2, self, axis)

    def stderr(self, name: str) -> Any:
        """How well the sample tells the medium's value of a curve, a scalar or an extra."""
        _require_among(name, (*CURVES, *SCALARS, *self.extras))
        return self.jackknife(lambda c: c.extras[name] if name in c.extras else getattr(c, name))[1]

    def jackknife(self, function: Callable[[Any], Any]) -> Estimate:
        """The `value` and `stderr` of any number or array that `function` makes of the curves.

        It is called once for each spatial block that is left out, with an object that has this
        result's curves, scalars, `extras` and `along`.
        """
        return self._jackknife(function)

    @cached_property
    def blocks(self) -> Blocks:
        """Porosity and s in each spatial block, which show how uniform the sample is."""
        return blocks_of(self._sums, self._provenance)
