"""Lines, text and scales that read well in greyscale and for colour-blind readers."""

import math
import re
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar  # type: ignore[import-untyped]
from numpy.typing import ArrayLike

from dask_surfcorr._core.units import VOXEL, unit_label

SCALARS = {"porosity": (r"porosity $\phi$", 0), "specific_surface": ("specific surface $s$", -1)}
BY_S, BY_LENGTH = "$s$", r"$\ell$"  # in place of a unit, where lengths are scaled

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito's
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (6, 1, 1, 1, 1, 1)))
_drawn: WeakSet[Line2D] = WeakSet()
_shades: WeakKeyDictionary[Axes, list[Any]] = WeakKeyDictionary()


def ink() -> Any:
    return mpl.rcParams["text.color"]


def shade(ax: Axes, colours: Any, parts: Sequence[str] = ()) -> None:
    """The next series on the axes take these colours, and have no bands, which would blend.

    They are of the `parts` in turn, which differ by their dashes.
    """
    dashes: list[Any] = [_DASHES[at % len(_DASHES)] for at in range(len(parts) or 1)]
    _shades[ax] = [
        {"color": x, "linestyle": dashes[i % len(dashes)]} for i, x in enumerate(colours)
    ]
    if parts:
        keys = [Line2D([], [], color=ink(), linestyle=dash, linewidth=1) for dash in dashes]
        ax.legend(keys, [*map(literal, parts)], frameon=False, fontsize="small")


def next_style(ax: Axes) -> dict[str, Any]:
    """A colour and a dash that differ from those of the series already on the axes."""
    count = sum(line in _drawn for line in ax.lines)
    return {
        "color": _COLOURS[count % len(_COLOURS)],
        "linestyle": _DASHES[count % len(_DASHES)],
        "linewidth": 1.5,
    }


def series(
    ax: Axes, x: ArrayLike, y: ArrayLike, error: ArrayLike, label: str | None, **style: Any
) -> Any:
    """A line in a band of one standard error. Returns its colour."""
    if _shades.get(ax):
        style, error = _shades[ax].pop(0) | {"linewidth": 1.0} | style, 0
    else:
        style = next_style(ax) | style
    x, y, error = np.broadcast_arrays(x, y, error)
    order = np.argsort(x, kind="stable")
    x, y, error = x[order], y[order], error[order]
    _drawn.update(ax.plot(x, y, label=label, **style))
    if (error > 0).any():
        ax.fill_between(x, y - error, y + error, color=style["color"], alpha=0.25, linewidth=0)
    return style["color"]


def guide(ax: Axes, height: float, colour: Any = None) -> None:
    ax.axhline(height, color=colour or ink(), linewidth=0.7, linestyle=":", zorder=1)


def legend(ax: Axes) -> None:
    """Inside the axes, or above them if it would cover the lines."""
    _, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    longest = max(len(re.sub(r"\\[a-z]+|[${}_^]", "", label)) for label in labels)
    place: dict[str, Any] = {}
    if len(labels) > 4 or longest > 24:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2 if longest <= 16 else 1}
    ax.legend(frameon=False, fontsize="small", **place)


def with_unit(name: str, unit: str | None, power: int) -> str:
    if power and unit in (BY_S, BY_LENGTH):
        divided = (power > 0) == (unit == BY_LENGTH)
        exponent = f"$^{abs(power)}$" * (abs(power) > 1)
        return f"{name} {'/ ' * divided}{unit}{exponent}"
    return f"{name} ({literal(unit_label(unit, power))})" if power else name


def literal(text: object) -> str:
    """Text that Matplotlib shows as it is: no mathematics, and not hidden from legends."""
    shown = "".join(c if c.isprintable() else "�" for c in str(text)).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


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


def series_title(series: Any) -> str:
    unit = f" ({series.label_unit})" if series.label_unit else ""
    return literal({"label": "scan"}.get(series.dimension, series.dimension) + unit)
