"""Figures and axes to draw on, their size in print, and the files that they are saved to."""

import contextlib
import functools
import io
import string
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any, TypeAlias

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.typing import NDArray

from dask_surfcorr._core.checks import choice, flag, number
from dask_surfcorr._plot.style import with_unit
from dask_surfcorr.errors import InputError

AxesLike: TypeAlias = Axes | Sequence[Axes] | NDArray[Any] | None
Which: TypeAlias = str | Sequence[str] | None

_offscreen = ContextVar("offscreen", default=False)


def save_with_true_type(figure: Figure, *args: Any, **options: Any) -> None:
    """Journals refuse Matplotlib's default, Type 3 fonts."""
    with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        Figure.savefig(figure, *args, **options)


class _Figure(Figure):
    savefig = save_with_true_type

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """A notebook shows a cell's value and then every open figure, so close what is shown."""
        if "inline" in mpl.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}


@contextlib.contextmanager
def offscreen() -> Iterator[None]:
    """Make figures that pyplot knows nothing of: they need no display, and leave nothing open."""
    token = _offscreen.set(True)
    try:
        yield
    finally:
        _offscreen.reset(token)


def panels(
    ax: AxesLike,
    which: Which,
    offered: Sequence[str],
    size: tuple[float, float] = (3.3, 3.0),
    columns: int | None = None,
) -> tuple[Figure, dict[str, Axes]]:
    """An axes for each chosen panel. Without a choice, given axes take the first panels."""
    names = list(offered if which is None else [which] if isinstance(which, str) else which)
    if not names or len(set(names)) < len(names) or not set(names) <= set(offered):
        raise InputError(f"which is {which!r}. Choose one or more of {', '.join(offered)}.")
    if ax is None:
        columns = min(len(names), columns or len(names))
        rows = -(-len(names) // columns)
        figure = _new_figure(size[0] * columns + 0.3, size[1] * rows)
        grid = figure.add_gridspec(rows, columns)
        return figure, {name: figure.add_subplot(grid[at]) for at, name in enumerate(names)}
    axes = list(np.ravel(np.array(ax, dtype=object)))
    names = names[: len(axes) or 1] if which is None else names
    if len(axes) != len(names) or not all(isinstance(one, Axes) for one in axes):
        raise InputError(
            f"ax does not fit. Give one Matplotlib Axes for each of {', '.join(names)}."
        )
    return axes[0].figure.figure, dict(zip(names, axes, strict=True))


def single(ax: Axes | None, size: tuple[float, float] = (4.4, 3.4)) -> tuple[Figure, Axes]:
    figure, axes = panels(ax, "the plot", ["the plot"], size)
    return figure, axes["the plot"]


def label_axes(ax: Axes, unit: str | None, across: str, up: str, power: int = 0) -> None:
    """A length runs across, and a length to this power up."""
    ax.set(xlabel=with_unit(across, unit, 1), ylabel=with_unit(up, unit, power))


def log_scale(ax: Axes, along: str, **options: Any) -> None:
    """Along "x" or "y", with numbers such as 20 and 50 if it spans too little for powers of ten."""
    getattr(ax, f"set_{along}scale")("log", **options)
    axis = getattr(ax, f"{along}axis")
    low, high = sorted(axis.get_view_interval())
    if high < 300 * low:
        wide = high > 4 * low
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5)) if wide else MaxNLocator(5, steps=[1, 2, 5])
        )
        axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _new_figure(width: float, height: float) -> Figure:
    if _offscreen.get():
        return Figure(figsize=(width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=_Figure)


def render(figure: Figure, kind: str, dpi: float) -> bytes:
    """The figure as a PNG, SVG or PDF file."""
    buffer = io.BytesIO()
    save_with_true_type(figure, buffer, format=kind, dpi=dpi, transparent=False)
    return buffer.getvalue()


WIDTHS = {"single": 85.0, "double": 175.0}  # mm
NARROWEST = 40.0  # mm for a panel; a row of narrower ones becomes a column
_INCH, _LETTER = 25.4, "panel letter"


def for_journal(
    figure: Figure, width: str | float = "double", *, letters: bool = True, font_size: float = 8
) -> Figure:
    """Resize a figure for print, letter its panels, and have it saved with TrueType fonts.

    Parameters
    ----------
    figure
        It is changed itself, and returned.
    width
        "single" (85 mm), "double" (175 mm), or a number of millimetres.
    letters, font_size
        Whether the panels get letters, and the size of all text in points.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> exact = sc.analytic.overlapping_spheres(np.linspace(0, 3, 31), radius=1, eta=1)
    >>> round(sc.plot.for_journal(sc.plot.curves(exact), "single").get_figwidth() * 25.4)
    85
    """
    if isinstance(width, str):
        width = WIDTHS[choice(width, "width", list(WIDTHS))]
    width, font_size = number(width, "width", 20, 1000), number(font_size, "font_size", 2, 50)
    panels = [ax for ax in figure.axes if ax.get_subplotspec() and ax.get_label() != "<colorbar>"]
    height = width * figure.get_figheight() / figure.get_figwidth()
    if len(panels) > 1 and width / len(panels) < NARROWEST and _is_one_row(panels):
        column = figure.add_gridspec(len(panels), 1)
        for row, ax in enumerate(panels):
            ax.set_subplotspec(column[row])
        height = 0.62 * width * len(panels)
    figure.set_size_inches(width / _INCH, height / _INCH)
    for text in figure.findobj(Text):
        text.set_fontsize(font_size)
    for ax in figure.axes:
        ax.tick_params(which="both", labelsize=font_size)
        for old in [text for text in ax.texts if text.get_gid() == _LETTER]:
            old.remove()
    if flag(letters, "letters") and len(panels) > 1:
        for letter, ax in zip(string.ascii_lowercase, panels, strict=False):
            ax.annotate(
                f"({letter})",
                (0, 1),
                (-2, 4),
                xycoords="axes fraction",
                textcoords="offset points",
                ha="right",
                va="bottom",
                fontsize=font_size + 1,
                fontweight="bold",
                gid=_LETTER,
            )
    vars(figure)["savefig"] = functools.partial(save_with_true_type, figure)
    return figure


def _is_one_row(panels: list[Axes]) -> bool:
    specs = (ax.get_subplotspec() for ax in panels)
    return all(spec and spec.get_geometry()[:2] == (1, len(panels)) for spec in specs)
