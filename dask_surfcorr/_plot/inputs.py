"""Several sets of curves on one figure: their names or colours, and one unit for all."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from dask_surfcorr._core.checks import choice, magnitudes, positive
from dask_surfcorr._core.units import METRES, convert_length
from dask_surfcorr._plot.style import BY_LENGTH, BY_S, literal, series_title, shade
from dask_surfcorr.analytic import ExactCurves, ExactTwoPoint
from dask_surfcorr.derived import LocalVariances
from dask_surfcorr.derived._curves import is_measured
from dask_surfcorr.errors import InputError

Labels = str | Sequence[str] | None
ScaleBy = str | float | Sequence[float] | None
_LONGEST_NAME = 32
MOST_NAMED = 6  # lines; there are only so many colours that stay apart
_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 256)))  # yellow is too pale


class Entry(NamedTuple):
    curves: Any
    label: str | None
    scale: float  # turns its lengths into the figure's unit

    @property
    def exact(self) -> bool:
        return isinstance(self.curves, ExactCurves | ExactTwoPoint)

    def error(self, name: str) -> Any:
        return self.curves.stderr(name) if hasattr(self.curves, "stderr") else np.nan

    def named(self, part: str) -> str:
        return f"{self.label}: {part}" if self.label else part


def entries(
    given: Sequence[Any],
    labels: Labels,
    needs: Sequence[str] = ("r", "s2", "porosity"),
    scale_by: ScaleBy = None,
) -> tuple[list[Entry], str | None]:
    """The inputs with their labels, and the unit of the first that has one."""
    items = []
    for item in given:
        if hasattr(item, "dimension") or isinstance(item, Mapping):  # a Series, or Phases
            named = item.items() if isinstance(item, Mapping) else item._legend
            items += [result for _, result in named]
            labels = [name for name, _ in named] if labels is None and not given[1:] else labels
        else:
            items += item if type(item) in (list, tuple) else [item]
    if not items:
        raise InputError("There is nothing to plot. Give one or more results.")
    for item in items:
        if missing := [name for name in needs if not hasattr(item, name)]:
            raise InputError(
                f"This {type(item).__name__} has no {', '.join(missing)}, so it cannot be plotted "
                "here. Give a Result, from correlate or load_result."
            )
    if scale_by is not None:
        scales, symbol = _pure_numbers(items, scale_by)
        return [*map(Entry, items, _labels(items, labels), scales)], symbol
    # Curves from theory need no unit, but a measurement without one has an unknown scale.
    units = [getattr(item, "unit", None) for item in items]
    stated = [u for u, item in zip(units, items, strict=True) if u or is_measured(item)]
    unit = next(iter(stated), None)
    if len(set(stated)) > 1 and not set(stated) <= set(METRES):
        raise InputError(
            f"The results are in different units ({', '.join(map(str, dict.fromkeys(stated)))}) "
            "that do not convert. Measure each with voxel_size and unit."
        )
    scales = [convert_length(1.0, own, unit) if own and unit else 1.0 for own in units]
    return [Entry(*row) for row in zip(items, _labels(items, labels), scales, strict=True)], unit


def _pure_numbers(items: Sequence[Any], scale_by: Any) -> tuple[list[float], str]:
    """The factors that take the unit out of each one's lengths, and what stands in for it."""
    if isinstance(scale_by, str):
        choice(scale_by, "scale_by, unless it is a number,", ["s"])
        return [positive(item.specific_surface, "The specific surface") for item in items], BY_S
    lengths = magnitudes(scale_by, "scale_by", zero=False)
    units = {getattr(item, "unit", None) for item in items} - {None}
    if len(lengths) != len(items) and (len(lengths) > 1 or len(units) > 1):
        raise InputError(
            f"scale_by does not fit {len(items)} results. Give a length in each one's unit."
        )
    return np.resize(1 / lengths, len(items)).tolist(), BY_LENGTH


def _labels(items: Sequence[Any], labels: Labels) -> Sequence[str | None]:
    if labels is not None:
        names = [labels] if isinstance(labels, str) else list(labels)
        if len(names) != len(items):
            raise InputError(
                f"There are {len(names)} labels for {len(items)} results. Give one each."
            )
        return [literal(name) for name in names]
    if len(items) == 1:
        return [None]
    for namer in (_kind, _source, _level, _method):
        names = [namer(item) if is_measured(item) else _kind(item) for item in items]
        if len(set(names)) == len(names):
            return [literal(name) for name in names]
    return [literal(f"{i}: {_source(item)}") for i, item in enumerate(items, start=1)]


def _kind(item: Any) -> str:
    if isinstance(item, ExactCurves | ExactTwoPoint):
        return "theory"
    return "windows" if isinstance(item, LocalVariances) else "measured"


def _source(item: Any) -> str:
    path = re.sub(r"(?<=\.zarr)/\d$", "", str(getattr(item, "source", _kind(item))))  # its level
    name = re.split(r"[/\\]", path.rstrip("/\\"))[-1]
    return name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"


def _level(item: Any) -> str:
    level = getattr(item, "level", None)
    return "segmented" if level is None else f"level {level:.6g}"


def _method(item: Any) -> str:
    return f"{getattr(item, 'options', {}).get('method', 'geometry')} method"


def _is_logarithmic(values: Sequence[float]) -> bool:
    """Whether they span much, and are more evenly spread by their logarithms."""
    ordered = np.sort(values)
    if len(ordered) < 3 or not 0 < ordered[0] < ordered[-1] / 15:
        return False
    even, in_logs = (np.diff(x).std() / np.diff(x).mean() for x in (ordered, np.log(ordered)))
    return bool(in_logs < even)


def colour_scale(axes: Iterable[Axes], items: list[Entry], given: Sequence[Any]) -> bool:
    """Colour many results by their time, level or order. Tells whether it did."""
    if len(items) <= MOST_NAMED or any(item.exact for item in items):
        return False
    values, title = [getattr(item.curves, "level", None) for item in items], "grey level"
    if len(given) == 1 and hasattr(given[0], "dimension"):
        values, title = [place[0] for place, _ in given[0]._rows], series_title(given[0])
    elif [item.label for item in items] != [f"level {value or 0:.6g}" for value in values]:
        values, title = [None], ""
    named = not all(isinstance(value, int | float) for value in values)
    numbers = np.array(range(len(items)) if named else values, float)
    norm = (LogNorm if _is_logarithmic(numbers.tolist()) else Normalize)(min(numbers), max(numbers))
    axes = list(axes)
    parts = [part for each in getattr(given[0], "_parts", {}).values() for part in each]
    for ax in axes:
        shade(ax, _COLOURS(norm(numbers)), parts if len(given) == 1 else ())
    bar = axes[-1].figure.colorbar(ScalarMappable(norm, _COLOURS), ax=axes[-1], label=title)
    if named:
        ticks = np.unique(np.linspace(0, len(items) - 1, 8).round().astype(int)).tolist()
        bar.set_ticks(ticks, labels=[items[at].label or "" for at in ticks])
    return True
