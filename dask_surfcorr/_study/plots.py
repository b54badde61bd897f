"""A series' trend, a sweep over levels, and the difference between two results."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dask_surfcorr._core.curves import CURVES
from dask_surfcorr._core.feature import declared_values
from dask_surfcorr._plot.canvas import AxesLike, Which, label_axes, log_scale, panels
from dask_surfcorr._plot.inputs import entries
from dask_surfcorr._plot.style import (
    SCALARS,
    guide,
    legend,
    literal,
    series,
    series_title,
    with_unit,
)
from dask_surfcorr._study.table import label_text
from dask_surfcorr.errors import InputError

_MOST_TICKS, _MOST_MARKERS = 12, 40


def trend(results: Any, *, which: Which = None, log: bool = False, ax: AxesLike = None) -> Figure:
    """A series against its times or labels. Each phase or level has its own line.

    Parameters
    ----------
    results
        A `Series`.
    which, ax
        As for `curves`. Any column of its table is a panel; by default the porosity and s.
    log
        Logarithmic axes, on which a power law is a straight line.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> stripes = np.indices((32, 32))[0] % 8
    >>> figure = sc.plot.trend(sc.correlate_many({0: stripes < 2, 60: stripes < 4}))
    """
    if not hasattr(results, "dimension"):
        raise InputError("A trend needs a Series. Get one from correlate_many or load_series.")
    _, unit = entries([results], None)
    table, named = results._table, isinstance(results.labels[0], str)
    columns = [str(name) for name, x in table.items() if x.dtype.kind == "f"]
    offered = [name for name in columns if not name.endswith(("_stderr", "_systematic"))]
    figure, axes = panels(ax, which, list(SCALARS) if which is None else offered)
    x = np.arange(len(results)) if named else np.array(results.labels)
    parts: list[Any] = [literal(label_text(part)) for part in chain(*results._parts.values())]
    for name, panel in axes.items():
        shape = len(x), -1
        errors = table.get(f"{name}_stderr", table[name] * np.nan).values.reshape(shape).T
        for part, values, error in zip(
            parts or [None], table[name].values.reshape(shape).T, errors, strict=True
        ):
            if named:
                colour = series(panel, x, values, 0, part, marker="o", markersize=4, linestyle="")
                panel.errorbar(x, values, error, fmt="none", color=colour, linewidth=1)
            else:
                marker = "o" if len(x) <= _MOST_MARKERS else ""
                series(panel, x, values, error, part, marker=marker, markersize=4)
        if named:
            ticks = x[:: -(-len(x) // _MOST_TICKS)]
            names = [literal(results.labels[at]) for at in ticks]
            slanted: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
            panel.set_xticks(ticks, names, **(slanted if len("".join(names)) > 20 else {}))
            panel.set_xlim(-0.5, len(x) - 0.5)
        else:
            panel.set_xlabel(series_title(results))
            panel.xaxis.set_major_locator(
                MaxNLocator("auto", steps=[1, 2, 5], integer=x.dtype.kind == "i")
            )
        if log and not named:
            log_scale(panel, "x", nonpositive="mask")
        if log and name != "porosity":
            log_scale(panel, "y")
        title, power = SCALARS.get(
            name, (name.replace("_", " "), table[name].attrs.get("power", 0))
        )
        is_share = name == "porosity" and "phase" in results._parts
        panel.set_ylabel("fraction" if is_share else with_unit(title, unit, power))
    if parts:
        legend(panel)
    return figure


def comparison(compared: Any, *, which: Which = None, ax: AxesLike = None) -> Figure:
    """The difference of two results' curves, in bands of one and two standard errors.

    Parameters
    ----------
    compared
        From `compare`.
    which, ax
        As for `curves`, but only extras of one distance. Of phases, "s2" and "fss".

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> stripes = np.indices((32, 32))[0] % 8
    >>> figure = sc.plot.comparison(sc.compare(*sc.correlate_many([stripes < 2, stripes < 4])))
    """
    if not hasattr(compared, "p_value"):
        raise InputError("There is no comparison to plot. Give what sc.compare returns.")
    extras = {} if compared._pairs else compared.a.extras
    flat = [*CURVES, *(name for name, values in extras.items() if values.ndim == 1)]
    curves = [key for key in compared._names if key[0] in flat]
    offered = dict.fromkeys(name for name, *_ in curves if which is not None or name in CURVES)
    figure, axes = panels(ax, which, list(offered))
    for name, panel in axes.items():
        power, symbol = declared_values()[name].power, declared_values()[name].symbol
        for _, *pair in (key for key in curves if key[0] == name):
            values, error = compared.difference(name, *pair), compared.stderr(name, *pair)
            r, chance = compared.r[: len(values)], f"$p$ = {compared.p_value(name, *pair):.2g}"
            label = f"{literal(' | '.join(pair))}, {chance}" if pair else None
            colour = series(panel, r, values, error, label)
            band = values - 2 * error, values + 2 * error
            panel.fill_between(r, *band, color=colour, alpha=0.12, lw=0)
            panel.set_title("" if pair else chance, fontsize="small")
        legend(panel)
        guide(panel, 0)
        panel.set_xlim(left=0)
        label_axes(panel, compared.unit, "$r$", f"{symbol}, b − a", power)
    return figure


def sweep(results: Sequence[Any], *, which: Which = None, ax: AxesLike = None) -> Figure:
    """The porosity and s against the level.

    Parameters
    ----------
    results
        From `sc.sweep`.
    which, ax
        As for `curves`. The panels are "porosity" and "specific_surface".

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> stripes = np.indices((32, 32))[0] % 8
    >>> figure = sc.plot.sweep(sc.sweep(stripes, levels=[1, 3], void="below"))
    """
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
