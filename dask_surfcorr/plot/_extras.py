"""All that `extras=` measured, a panel each."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dask_surfcorr._core.pores import PORE_QUANTITIES, measured_values
from dask_surfcorr.errors import InputError
from dask_surfcorr.plot._canvas import AxesLike, Which, panels
from dask_surfcorr.plot._curves import curves
from dask_surfcorr.plot._style import guide, ink, next_style, with_unit

_BY_AXIS = {"connected_porosity": "connected porosity", "critical_radius": "critical radius"}


def extras(result: Any, *, which: Which = None, ax: AxesLike = None) -> Figure:
    """Each of a result's extras: a curve, a picture for a function of two distances, or bars.

    The panels have the extras' names, and "connected_porosity" for the connectivity.
    """
    pores = measured_values(getattr(result, "pores", None))
    offered = [*getattr(result, "extras", ()), *(name for name in _BY_AXIS if name in pores)]
    if not offered:
        raise InputError("There are no extras to plot. Give a Result measured with extras=.")
    figure, axes = panels(ax, which, offered, (3.5, 3.0), columns=3)
    for name, panel in axes.items():
        if name in _BY_AXIS:
            _bars(panel, result, name)
        elif result.extras[name].ndim == 1:
            curves(result, which=name, ax=panel)
        else:
            _picture(panel, result, name)
    return figure


def _bars(ax: Axes, result: Any, name: str) -> None:
    values, axes = getattr(result.pores, name), [f"axis {axis}" for axis in range(result.ndim)]
    error, colour = np.nan_to_num(result.stderr(name)), next_style(ax)["color"]
    ax.bar(axes, values, 0.6, yerr=error if error.any() else None, color=colour, ecolor=ink())
    if name == "connected_porosity":
        guide(ax, result.porosity)
    (power,) = (each.power for each in PORE_QUANTITIES if each.name == name)
    ax.set_ylabel(with_unit(_BY_AXIS[name], result.unit, power))


def _picture(ax: Axes, result: Any, name: str) -> None:
    """Where two surface points meet there is a pole, so the colours leave out the top."""
    values, (_, _, power, symbol) = result.extras[name], result._quantity(name)
    known, half = values[np.isfinite(values)], result.r[1] / 2
    ends = -half, result.r[len(values) - 1] + half
    top = np.percentile(known, 85) if known.size else None
    image = ax.imshow(values, origin="lower", extent=(*ends, *ends), vmax=top)
    ax.figure.colorbar(image, ax=ax, label=with_unit(symbol, result.unit, power), extend="max")
    ax.set_ylabel(with_unit("$r_1$", result.unit, 1))
    ax.set_xlabel(with_unit("$r_2$", result.unit, 1))
    ax.grid(False)
