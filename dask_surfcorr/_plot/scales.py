"""A scale bar for a picture, and a colour scale for more lines than a legend can name."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar  # type: ignore[import-untyped]

from dask_surfcorr._core.units import VOXEL, unit_label
from dask_surfcorr._plot.inputs import Entry
from dask_surfcorr._plot.style import literal, shade

MOST_NAMED = 6  # lines; there are only so many colours that stay apart
_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 256)))  # yellow is too pale


def scale_bar(ax: Axes, step: float, unit: str | None) -> None:
    """`step` is the length of one unit of the x axis."""
    most = abs(np.diff(ax.get_xlim())[0]) * step / 3.5
    decade = 10.0 ** math.floor(math.log10(most))
    length = max(n * decade for n in (1, 2, 5) if n * decade <= most * (1 + 1e-9))
    name = "voxels" if unit == VOXEL and length != 1 else unit_label(unit, 1)
    text, look = literal(f"{length:g} {name}"), {"size": "small"}
    bar = AnchoredSizeBar(
        ax.transData,
        length / step,
        text,
        "lower right",
        0.4,
        0.6,
        3,
        color="black",
        fontproperties=look,
    )
    bar.size_bar.get_children()[0].set_linewidth(2)
    bar.patch.set(facecolor="white", edgecolor="none", alpha=0.85)
    ax.add_artist(bar)


def plain_log_ticks(axis: Axis) -> None:
    """Numbers such as 20 and 50, where a logarithmic axis spans too little for powers of ten."""
    low, high = sorted(axis.get_view_interval())
    if high < 300 * low:
        wide = high > 4 * low
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5)) if wide else MaxNLocator(5, steps=[1, 2, 5])
        )
        axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def series_title(series: Any) -> str:
    unit = f" ({series.label_unit})" if series.label_unit else ""
    return literal({"label": "scan"}.get(series.dimension, series.dimension) + unit)


def is_logarithmic(values: Sequence[float]) -> bool:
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
    norm = (LogNorm if is_logarithmic(numbers.tolist()) else Normalize)(min(numbers), max(numbers))
    axes = list(axes)
    parts = [part for each in getattr(given[0], "_parts", {}).values() for part in each]
    for ax in axes:
        shade(ax, _COLOURS(norm(numbers)), parts if len(given) == 1 else ())
    bar = axes[-1].figure.colorbar(ScalarMappable(norm, _COLOURS), ax=axes[-1], label=title)
    if named:
        ticks = np.unique(np.linspace(0, len(items) - 1, 8).round().astype(int)).tolist()
        bar.set_ticks(ticks, labels=[items[at].label or "" for at in ticks])
    return True
