"""What a result holds. `Result` adds the ways to show and save it, and what features give."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import FrozenInstanceError, dataclass
from functools import cached_property
from operator import attrgetter
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.curves import CURVES, SCALARS, AxisCurves, Curves
from dask_surfcorr._core.feature import declared_values, features
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.values import CORE_VALUES, Value
from dask_surfcorr._curves.jackknife import Estimate, Jackknife
from dask_surfcorr.errors import InputError, ResultWarning


def _require_among(name: str, names: Sequence[str]) -> None:
    if name not in names:
        raise InputError(
            f"There is no standard error of {name!r}. Give one of {', '.join(names)}, or ask for "
            "more with extras=."
        )


@dataclass(frozen=True, eq=False)
class AxisResult(AxisCurves):
    """The curves along one axis or vector, with the `extras` of its lines. `r` is in its steps."""

    _result: "Measurement"
    _axis: int | tuple[int, ...]

    def stderr(self, name: str) -> Floats:
        """The standard error of "fss", "fsv", "s2" or an extra in this direction."""
        _require_among(name, (*CURVES, *self.extras))

        def curve(curves: Curves) -> Any:
            along = curves.along(self._axis)
            return getattr(along, name) if name in CURVES else along.extras[name]

        error: Floats = self._result.jackknife(curve).stderr
        return error

    def systematic(self, name: str) -> Floats:
        """The systematic error of "fss", "fsv" or "s2" along this axis."""
        _require_among(name, CURVES)
        error: Floats = self._result.systematic(lambda c: getattr(c.along(self._axis), name))
        return error


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Measurement:
    r: Floats
    fss: Floats  #: NaN at r = 0, where it diverges.
    fsv: Floats  #: The mean of both senses.
    s2: Floats  #: Of the void.
    porosity: float
    specific_surface: float
    extras: Mapping[str, Floats]
    ndim: int
    unit: str | None
    resolution: float  #: The coarsest voxel size, or the bin width.
    level: float | None
    coverage: float  #: The share of the voxels that was measured.
    warnings: tuple[ResultWarning, ...]
    options: Mapping[str, Any]
    source: str
    shape: tuple[int, ...]
    voxel_size: tuple[float, ...] | None
    software_version: str
    _jackknife: Jackknife

    @classmethod
    def _of(cls, sums: Sums, about: Provenance, warnings: Sequence[ResultWarning] = ()) -> Self:
        own = (feature.jackknife(sums, about) for feature in features())
        jackknife = next(filter(None, own), None) or Jackknife(sums, about)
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
    def _inputs(self) -> tuple[str, ...]:
        return self._provenance.inputs

    @property
    def _curves(self) -> Curves:
        return self._jackknife.curves

    @cached_property
    def _evaluated(self) -> dict[str, Any]:
        return {}

    def _value(self, name: str) -> Any:
        """A declared value, or None if it was not measured."""
        if name not in self._evaluated:
            value = declared_values()[name]
            found = value.of_result(self) if value.of_result else value.from_curves(self._curves)
            if isinstance(found, np.ndarray):
                found = read_only(found) if found.ndim else found.item()
            self._evaluated[name] = found
        return self._evaluated[name]

    def _measured(self, group: str | None = None) -> list[Value]:
        """Those of one group, or all."""
        values = (x for x in declared_values().values() if group in (None, x.group))
        return [value for value in values if self._value(value.name) is not None]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in declared_values():
            return object.__getattribute__(self, name)  # raises
        return self._value(name)

    def along(self, axis: int | Sequence[int]) -> AxisResult:
        """The curves along one axis of the array, or along a vector such as (1, -1, 0).

        A vector counts voxels, and must be among the run's `directions`. Fsv is the mean of both
        senses.
        """
        curves = self._curves.along(axis)
        r, fss, fsv, s2 = (read_only(getattr(curves, name)) for name in ("r", *CURVES))
        extras = MappingProxyType({name: read_only(x) for name, x in curves.extras.items()})
        direction = tuple(axis) if isinstance(axis, Sequence | np.ndarray) else axis
        return AxisResult(r, fss, fsv, s2, self, direction, extras=extras)

    @property
    def _vectors(self) -> list[tuple[int, ...]]:
        """The oblique directions whose lines were measured."""
        return list(self._curves.off_axis.lines if self._curves.off_axis else ())

    def stderr(self, name: str) -> Any:
        """How well the sample tells the medium's value of a curve, a scalar or an extra."""
        value = self._declared(name)
        if value.stderr:
            return value.stderr(self)
        if value.of_result:
            return self._unknown(name)
        return self.jackknife(value.from_curves).stderr

    def systematic(self, name: str | Callable[[Any], Any]) -> Any:
        """The error that more data would not reduce, as one standard deviation.

        For a grey scan it covers the choice of the level. With `blur` it also covers the estimates
        of the blur and the noise, and the extrapolation; without, it leaves out what those do to
        the image. It is NaN where it is not known: for extras, and for segmented input, apart from
        an Fss that few lines leave ragged. `name` may also be a function of the curves, as for
        `jackknife`.
        """
        if not callable(name) and name not in CORE_VALUES:
            value = self._declared(name)
            return value.systematic(self) if value.systematic else self._unknown(name)
        error = self._jackknife.systematic(name if callable(name) else attrgetter(name))
        return error if error.ndim else float(error)

    def _errors(self, value: Value) -> dict[str, Any]:
        """Those that a measured value has, by their kind."""
        errors = {"stderr": self.stderr(value.name)} if value.has_stderr else {}
        if value.systematic or (value.name in CORE_VALUES and self._jackknife.knows_systematic):
            errors["systematic"] = self.systematic(value.name)
        return errors

    def _declared(self, name: str) -> Value:
        if not isinstance(name, str) or name not in declared_values() or self._value(name) is None:
            _require_among(name, [value.name for value in self._measured() if value.has_stderr])
        return declared_values()[name]

    def _unknown(self, name: str) -> Any:
        return np.full(shape, np.nan) if (shape := np.shape(self._value(name))) else np.nan

    def jackknife(self, function: Callable[[Any], Any]) -> Estimate:
        """The `value` and `stderr` of any number or array that `function` makes of the curves.

        It is called once for each spatial block that is left out, with an object that has this
        result's curves, scalars, `extras` and `along`.
        """
        return self._jackknife(function)


class Group:
    """The values that a feature offers together. It has an attribute for each, and no setter."""

    _result: Measurement

    def __init__(self, result: Measurement, group: str) -> None:
        names = [value.name for value in declared_values().values() if value.group == group]
        vars(self).update({name: result._value(name) for name in names}, _result=result)

    @classmethod
    def _of(cls, result: Measurement, group: str) -> Self | None:
        """None if nothing in it was measured."""
        return cls(result, group) if result._measured(group) else None

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    def __repr__(self) -> str:
        shown = (f"{name}={x!r}" for name, x in vars(self).items() if not name.startswith("_"))
        return f"{type(self).__name__}({', '.join(shown)})"

    def stderr(self, name: str) -> Any:
        """A value's standard error, or NaN if it has none."""
        return self._result.stderr(name)

    def systematic(self, name: str) -> Any:
        """A value's systematic error, or NaN if it is not known."""
        return self._result.systematic(name)
