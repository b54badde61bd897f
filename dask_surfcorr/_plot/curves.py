"""Fss, Fsv, S2 and the extras against distance."""

import pkgutil
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dask_surfcorr._core.feature import declared_values
from dask_surfcorr._core.values import CORE_VALUES, Value
from dask_surfcorr._plot.canvas import AxesLike, Which, label_axes, panels
from dask_surfcorr._plot.inputs import Entry, Labels, ScaleBy, colour_scale, entries
from dask_surfcorr._plot.style import guide, ink, legend, next_style, series, with_unit
from dask_surfcorr.errors import InputError

LIMITS = {"fss": "$s^2$", "fsv": r"$s\phi$", "s2": r"$\phi^2$"}


def curves(
    *results: Any,
    which: Which = None,
    normalized: bool = False,
    by_axis: bool = False,
    scale_by: ScaleBy = None,
    labels: Labels = None,
    ax: AxesLike = None,
) -> Figure:
    """The curves of results or of theory, in bands of one standard error, with dotted limits.

    A paler band adds the systematic error.

    Parameters
    ----------
    *results, labels
        Results, exact curves or a series, and their names in the legend.
    which, ax
        The panels, from "fss", "fsv", "s2" and the results' extras, and an Axes for each.
    normalized
        Divide Fss, Fsv and S2 by their long-range limits.
    by_axis
        Draw a result's axes apart, and any vectors that were listed in `directions`.
    scale_by
        To compare unlike media: "s" multiplies lengths by each one's s; a length, or one for each
        in its own unit, divides them.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> exact = sc.analytic.overlapping_spheres(np.linspace(0, 3, 31), radius=1, eta=1)
    >>> figure = sc.plot.curves(exact, which="fss", normalized=True)
    """
    items, unit = entries(results, labels, ("r", "s2", "porosity", "specific_surface"), scale_by)
    if normalized and not all(_limit(item, name) for item in items for name in LIMITS):
        raise InputError("A sample with no interface cannot be normalized. Plot it as it is.")
    offered = [name for name in LIMITS if any(hasattr(item.curves, name) for item in items)]
    extras = {name: item for item in items for name in getattr(item.curves, "extras", ())}
    lines = [line for item in items for line in _lines(item, by_axis)]
    figure, axes = panels(ax, which, offered if which is None else [*offered, *extras])
    scaled = len(lines) == len(items) and colour_scale(axes.values(), items, results)
    for name, panel in axes.items():
        power, symbol = declared_values()[name].power, declared_values()[name].symbol
        label_axes(panel, unit, "$r$", symbol, power)
        if name in extras:
            _draw_extra(panel, name, power, items)
        else:
            tops = [
                _draw(panel, name, *x, normalized, scaled)
                for x in lines
                if hasattr(x[1].curves, name)
            ]
            if name == "fss":
                _crop_pole(panel, max(tops))
            if normalized:
                panel.set_ylabel(f"{symbol} / {LIMITS[name]}")
        panel.set_xlim(left=0)
    if not scaled:
        legend(next(iter(axes.values())))
    return figure


def _draw_extra(ax: Axes, name: str, power: int, items: list[Entry]) -> None:
    """A function of several distances is drawn where they are r and 2r."""
    for item in items:
        if (values := getattr(item.curves, "extras", {}).get(name)) is not None:
            lags = np.arange(len(values) if values.ndim == 1 else (len(values) + 1) // 2)
            at, factor = tuple(lags * (n + 1) for n in range(values.ndim)), item.scale**power
            r, error = item.curves.r[lags] * item.scale, item.error(name)[at] * factor
            series(ax, r, values[at] * factor, error, item.label)
            if values.ndim > 1:
                ax.set_title("points at 0, $r$ and $2r$", fontsize="small")


def _lines(item: Entry, by_axis: bool) -> Iterator[tuple[Entry, Entry]]:
    if not (by_axis and getattr(item.curves, "voxel_size", None)):
        yield item, item
        return
    for axis in range(item.curves.ndim):
        yield item, Entry(item.curves.along(axis), item.named(f"axis {axis}"), item.scale)
    listed = item.curves.options.get("directions", ())
    for vector in () if isinstance(listed, str) else listed:
        if vector in item.curves._vectors:
            yield item, Entry(item.curves.along(vector), item.named(str(vector)), item.scale)


def _limit(item: Entry, name: str) -> float:
    surfaces = -CORE_VALUES[name].power
    return float(item.curves.specific_surface**surfaces * item.curves.porosity ** (2 - surfaces))


def _draw(ax: Axes, name: str, whole: Entry, line: Entry, normalized: bool, scaled: bool) -> float:
    """Draw one curve, and return the height that it needs apart from a pole at the origin."""
    limit = _limit(whole, name)
    factor = 1 / limit if normalized else line.scale ** CORE_VALUES[name].power
    r, values = np.asarray(line.curves.r), np.asarray(getattr(line.curves, name)) * factor
    style = {"color": ink(), "linewidth": 0.9, "zorder": 3} if _first_theory(ax, line) else {}
    error = 0 if scaled else line.error(name) * factor
    colour = series(ax, r * line.scale, values, error, line.label, **style)
    doubted = not scaled and hasattr(line.curves, "systematic")
    if doubted and ((doubt := line.curves.systematic(name)) > 0).any():
        both = np.hypot(doubt, line.error(name)) * factor
        ax.fill_between(r * line.scale, values - both, values + both, color=colour, alpha=0.1, lw=0)
    if normalized or not scaled:
        guide(ax, limit * factor, colour if line is whole and not normalized else None)
    start = max(2 * getattr(whole.curves, "resolution", 0), r.max() / 25)
    return float(np.nanmax(values[r >= start], initial=limit * factor))


def _first_theory(ax: Axes, line: Entry) -> bool:
    """The first curve from theory is a thin black line over the measured ones."""
    return line.exact and not any(drawn.get_zorder() == 3 for drawn in ax.lines)


def _crop_pole(ax: Axes, top: float) -> None:
    earlier = 0 if ax.get_autoscaley_on() else ax.get_ylim()[1]
    if top > 0 and ax.get_yscale() == "linear":
        ax.set_ylim(0, max(1.1 * top, earlier))


def extras(result: Any, *, which: Which = None, ax: AxesLike = None) -> Figure:
    """Each of a result's extras: a curve, a picture for a function of two distances, or bars.

    Parameters
    ----------
    result
        From `correlate` with `extras`.
    which, ax
        As for `curves`. The panels have the names of the extras, and of the values by axis.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> found = sc.correlate(sc.models.gaussian_field((64, 64), length=2) < 0, extras="lineal_path")
    >>> figure = sc.plot.extras(found)
    """
    drawn = {value.name: value.plot for value in _measured(result) if value.plot}
    offered = [*extra_panels(result), *drawn]
    if not offered:
        raise InputError("There are no extras to plot. Give a Result measured with extras=.")
    figure, axes = panels(ax, which, offered, (3.5, 3.0), columns=3)
    for name, panel in axes.items():
        if name in drawn:
            pkgutil.resolve_name(drawn[name])(result, which=name, ax=panel)
        elif name not in result.extras:
            _bars(panel, result, name)
        elif result.extras[name].ndim == 1:
            curves(result, which=name, ax=panel)
        else:
            _picture(panel, result, name)
    return figure


def _measured(result: Any) -> Iterable[Value]:
    return result._measured() if hasattr(result, "_measured") else ()


def extra_panels(result: Any) -> list[str]:
    """Those that no other figure shows."""
    by_axis = (x.name for x in _measured(result) if x.dims == ("axis",) and x.symbol)
    return [*getattr(result, "extras", ()), *by_axis]


def _bars(ax: Axes, result: Any, name: str) -> None:
    values, axes = result._value(name), [f"axis {axis}" for axis in range(result.ndim)]
    error, colour = np.nan_to_num(result.stderr(name)), next_style(ax)["color"]
    ax.bar(axes, values, 0.6, yerr=error if error.any() else None, color=colour, ecolor=ink())
    value = declared_values()[name]
    if value.long_name.endswith("porosity"):
        guide(ax, result.porosity)
    ax.set_ylabel(with_unit(value.long_name, result.unit, value.power))


def _picture(ax: Axes, result: Any, name: str) -> None:
    """Where two surface points meet there is a pole, so the colours leave out the top."""
    values, value = result.extras[name], declared_values()[name]
    known, half = values[np.isfinite(values)], result.r[1] / 2
    ends = -half, result.r[len(values) - 1] + half
    top = np.percentile(known, 85) if known.size else None
    image = ax.imshow(values, origin="lower", extent=(*ends, *ends), vmax=top)
    ax.figure.colorbar(
        image, ax=ax, label=with_unit(value.symbol, result.unit, value.power), extend="max"
    )
    label_axes(ax, result.unit, "$r_2$", "$r_1$", 1)
    ax.grid(False)
