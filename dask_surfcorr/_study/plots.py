"""A series' trend, a sweep over levels, and the difference between two results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dask_surfcorr._core.curves import CURVES
from dask_surfcorr._core.feature import declared_values
from dask_surfcorr._plot.canvas import AxesLike, Which, panels
from dask_surfcorr._plot.inputs import entries
from dask_surfcorr._plot.scales import plain_log_ticks, series_title
from dask_surfcorr._plot.style import SCALARS, guide, literal, series, with_unit
from dask_surfcorr.errors import InputError

_MOST_TICKS, _MOST_MARKERS = 12, 40


def trend(results: Any, *, which: Which = None, log: bool = False, ax: AxesLike = None) -> Figure:
    """A series' "porosity" and "specific_surface" against its times or labels.

    `which` may also name other columns of its table, such as "mean_size" or "level". With `log`,
    a power law is a straight line.
    """
    if not hasattr(results, "dimension"):
        raise InputError("A trend needs a Series. Get one from correlate_many or load_series.")
    _, unit = entries([results], None)
    table, named = results._table, isinstance(results.labels[0], str)
    columns = [str(name) for name, x in table.items() if x.dtype.kind == "f"]
    offered = [name for name in columns if not name.endswith(("_stderr", "_systematic"))]
    figure, axes = panels(ax, which, list(SCALARS) if which is None else offered)
    x = np.arange(len(results)) if named else np.array(results.labels)
    for name, panel in axes.items():
        values, error = table[name].values, np.asarray(table.get(f"{name}_stderr", np.nan))
        if named:
            colour = series(panel, x, values, 0, None, marker="o", markersize=4, linestyle="")
            panel.errorbar(x, values, error, fmt="none", color=colour, linewidth=1)
            ticks = x[:: -(-len(x) // _MOST_TICKS)]
            names = [literal(results.labels[at]) for at in ticks]
            slanted: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
            panel.set_xticks(ticks, names, **(slanted if len("".join(names)) > 20 else {}))
            panel.set_xlim(-0.5, len(x) - 0.5)
        else:
            marker = "o" if len(x) <= _MOST_MARKERS else ""
            series(panel, x, values, error, None, marker=marker, markersize=4)
            panel.set_xlabel(series_title(results))
            panel.xaxis.set_major_locator(
                MaxNLocator("auto", steps=[1, 2, 5], integer=x.dtype.kind == "i")
            )
        if log and not named:
            panel.set_xscale("log", nonpositive="mask")
            plain_log_ticks(panel.xaxis)
        if log and name != "porosity":
            panel.set_yscale("log")
            plain_log_ticks(panel.yaxis)
        title, power = SCALARS.get(
            name, (name.replace("_", " "), table[name].attrs.get("power", 0))
        )
        panel.set_ylabel(with_unit(title, unit, power))
    return figure


def comparison(compared: Any, *, which: Which = None, ax: AxesLike = None) -> Figure:
    """The difference of two results' curves, in bands of one and two standard errors.

    `which` picks from "fss", "fsv", "s2" and the extras of one distance that both have.
    """
    if not hasattr(compared, "p_value"):
        raise InputError("There is no comparison to plot. Give what sc.compare returns.")
    extras = [
        name for name, x in compared.a.extras.items() if name in compared.b.extras and x.ndim == 1
    ]
    figure, axes = panels(ax, which, CURVES if which is None else [*CURVES, *extras])
    for name, panel in axes.items():
        values, error = compared.difference(name), compared.stderr(name)
        r, value = compared.r[: len(values)], declared_values()[name]
        power, symbol = value.power, value.symbol
        colour = series(panel, r, values, error, None)
        panel.fill_between(
            r, values - 2 * error, values + 2 * error, color=colour, alpha=0.12, lw=0
        )
        guide(panel, 0)
        panel.set_xlim(left=0)
        panel.set_xlabel(with_unit("$r$", compared.unit, 1))
        panel.set_ylabel(with_unit(f"{symbol}, b − a", compared.unit, power))
        panel.set_title(f"$p$ = {compared.p_value(name):.2g}", fontsize="small")
    return figure


def sweep(results: Sequence[Any], *, which: Which = None, ax: AxesLike = None) -> Figure:
    """The panels "porosity" and "specific_surface" against the level, from `sc.sweep`'s results."""
    items, unit = entries([results], None, ("level", *SCALARS))
    if any(item.curves.level is None for item in items):
        raise InputError("A result of segmented input has no level. Give the results of sc.sweep.")
    levels = [item.curves.level for item in items]
    figure, axes = panels(ax, which, list(SCALARS))
    for name, panel in axes.items():
        title, power = SCALARS[name]
        factors = np.array([item.scale for item in items]) ** power
        values = factors * [getattr(item.curves, name) for item in items]
        errors = factors * [item.error(name) for item in items]
        series(panel, levels, values, errors, None, marker="o", markersize=4)
        panel.set_xlabel("grey level")
        panel.set_ylabel(with_unit(title, unit, power))
    return figure
