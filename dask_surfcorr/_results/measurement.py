"""What a result holds. `result.py` adds the ways to show and save it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.curves import CURVES, SCALARS, AxisCurves, Curves, Quantity
from dask_surfcorr._core.pores import Pores, measured_values
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._measures import registry
from dask_surfcorr._measures.jackknife import Estimate, Jackknife
from dask_surfcorr._results.blocks import Blocks, blocks_of
from dask_surfcorr._results.fabric import Fabric
from dask_surfcorr._results.maps import maps_of
from dask_surfcorr._results.pores import pores_of
from dask_surfcorr._results.profiles import profile_of
from dask_surfcorr._results.vector import vector_dataset
from dask_surfcorr._scan.findings import CorrectedJackknife, Findings
from dask_surfcorr._scan.quality import ScanQuality
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    import xarray


def _require_among(name: str, names: Sequence[str]) -> None:
    if name not in names:
        raise InputError(f"There is no standard error of {name!r}. Give one of {', '.join(names)}.")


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
    blur: float | None  #: The scanner's σ that was corrected for, if one was.
    target_blur: float | None  #: The σ that the curves then have.
    coverage: float  #: The share of the voxels that was measured.
    warnings: tuple[ResultWarning, ...]
    options: Mapping[str, Any]
    source: str
    shape: tuple[int, ...]
    voxel_size: tuple[float, ...] | None
    software_version: str
    _jackknife: Jackknife
    _findings: Findings | None  # about a grey scan

    @classmethod
    def _of(cls, sums: Sums, about: Provenance, warnings: Sequence[ResultWarning] = ()) -> Self:
        findings = Findings.from_totals(sums.totals)
        jackknife, blur, target_blur = Jackknife(sums, about), None, None
        if findings and findings.correction and about.voxel_size:
            jackknife = CorrectedJackknife(sums, about, findings.correction)
            blur = min(about.voxel_size) * float(np.sqrt(np.mean(findings.correction.blur**2)))
            target_blur = min(about.voxel_size) * about.options["target_blur"]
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
            blur=blur,
            target_blur=target_blur,
            _jackknife=jackknife,
            _findings=findings,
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
    def _plain_curves(self) -> Curves:
        return self._jackknife.as_measured(self._sums.pooled())

    @property
    def _quality(self) -> ScanQuality | None:
        if self._findings is None or self.voxel_size is None:
            return None
        return ScanQuality._of(self._findings.look, min(self.voxel_size), self.unit)

    def _quantity(self, name: str) -> Quantity:
        return registry.quantity(name)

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

    @cached_property
    def fabric(self) -> Fabric:
        """Which ways the interface faces: the `tensor`, with its `values` and `axes`."""
        return Fabric._of(self._jackknife)

    @property
    def vector(self) -> "xarray.Dataset":
        """With `directions="all"`: `fss`, `fsv` and `s2` at every lag vector within `r_max`.

        The coordinates `lag0`, `lag1` and `lag2` are in `unit`. Fsv has the surface at the vector's
        start and the void at its end.
        """
        return vector_dataset(self._curves)

    @property
    def _vectors(self) -> list[tuple[int, ...]]:
        """The oblique directions whose lines were measured."""
        return list(self._curves.off_axis.lines if self._curves.off_axis else ())

    def stderr(self, name: str) -> Any:
        """How well the sample tells the medium's value of a curve, a scalar or an extra."""
        if self.pores and name in measured_values(self.pores):
            return self.pores.stderr(name)
        return self.jackknife(self._getter(name))[1]

    def systematic(self, name: str | Callable[[Any], Any]) -> Any:
        """The error that more data would not reduce, as one standard deviation.

        For a grey scan it covers the choice of the level. With `blur` it also covers the estimates
        of the blur and the noise, and the extrapolation; without, it leaves out what those do to
        the image. It is NaN where it is not known: for segmented input, and for extras. `name` may
        also be a function of the curves, as for `jackknife`.
        """
        function = name if callable(name) else self._getter(name)
        if self._findings is None:
            error = np.full(np.shape(function(self._curves)), np.nan)
        else:
            error = self._findings.systematic(self._plain_curves, function)
        return error if error.ndim else float(error)

    def _getter(self, name: str) -> Callable[[Curves], Any]:
        _require_among(name, (*CURVES, *SCALARS, *self.extras))
        return lambda c: c.extras[name] if name in c.extras else getattr(c, name)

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

    @property
    def maps(self) -> "xarray.Dataset":
        """`porosity`, `specific_surface` and `voxels` in each cell of `map_block`.

        The coordinates z, y and x are the cells' centres. A map in `map_store` is read lazily.
        """
        return maps_of(self._sums, self._provenance, self._curves)

    def profile(self, axis: int, step: int | str = 1) -> "xarray.Dataset":
        """`porosity`, `specific_surface` and `voxels` in layers of `step` slices along an axis.

        `step` may also be a length. `porosity_stderr` and `specific_surface_stderr` tell how well
        a layer gives the medium's value at its depth.
        """
        return profile_of(self._sums, self._provenance, self._curves, axis, step)

    @cached_property
    def pores(self) -> Pores | None:
        """The void's sizes and connections, if `extras` asked for any."""
        return pores_of(self._jackknife)
