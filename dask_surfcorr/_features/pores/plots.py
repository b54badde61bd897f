"""The local thickness and the intrusion against the diameter."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dask_surfcorr._core.feature import declared_values
from dask_surfcorr._plot.canvas import AxesLike, Which, label_axes, panels
from dask_surfcorr._plot.inputs import Labels, entries
from dask_surfcorr._plot.style import legend, series
from dask_surfcorr._result.html import captioned
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr.errors import InputError

from .extras import BALLS
from .sizes import BINS_PER_VOXEL

_AXES = {  # the two titles, the second's power of length, and its top
    "thickness": ("local thickness", "density in the void", -1, None),
    "intrusion": ("entry diameter", "saturation", 0, 1.02),
}


def pore_sizes(
    *results: Any, which: Which = None, labels: Labels = None, ax: AxesLike = None
) -> Figure:
    """The distributions of pore diameters; the thickness in a band of one standard error.

    Parameters
    ----------
    *results, which, labels, ax
        As for `curves`. The panels are "thickness", in bins of a voxel, and "intrusion".

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> disks = sc.models.overlapping_spheres((128, 128), radius=8, eta=1)
    >>> figure = sc.plot.pore_sizes(sc.correlate(disks.digitize(), void=0, extras="thickness"))
    """
    items, unit = entries(results, labels, ["diameter"])
    offered = [name for name in BALLS if any(x.curves._value(name) is not None for x in items)]
    if not offered:
        raise InputError("There is nothing to plot. Measure with the extra thickness or intrusion.")
    figure, axes = panels(ax, which, offered, (3.8, 3.0))
    for name, panel in axes.items():
        for item in (x for x in items if x.curves._value(name) is not None):
            diameters = item.curves.diameter * item.scale
            if name == "thickness":
                (values, error), step = _by_voxel(item.curves), BINS_PER_VOXEL * diameters[1]
                middles = step * np.arange(len(values))
                series(panel, middles, values / step, error / step, item.label)
            else:
                series(panel, diameters, item.curves.intrusion, 0, item.label)
        across, up, power, top = _AXES[name]
        label_axes(panel, unit, across, up, power)
        panel.set(xlim=(0, None), ylim=(0, top))
    legend(next(iter(axes.values())))
    return figure


def _by_voxel(result: Measurement) -> Any:
    nearest = (np.arange(len(result.diameter) + BINS_PER_VOXEL) / BINS_PER_VOXEL + 0.5).astype(int)
    shares = declared_values()["thickness"].from_curves
    return result.jackknife(
        lambda curves: np.bincount(nearest, np.pad(shares(curves), (0, BINS_PER_VOXEL)))
    )


def sections(result: Measurement) -> dict[str, Iterable[str]]:
    if result.diameter is None:
        return {}
    legend = "Diameters of the largest ball that holds a point, and of those that can get to it."
    return {"Pore diameters": [captioned(pore_sizes, result, "Thickness and intrusion", legend)]}
