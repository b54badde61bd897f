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
from dask_surfcorr._core.curves import CURVES, ratio
from dask_surfcorr._core.feature import declared_values, features
from dask_surfcorr._core.units import converted, unit_label
from dask_surfcorr._core.values import CORE_VALUES, Value
from dask_surfcorr._curves.finalize import at_places
from dask_surfcorr._features.phases.files import AREA, FRACTION, TRIPLE_LINES
from dask_surfcorr._features.phases.phases import Phases
from dask_surfcorr._result.export import save, to_json
from dask_surfcorr._result.html import captioned, page, table, warning_list
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.text import warning_lines, with_error
from dask_surfcorr._study.table import results_in
from dask_surfcorr._study.views import aligned, grid_html
from dask_surfcorr.errors import InputError, ResultWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Name = str | Callable[[Any], Any]
_Sides = list[tuple[Any, Callable[[Any], Any]]]  # for a and b: a jackknife, and its function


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
    for `Result.jackknife`. Of two `Phases`, a value is named as for `Phases.stderr`, such as
    `difference("area", "pore", "binder")`, and `compared["pore"]` compares one phase's results.
    """

    a: Any
    b: Any
    paired: bool
    r: Floats  #: Where curves are compared: the coarser one's distances, as far as both reach.
    unit: str | None
    warnings: tuple[ResultWarning, ...]

    def __getitem__(self, phase: str) -> "Comparison":
        if not self._pairs:
            raise InputError("These results have no phases. Name a value, as in difference('fss').")
        return compare(self.a[phase], self.b[phase], self.paired)

    def difference(self, name: _Name, *phases: str) -> Any:
        """b's value less a's."""
        first, second = (function(x.curves) for x, function in self._sides(name, phases))
        return _plain(np.subtract(second, first))

    def stderr(self, name: _Name, *phases: str) -> Any:
        """The standard error of the difference."""
        return _plain(np.sqrt(self._spread(name, phases)[0]))

    def systematic(self, name: _Name, *phases: str) -> Any:
        """The two results' systematic errors, as independent ones. `p_value` leaves it out."""
        both = self._sides(name, phases)
        if self._pairs or callable(name) or name in CORE_VALUES:
            return _plain(np.hypot(*(x.systematic(function) for x, function in both)))
        unknown = np.nan * self.difference(name)
        return _plain(unknown if name in self.a.extras else self._own_error(name, "systematic"))

    def _own_error(self, name: str, kind: str) -> Any:
        """From the errors that the two results state, as independent ones."""
        scale = self._scales[1] ** _power(name)
        return np.hypot(getattr(self.a, kind)(name), getattr(self.b, kind)(name) * scale)

    def p_value(self, name: _Name, *phases: str, pointwise: bool = False) -> Any:
        """The chance of so large a difference between two samples of one medium.

        A curve gets one value for all its distances together, or if `pointwise`, one for each.
        """
        difference = np.asarray(self.difference(name, *phases))
        variance, freedom, rows = self._spread(name, phases)
        if flag(pointwise, "pointwise") or not difference.ndim:
            return _plain(pointwise_p_values(difference, variance, freedom))
        return curve_p_value(difference, variance, freedom, rows)

    @property
    def _scales(self) -> tuple[float, float]:
        return 1.0, converted(1.0, self.b.unit, self.unit) or 1.0

    @property
    def _pairs(self) -> list[tuple[str, str]]:
        return self.a._named_pairs if isinstance(self.a, Phases) else []

    @cached_property
    def _names(self) -> list[tuple[str, ...]]:
        """Each with its phases: what both have, but for what describes the run."""
        if self._pairs:
            by_pair = [(name, *pair) for name in (AREA.name, "s2", "fss") for pair in self._pairs]
            return [*((FRACTION.name, name) for name in self.a), *by_pair, (TRIPLE_LINES.name,)]
        second = self.b._measured()
        both = (x for x in self.a._measured() if x in second and (x.has_stderr or x.symbol))
        flat = [x.name for x in both if x.dims in ((), ("axis",))]
        extras = (name for name in self.a.extras if name in self.b.extras)
        return [(name,) for name in (*flat, *CURVES, *extras)]

    def _sides(self, name: _Name, phases: tuple[str, ...]) -> _Sides:
        """The functions give the value in the common unit, and a curve at `r`."""
        both = self.a, self.b
        if callable(name) and not self._pairs:
            if self.a.unit != self.b.unit:
                raise InputError("A function needs results in one unit. Compare by name.")
            return [(x._jackknife, name) for x in both]
        if self._pairs:
            sides, is_curve = [x._estimator(name, phases) for x in both], name in CURVES
        elif (name, *phases) in self._names:
            value = declared_values()[str(name)]
            sides = [(x._jackknife, _getter(x, value)) for x in both]
            is_curve = not value.of_result and value.dims not in ((), ("axis",))
        else:
            names = ", ".join(each for each, *_ in self._names)
            raise InputError(f"{name!r} cannot be compared. Give one of {names}.")
        distances = [x.r * scale for x, scale in zip(both, self._scales, strict=True)]
        r = self.r
        for own, (jackknife, get) in zip(distances, sides if is_curve else (), strict=False):
            r = r[r <= own[len(get(jackknife.curves)) - 1] * (1 + 1e-9)]

        def in_common(side: int) -> Callable[[Any], Any]:
            own, get, factor = distances[side], sides[side][1], self._scales[side] ** _power(name)
            places = np.round(np.interp(r, own, np.arange(len(own))), 6)
            return lambda x: (at_places(get(x), places) if is_curve else get(x)) * factor

        return [(sides[side][0], in_common(side)) for side in (0, 1)]

    def _spread(self, name: _Name, phases: tuple[str, ...]) -> tuple[Floats, Floats, Floats]:
        """The variance, its degrees of freedom, and rows that show how the values go together."""
        both = self._sides(name, phases)
        counts = [len(jackknife.sums.groups) - 1 for jackknife, _ in both]
        if (value := declared_values().get(str(name))) and (value.stderr or value.of_result):
            variance = np.asarray(self._own_error(value.name, "stderr") ** 2)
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
        return (*self.a._inputs, *self.b._inputs)

    @property
    def _sources(self) -> dict[str, str]:
        return {"a": results_in(self.a)[0].source, "b": results_in(self.b)[0].source}

    def _json(self) -> str:
        found = {
            kind: {_title(*key): getattr(self, kind)(*key) for key in self._names}
            for kind in ("difference", "stderr", "p_value")
        }
        about = self._sources | {"paired": self.paired, "unit": self.unit}
        warnings = [dataclasses.asdict(warning) for warning in self.warnings]
        return to_json(about | found | {"r": self.r, "warnings": warnings})

    def _rows(self) -> list[list[str]]:
        rows = [["Paired" if self.paired else "Unpaired", "a", "b", "b − a", "p"]]
        for key in self._names:
            cells, power = ["", "", "all its values"], _power(key[0])
            if not np.ndim(difference := self.difference(*key)):
                values = (function(x.curves) for x, function in self._sides(key[0], key[1:]))
                errors = self.a.stderr(*key), self.b.stderr(*key) * self._scales[1] ** power
                cells = [*map(with_error, values, errors)]
                cells.append(
                    with_error(difference, self.stderr(*key), unit_label(self.unit, power))
                )
            rows.append([_title(*key), *cells, f"{self.p_value(*key):.2g}"])
        return rows

    def _text(self) -> str:
        return "\n".join(aligned(self._rows()))

    def __repr__(self) -> str:
        return "\n".join([self._text(), *warning_lines(self.warnings)])

    def _repr_html_(self) -> str:
        return f"<div>{grid_html(self._rows())}{warning_list(self)}</div>"

    def _report(self) -> str:
        from dask_surfcorr._study.plots import comparison

        legend = "Bands are one and two standard errors."
        sections = {
            "Summary": [table(self._sources), self._repr_html_()],
            "Correlation functions": [captioned(comparison, self, "b − a", legend)],
        }
        return page("two results", sections)


def _getter(result: Measurement, value: Value) -> Callable[[Any], Any]:
    return (lambda _: result._value(value.name)) if value.of_result else value.from_curves


def _power(name: Any) -> int:
    return (declared_values() | {x.name: x for x in (FRACTION, AREA, TRIPLE_LINES)})[name].power


def _title(name: str, *phases: str) -> str:
    return f"{name} {' | '.join(phases)}".strip()


def _plain(values: Any) -> Any:
    return values if np.ndim(values) else float(values)


def compare(a: Any, b: Any, paired: bool = False) -> Comparison:
    """Set two results against each other, for their differences and how significant those are.

    Parameters
    ----------
    a, b
        Two results, two `Phases` with the same names, or the files that hold them.
    paired
        Whether they are of one sample in one position, such as before and after a coating. Their
        blocks are then matched, so that the scatter that they share cancels.

    Returns
    -------
    A `Comparison`.

    Examples
    --------
    >>> layers = np.arange(12)[:, None] * np.ones(12)
    >>> sc.compare(sc.correlate(layers < 3), sc.correlate(layers < 6)).difference("porosity")
    0.25
    """
    a, b = (load_result(x) if isinstance(x, str | os.PathLike) else x for x in (a, b))
    if isinstance(a, Phases) and isinstance(b, Phases) and set(a) == set(b):
        each = [compare(a[name], b[name], paired) for name in a]
        warnings = {warning.code: warning for one in each[::-1] for warning in one.warnings}
        return dataclasses.replace(each[0], a=a, b=b, warnings=tuple(warnings.values()))
    if not (isinstance(a, Measurement) and isinstance(b, Measurement)):
        raise InputError(
            "Only two Results can be compared, or two Phases with the same names. Get them from "
            "correlate or load_result, or take one phase, as phases['pore'] (--phase pore)."
        )
    if a.ndim != b.ndim:
        raise InputError("One result is 2D and the other 3D. Compare two images, or two volumes.")
    if (scale := converted(1.0, b.unit, a.unit)) is None:
        raise InputError(
            f"The units {a.unit} and {b.unit} do not convert. Measure with voxel_size and unit."
        )
    if flag(paired, "paired"):
        _require_matching(a, b, scale)
    r = max(a.r, b.r * scale, key=lambda r: float(f"{r[min(1, len(r) - 1)] - r[0]:.9g}"))
    within = (r <= min(a.r[-1], b.r[-1] * scale) * (1 + 1e-9)) & (
        r >= max(a.r[0], b.r[0] * scale) * (1 - 1e-9)
    )
    found = tuple(_warnings(a, b, scale))
    return Comparison(a=a, b=b, paired=paired, r=read_only(r[within]), unit=a.unit, warnings=found)


def _require_matching(a: Measurement, b: Measurement, scale: float) -> None:
    first, second = a._provenance, b._provenance
    if not (a.voxel_size and b.voxel_size):
        cause = "only results from voxels have blocks"
    elif any(each.task_edges and not each.options["precision"] for each in (first, second)):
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
    stated = [key for key in keys if voxels and key in a.options and key in b.options]
    if unlike := [key for key in stated if a.options[key] != b.options[key]]:
        yield ResultWarning(
            "unlike_options",
            len(unlike),
            f"The results differ in {' and '.join(unlike)}, which may be why they differ.",
            "Unless that is what you are testing, measure both alike.",
        )
