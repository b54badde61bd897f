"""The estimate of the permeability, beside what else is said of it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dask_surfcorr import derived
from dask_surfcorr.plot._canvas import single
from dask_surfcorr.plot._inputs import Labels, entries
from dask_surfcorr.plot._style import legend, with_unit

_ROWS = ("estimate", "axis 0", "axis 1", "axis 2", "Kozeny–Carman", "upper bound")


def permeability(*results: Any, labels: Labels = None, ax: Axes | None = None) -> Figure:
    """The estimate with its range, and along each axis; Kozeny–Carman; and the interfacial bound.

    A cross marks a bound that has not converged. An estimate of 0 is written as "sealed".
    """
    items, unit = entries(results, labels)
    found = [derived.permeability(item.curves) for item in items]
    figure, ax = single(ax, (5.0, 2.8))
    for index, (item, estimate) in enumerate(zip(items, found, strict=True)):
        bounds = derived.permeability_bounds(item.curves)
        values = [estimate.value, *estimate.along, estimate.kozeny_carman, bounds.interfacial]
        known = np.where(np.greater(values, 0), values, np.nan) * item.scale**2
        rows = np.arange(len(_ROWS)) + 0.6 * (index - (len(items) - 1) / 2) / len(items)
        (line,) = ax.plot(known[:-1], rows[:-1], "osD^v"[index % 5], label=item.label)
        colour = line.get_color()
        ax.plot(known[-1], rows[-1], "<" if bounds.converged else "X", color=colour)
        if estimate.value > 0:
            ends = np.array([estimate.low, estimate.high]) * item.scale**2
            ax.plot(ends, rows[[0, 0]], "|-", color=colour)
        for row in rows[:4][np.equal(values[:4], 0)]:
            ax.text(
                0.02, row, "sealed", color=colour, va="center", transform=ax.get_yaxis_transform()
            )
    if any(np.isfinite(line.get_xdata()).any() for line in ax.lines):
        ax.set_xscale("log")
    ax.set_yticks(range(len(_ROWS)), _ROWS)
    ax.set_ylim(len(_ROWS) - 0.5, -0.5)
    ax.set_xlabel(with_unit("permeability", unit, 2))
    legend(ax)
    return figure
