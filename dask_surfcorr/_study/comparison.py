"""Whether two results differ by more than their errors."""

import dataclasses
import math
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.checks import flag
from dask_surfcorr._core.curves import CURVES, SCALARS, Curves, ratio
from dask_surfcorr._core.pores import PORE_QUANTITIES
from dask_surfcorr._core.units import unit_label
from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._measures.means import at_places
from dask_surfcorr._results.files import save
from dask_surfcorr._results.formats.export import to_json
from dask_surfcorr._results.measurement import Measurement
from dask_surfcorr._results.result import load_result
from dask_surfcorr._results.views.text import with_error
from dask_surfcorr._study.significance import curve_p_value, pointwise_p_values
from dask_surfcorr._study.table import scale_to
from dask_surfcorr._study.views import aligned, grid_html
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNLIKE = 1.15  # the ratio of two blurs or voxel sizes from which on they count as different
_Name = str | Callable[[Any], Any]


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
        return _plain(np.hypot(*(x.systematic(function) for x, function in self._functions(name))))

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

    @property
    def _names(self) -> list[str]:
        own = ([*x._curves.scalars, *x.extras] for x in (self.a, self.b))
        first, second = own
        return [*SCALARS, *CURVES, *(name for name in first if name in second)]

    def _power(self, name: str) -> int:
        of_pores = {each.name: each for each in PORE_QUANTITIES}
        return (of_pores.get(name) or self.a._quantity(name)).power

    def _getter(self, result: Measurement, name: str) -> Callable[[Curves], Any]:
        scale = scale_to(result, self.unit) or 1.0
        factor = scale ** self._power(name)
        if name in result._curves.scalars:
            return lambda curves: np.multiply(curves.scalars[name], factor)
        get = result._getter(name)
        if name in SCALARS:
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
        from dask_surfcorr import plot

        return plot.comparison(self, **options)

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
                cells = [with_error(*x.jackknife(f)) for x, f in self._functions(name)]
                cells.append(with_error(difference, self.stderr(name), unit))
            rows.append([name, *cells, f"{self.p_value(name):.2g}"])
        return rows

    def _text(self) -> str:
        return "\n".join(aligned(self._rows()))

    def __repr__(self) -> str:
        return "\n".join([self._text(), *(f"Warning ({w.code}): {w}" for w in self.warnings)])

    def _repr_html_(self) -> str:
        from dask_surfcorr._results.views.html import notice

        notices = (notice(f"Warning ({warning.code}).", warning) for warning in self.warnings)
        return f"<div>{grid_html(self._rows())}{''.join(notices)}</div>"

    def _report(self) -> str:
        from dask_surfcorr import plot
        from dask_surfcorr._results.views.html import table
        from dask_surfcorr._results.views.report import captioned, page

        legend = "Bands are one and two standard errors."
        sections = {
            "Summary": [table({"a": self.a.source, "b": self.b.source}), self._repr_html_()],
            "Correlation functions": [captioned(plot.comparison, self, "b − a", legend)],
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


def _blur(result: Measurement) -> float:
    """The σ of the image that the curves describe. NaN if it is not known."""
    if result.target_blur is not None:
        return result.target_blur
    if (quality := result._quality) is None or not quality._look.is_scan:
        return math.nan
    return math.hypot(
        quality.blur, result.options["smoothing_sigma"] * min(result.voxel_size or ())
    )


def _warnings(a: Measurement, b: Measurement, scale: float) -> Iterator[ResultWarning]:
    length, blurs = unit_label(a.unit, 1), np.array([_blur(a), _blur(b) * scale])
    if blurs.max() > UNLIKE * blurs.min():
        yield ResultWarning(
            "blurred",
            float(np.ptp(blurs)),
            f"The scans differ in blur: σ is {blurs[0]:.3g} and {blurs[1]:.3g} {length}. That "
            "alone changes s and the curves, which the p-values do not allow for.",
            f"Measure both with blur='auto' and one target_blur, like {blurs.max():.2g} {length}.",
        )
    sizes = np.array([a.resolution, b.resolution * scale])
    voxels = a.voxel_size and b.voxel_size
    if voxels and sizes.max() > UNLIKE * sizes.min() and None in (a.blur, b.blur):
        yield ResultWarning(
            "unlike_resolution",
            float(sizes.max() / sizes.min()),
            f"The voxels are {sizes[0]:.3g} and {sizes[1]:.3g} {length}, and the finer scan may "
            "see more of a rough surface.",
            "For grey scans, measure both with blur='auto' and one target_blur.",
        )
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
