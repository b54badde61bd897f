"""The outcome of a run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import AxisCurves, Curves
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._estimate import finalize
from dask_surfcorr._results.blocks import Blocks, blocks_of
from dask_surfcorr._results.warning import ResultWarning
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

CURVES = ("fss", "fsv", "s2")
SCALARS = ("porosity", "specific_surface")


def _read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


def _require_among(name: str, names: Sequence[str]) -> None:
    if name not in names:
        raise InputError(f"There is no standard error of {name!r}. Give one of {', '.join(names)}.")


@dataclass(frozen=True, eq=False)
class AxisResult(AxisCurves):
    """The curves along one axis. `r` is in steps of that axis's voxel size."""

    _result: "Result"
    _axis: int

    def stderr(self, name: str) -> Floats:
        _require_among(name, CURVES)
        error: Floats = self._result.jackknife(lambda c: getattr(c.along(self._axis), name)).stderr
        return error


class Result:
    """Fss, Fsv and S2 of a medium, with their standard errors and warnings. It cannot be changed.

    Every value is in `unit`: `specific_surface` and `fsv` per length, `fss` per length².
    """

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
    _sums: Sums
    _record: Provenance
    _curves: Curves

    def __init__(
        self, sums: Sums, record: Provenance, warnings: Sequence[ResultWarning] = ()
    ) -> None:
        """Not public: results come from `correlate`, its kin, and `load_result`."""
        sums = sums.occupied()
        record = Provenance.from_json(finalize.with_weights(record, sums).to_json())
        curves = finalize.curves_from(sums.pooled(), record)
        measured, everything = sums.totals.get("voxel_axes"), np.prod(record.shape, dtype=float)
        copied = ("options", "source", "shape", "voxel_size", "software_version")
        vars(self).update(
            {name: _read_only(getattr(curves, name)) for name in ("r", *CURVES)},
            **{name: getattr(curves, name) for name in (*SCALARS, "ndim", "unit", "resolution")},
            **{name: getattr(record, name) for name in copied},
            # Smoothed labels are cut at a level too, but on no scale that the user knows.
            level=None if isinstance(record.options.get("void"), tuple) else record.level,
            extras=MappingProxyType({k: _read_only(v) for k, v in curves.extras.items()}),
            coverage=1.0 if measured is None else float(measured / record.ndim / everything),
            warnings=tuple(warnings),
            _sums=sums,
            _record=record,
            _curves=curves,
        )

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("A Result cannot be changed.")

    __delattr__ = __setattr__

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._sums, self._record.to_json(), self.warnings)

    def along(self, axis: int) -> AxisResult:
        """The curves along one axis of the array."""
        curves = self._curves.along(axis)
        r, fss, fsv, s2 = (_read_only(getattr(curves, name)) for name in ("r", *CURVES))
        return AxisResult(r, fss, fsv, s2, self, axis)

    def stderr(self, name: str) -> Any:
        """How well the sample tells the medium's value of a curve, a scalar or an extra."""
        _require_among(name, (*CURVES, *SCALARS, *self.extras))
        return self.jackknife(lambda c: c.extras[name] if name in c.extras else getattr(c, name))[1]

    def jackknife(self, function: Callable[[Any], Any]) -> finalize.Estimate:
        """The `value` and `stderr` of any number or array that `function` makes of the curves.

        It is called once for each spatial block that is left out, with an object that has this
        result's curves, scalars, `extras` and `along`.
        """
        return finalize.jackknife(function, self._curves, self._replicates)

    @cached_property
    def _replicates(self) -> tuple[Curves, ...]:
        return finalize.replicates_from(self._sums, self._record)

    @cached_property
    def blocks(self) -> Blocks:
        """Porosity and s in each spatial block, which show how uniform the sample is."""
        return blocks_of(self._sums, self._record)

    def to_xarray(self) -> "xarray.Dataset":
        import xarray

        from dask_surfcorr._results.dataset import labelled

        variables, attrs = labelled(self)
        return xarray.Dataset(variables, attrs=attrs)

    def plot(self, **options: Any) -> "Figure":
        """Draw the curves. The options are those of `dask_surfcorr.plot.curves`."""
        from dask_surfcorr import plot

        return plot.curves(self, **options)

    def save(self, path: str | PathLike[str]) -> None:
        """Write NetCDF (.nc), which `load_result` reads whole, or export to .csv or .json."""
        from dask_surfcorr._results.files import save

        save(self, path)

    def __repr__(self) -> str:
        from dask_surfcorr._results.text import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from dask_surfcorr._results.html import result_html

        return result_html(self)


def _restore(sums: Sums, record: str, warnings: Sequence[ResultWarning]) -> Result:
    return Result(sums, Provenance.from_json(record), warnings)
