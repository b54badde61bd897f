"""The interfaces of several phases."""

from functools import partial
from typing import Any

from matplotlib.figure import Figure

from dask_surfcorr._plot.canvas import AxesLike, Which, panels
from dask_surfcorr._plot.curves import curves
from dask_surfcorr._plot.style import guide, legend, literal, series, with_unit
from dask_surfcorr._result.html import captioned, image, page, table, warning_list
from dask_surfcorr._result.report import cut_section, methods_html
from dask_surfcorr.errors import InputError

from .data import phase_figures

_EACH = "Each phase as the void, with the whole of its surface."
_AREAS = (
    "The same was done with each other phase as the void. The area between two phases was found "
    "by extrapolating the rate of changes between them to zero length."
)
_JUNCTIONS = (
    " Triple {} were found from the squares of four voxels around which three phases follow each "
    "other."
)


def phases(result: Any, *, which: Which = None, ax: AxesLike = None) -> Figure:
    """Each pair's area, cross S2 and Fss, for what `correlate_phases` returns.

    Fss is drawn over its long-range limit, the square of the area. Bars and bands are one standard
    error, and dotted lines the limits.

    Parameters
    ----------
    result, which, ax
        As for `curves`. The panels are "area", "s2" and "fss".

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> labels = sc.models.three_phase_spheres((64, 64), radii=(4, 6), etas=(0.5, 0.5))
    >>> figure = sc.plot.phases(sc.correlate_phases(labels, {"pore": 0, "a": 1, "b": 2}))
    """
    if not hasattr(result, "triple_line_density"):
        raise InputError("There are no phases to plot. Give what correlate_phases returns.")
    pairs = {literal(f"{a} | {b}"): (a, b) for a, b in result._named_pairs}
    figure, axes = panels(ax, which, ["area", "s2", "fss"], (3.5, max(3.0, len(pairs) / 5)))
    if panel := axes.get("area"):
        areas = [result.area(*pair) for pair in pairs.values()]
        errors = [result.stderr("area", *pair) for pair in pairs.values()]
        panel.barh(list(pairs), areas, xerr=errors, color="0.6")
        panel.invert_yaxis()
        panel.set_xlabel(with_unit("area per volume", result.unit, -1))
    for label, pair in pairs.items():
        if panel := axes.get("s2"):
            colour = series(panel, result.r, result.s2(*pair), result.stderr("s2", *pair), label)
            guide(panel, result.fraction(pair[0]) * result.fraction(pair[1]), colour)
            panel.set_ylabel("cross $S_2$")
        if panel := axes.get("fss"):
            limit = result.area(*pair) ** 2 or float("nan")
            values, error = result.fss(*pair), result.stderr("fss", *pair)
            series(panel, result.r, values / limit, error / limit, label)
    if panel := axes.get("fss"):
        guide(panel, 1)
        panel.set_ylabel(r"$F_\mathrm{ss}$ / area$^2$")
    curves = [panel for name, panel in axes.items() if name != "area"]
    for panel in curves:
        panel.set(xlim=(0, None), ylim=(0, None), xlabel=with_unit("$r$", result.unit, 1))
    for panel in curves[-1:]:
        legend(panel)
    return figure


def phases_html(found: Any) -> str:
    picture = image(phases, found, "Areas, cross S2 and Fss of each pair of phases", "png")
    return f"<div>{table(phase_figures(found))}{warning_list(found)}{picture}</div>"


def phases_report(found: Any) -> str:
    first = found._results[0]
    legend = "Bars and bands are one standard error, and dotted lines the long-range limits."
    junctions = _JUNCTIONS.format("lines" if first.ndim == 3 else "points") * (len(found) > 2)
    each = partial(curves, labels=found.names)
    sections = {
        "Summary": [table(phase_figures(found)), warning_list(found)],
        "Outline and interface": cut_section(found._results),
        "Interfaces": [captioned(phases, found, "Each pair of phases", legend)],
        "Phases": [captioned(each, found._results, "Fss, Fsv and S2", _EACH)],
        "Methods": [methods_html(first, _AREAS + junctions)],
    }
    return page(first.source, sections)
