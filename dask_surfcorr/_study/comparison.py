"""Whether two results differ by more than their errors."""

import dataclasses
import os
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dask_surfcorr._api.result import load_result
from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.checks import flag
from dask_surfcorr._core.curves import CURVES, Curves, ratio
from dask_surfcorr._core.feature import declared_values, features
from dask_surfcorr._core.units import unit_label
from dask_surfcorr._core.values import CORE_VALUES
from dask_surfcorr._curves.finalize import at_places
from dask_surfcorr._result.export import to_json
from dask_surfcorr._result.files import save
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.text import warning_lines, with_error
from dask_surfcorr._study.table import scale_to
from dask_surfcorr._study.views import aligned, grid_html
from dask_surfcorr.errors import InputError, ResultWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Name = str | Callable[[Any], Any]


def pointwise_p_values(difference: Floats, variance: Floats, freedom: Floats) -> Floats:
    """Student's, on both sides."""
    from scipy.special import stdtr

    chances = 2 * stdtr(freedom, -ratio(abs(difference), np.sqrt(variance)))
    certain = (variance == 0) & np.isfinite(difference)
    return np.asarray(np.where(certain, difference == 0, chances))


def curve_p_value(difference: Floats, variance: Floats, freedom: Floats, rows: Floats) -> float:
    """From the mean of t² over the curve, against an F distribution.

    Neighbouring values go together, so they count as fewer independent ones. Their correlations in
    the jackknife's `rows` tell how many: Box's ε, with Huynh and Feldt's correction.
    """
    from scipy.special import fdtrc

    known = np.isfinite(difference) & np.isfinite(variance)
    if not known.any():
        return float("nan")
    if not (varied := known & (variance > 0)).any():
        return float(not difference[known].any())
    mean_square, count = np.mean(difference[varied] ** 2 / variance[varied]), varied.sum()
    shares = np.nan_to_num(ratio(rows[:, varied], np.linalg.norm(rows[:, varied], axis=0)))
    seen, n = count**2 / np.sum((shares @ shares.T) ** 2), float(np.mean(freedom[varied]))
    independent = np.clip(((n + 1) * seen - 2) / max(n - seen, 1e-9), 1, count)
    return float(fdtrc(independent, independent * n, mean_square))


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """Two results set against each other, by `compare`. Differences are b − a, in `unit`.

    A `name` is that of a scalar, a curve or an extra that both have, or a function of the curves as
    for `Result.jackknife`.
    """

    a: Measurement
    b: Measurement
    paired: bool
    r: Floats  #: Where curves are compared: the coarser one's distances, as far as both reach.
    unit: str | None
    warnings: tuple[ResultWarning, ...]

    def difference(self, name: _Name) -> Any:
        """b's value less a's."""
        first, second = (function(x._curves) for x, function in self._functions(name))
        return _plain(np.subtract(second, first))

    def stderr(self, name: _Name) -> Any:
        """The standard error of the difference."""
        return _plain(np.sqrt(self._spread(name)[0]))

    def systematic(self, name: _Name) -> Any:
        """The two results' systematic errors, as independent ones. `p_value` leaves it out."""
        both = self._functions(name)
        if callable(name) or name in CORE_VALUES:
            return _plain(np.hypot(*(x.systematic(function) for x, function in both)))
        unknown = np.nan * self.difference(name)
        return _plain(unknown if name in self.a.extras else self._own_error(name, "systematic"))

    def _own_error(self, name: str, kind: str) -> Any:
        """From the errors that the two results state, as independent ones."""
        scale = (scale_to(self.b, self.unit) or 1.0) ** self._power(name)
        return np.hypot(getattr(self.a, kind)(name), getattr(self.b, kind)(name) * scale)

    def p_value(self, name: _Name, *, pointwise: bool = False) -> Any:
        """The chance of so large a difference between two samples of one medium.

        A curve gets one value for all its distances together, or if `pointwise`, one for each.
        """
        difference, (variance, freedom, rows) = (
            np.asarray(self.difference(name)),
            self._spread(name),
        )
        if flag(pointwise, "pointwise") or not difference.ndim:
            return _plain(pointwise_p_values(difference, variance, freedom))
        return curve_p_value(difference, variance, freedom, rows)

    def _functions(self, name: _Name) -> list[tuple[Measurement, Callable[[Curves], Any]]]:
        """Each result, with what gives the value from its curves, in the common unit."""
        if callable(name):
            if self.a.unit != self.b.unit:
                raise InputError("A function needs results in one unit. Compare by name.")
            return [(self.a, name), (self.b, name)]
        if name not in self._names:
            raise InputError(f"{name!r} cannot be compared. Give one of {', '.join(self._names)}.")
        return [(result, self._getter(result, name)) for result in (self.a, self.b)]

    @cached_property
    def _names(self) -> list[str]:
        """What both have, but for what describes the run, and functions of other than distance."""
        second = self.b._measured()
        both = (x for x in self.a._measured() if x in second and (x.has_stderr or x.symbol))
        flat = [x.name for x in both if x.dims in ((), ("axis",))]
        return [*flat, *CURVES, *(name for name in self.a.extras if name in self.b.extras)]

    def _power(self, name: str) -> int:
        return declared_values()[name].power

    def _getter(self, result: Measurement, name: str) -> Callable[[Curves], Any]:
        scale, value = scale_to(result, self.unit) or 1.0, declared_values()[name]
        factor, get = scale**value.power, value.from_curves
        if value.of_result:
            return lambda _: result._value(name) * factor
        if value.dims in ((), ("axis",)):
            return lambda curves: get(curves) * factor
        ends = (
            x.r[len(get(x._curves)) - 1] * (scale_to(x, self.unit) or 1) for x in (self.a, self.b)
        )
        r = self.r[self.r <= min(ends) * (1 + 1e-9)]
        places = np.round(np.interp(r, result.r * scale, np.arange(len(result.r))), 6)
        return lambda curves: at_places(get(curves), places) * factor

    def _spread(self, name: _Name) -> tuple[Floats, Floats, Floats]:
        """The variance, its degrees of freedom, and rows that show how the values go together."""
        both = [(x._jackknife, function) for x, function in self._functions(name)]
        counts = [len(jackknife.sums.groups) - 1 for jackknife, _ in both]
        if not callable(name) and ((value := declared_values()[name]).stderr or value.of_result):
            variance = np.asarray(self._own_error(name, "stderr") ** 2)
            rows = np.diag(np.sqrt(variance.ravel())).reshape(-1, *variance.shape)
            return variance, np.full(variance.shape, float(max(1, min(counts)))), rows
        if self.paired:
            rows = both[1][0].less(both[0][0], both[1][1], both[0][1])
            variance = (rows**2).sum(0) if min(counts) else np.full(rows.shape[1:], np.nan)
            return variance, np.full(np.shape(variance), float(min(counts))), rows
        variances = [np.square(jackknife(function).stderr) for jackknife, function in both]
        spreads = (v**2 / max(n, 1) for v, n in zip(variances, counts, strict=True))
        freedom = ratio(sum(variances) ** 2, sum(spreads))  # Welch's
        rows = np.concatenate([x for each, function in both for x in each.deviations(function)])
        return np.asarray(sum(variances)), freedom, rows

    def plot(self, **options: Any) -> "Figure":
        """Draw the curves' differences. The options are `dask_surfcorr.plot.comparison`'s."""
        from dask_surfcorr._study.plots import comparison

        return comparison(self, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write every difference with its error and p-value (.json), or a report (.html)."""
        save(self, path, {".json": Comparison._json, ".html": Comparison._report})

    @property
    def _inputs(self) -> tuple[str, ...]:
        return self.a._inputs + self.b._inputs

    def _json(self) -> str:
        found = {
            kind: {name: getattr(self, kind)(name) for name in self._names}
            for kind in ("difference", "stderr", "p_value")
        }
        about = {"a": self.a.source, "b": self.b.source, "paired": self.paired, "unit": self.unit}
        warnings = [dataclasses.asdict(warning) for warning in self.warnings]
        return to_json(about | found | {"r": self.r, "warnings": warnings})

    def _rows(self) -> list[list[str]]:
        rows = [["Paired" if self.paired else "Unpaired", "a", "b", "b − a", "p"]]
        for name in self._names:
            cells = ["", "", "all its values"]
            if not np.ndim(difference := self.difference(name)):
                unit = unit_label(self.unit, self._power(name)) if self._power(name) else ""
                scales = {
                    x: (scale_to(x, self.unit) or 1) ** self._power(name) for x in (self.a, self.b)
                }
                cells = [
                    with_error(x._value(name) * scales[x], x.stderr(name) * scales[x])
                    for x in (self.a, self.b)
                ]
                cells.append(with_error(difference, self.stderr(name), unit))
            rows.append([name, *cells, f"{self.p_value(name):.2g}"])
        return rows

    def _text(self) -> str:
        return "\n".join(aligned(self._rows()))

    def __repr__(self) -> str:
        return "\n".join([self._text(), *warning_lines(self.warnings)])

    def _repr_html_(self) -> str:
        from dask_surfcorr._result.html import notice

        notices = (notice(f"Warning ({warning.code}).", warning) for warning in self.warnings)
        return f"<div>{grid_html(self._rows())}{''.join(notices)}</div>"

    def _report(self) -> str:
        from dask_surfcorr._result.html import captioned, page, table
        from dask_surfcorr._study.plots import comparison

        legend = "Bands are one and two standard errors."
        sections = {
            "Summary": [table({"a": self.a.source, "b": self.b.source}), self._repr_html_()],
            "Correlation functions": [captioned(comparison, self, "b − a", legend)],
        }
        return page("two results", sections)


def _plain(values: Any) -> Any:
    return values if np.ndim(values) else float(values)


def compare(a: Any, b: Any, paired: bool = False) -> Comparison:
    """Set two results against each other, for their differences and how significant those are.

    Parameters
    ----------
    a, b
        Results, or the files that hold them.
    paired
        Whether they are of one sample in one position, such as before and after a coating. Their
        blocks are then matched, so that the scatter that they share cancels.
    """
    a, b = (load_result(x) if isinstance(x, str | os.PathLike) else x for x in (a, b))
    if not (isinstance(a, Measurement) and isinstance(b, Measurement)):
        raise InputError(
            "Only two Results can be compared. Get them from correlate or load_result."
        )
    if a.ndim != b.ndim:
        raise InputError("One result is 2D and the other 3D. Compare two images, or two volumes.")
    if (scale := scale_to(b, a.unit)) is None:
        raise InputError(
            f"The units {a.unit} and {b.unit} do not convert. Measure with voxel_size and unit."
        )
    if flag(paired, "paired"):
        _require_matching(a, b, scale)
    r = max(a.r, b.r * scale, key=lambda r: float(f"{r[min(1, len(r) - 1)] - r[0]:.9g}"))
    within = (r <= min(a.r[-1], b.r[-1] * scale) * (1 + 1e-9)) & (
        r >= max(a.r[0], b.r[0] * scale) * (1 - 1e-9)
    )
    warnings = tuple(_warnings(a, b, scale))
    return Comparison(
        a=a, b=b, paired=paired, r=read_only(r[within]), unit=a.unit, warnings=warnings
    )


def _require_matching(a: Measurement, b: Measurement, scale: float) -> None:
    first, second = a._provenance, b._provenance
    if not (a.voxel_size and b.voxel_size):
        cause = "only results from voxels have blocks"
    elif first.task_edges or second.task_edges:
        cause = "a run has not finished"
    elif a.shape != b.shape or not np.allclose(
        a.voxel_size, np.multiply(b.voxel_size, scale), atol=0
    ):
        cause = "their shapes or voxel sizes differ"
    elif first.block_edges != second.block_edges:
        cause = "their blocks differ, as they do with another r_max, precision or directions"
    else:
        return
    raise InputError(
        f"The results cannot be paired: {cause}. Measure one region of both scans with the same "
        "options, or compare them unpaired."
    )


def _warnings(a: Measurement, b: Measurement, scale: float) -> Iterator[ResultWarning]:
    voxels = a.voxel_size and b.voxel_size
    for feature in features() if voxels else ():
        yield from feature.comparing(a, b, scale)
    keys = ("method", "smoothing_sigma", "preprocess", "directions")
    if voxels and (
        unlike := [
            k
            for k in keys
            if a.options.get(k) != b.options.get(k) and k in a.options and k in b.options
        ]
    ):
        yield ResultWarning(
            "unlike_options",
            len(unlike),
            f"The results differ in {' and '.join(unlike)}, which may be why they differ.",
            "Unless that is what you are testing, measure both alike.",
        )
