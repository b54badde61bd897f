"""A figure at the size at which a journal prints it."""

import functools
import string

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from dask_surfcorr._core.checks import choice, flag, number
from dask_surfcorr._plot.canvas import save_with_true_type

WIDTHS = {"single": 85.0, "double": 175.0}  # mm
NARROWEST = 40.0  # mm for a panel; a row of narrower ones becomes a column
_INCH, _LETTER = 25.4, "panel letter"


def for_journal(
    figure: Figure, width: str | float = "double", *, letters: bool = True, font_size: float = 8
) -> Figure:
    """Resize a figure for print, letter its panels, and have it saved with TrueType fonts.

    `width` is "single" (85 mm), "double" (175 mm), or a number of millimetres. `font_size` is in
    points. The figure itself is changed, and returned.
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
