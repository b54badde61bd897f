"""Figures and axes to draw on, and the files that they are saved to."""

import contextlib
import io
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any, TypeAlias

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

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
