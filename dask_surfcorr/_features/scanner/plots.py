"""What a scanner did to an image, and how a result was corrected for it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dask_surfcorr._plot.canvas import AxesLike, Which, label_axes, panels, single
from dask_surfcorr._plot.inputs import Entry, Labels, entries
from dask_surfcorr._plot.style import guide, ink, legend, next_style, scale_bar, series, with_unit
from dask_surfcorr._result.html import captioned, table
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr.errors import InputError

from .ladder import FLAT_POWERS, fit_weights
from .quality import ScanQuality


def quality(scan: Any, *, which: Which = None, ax: AxesLike = None) -> Figure:
    """A slice of one sampled box, the boxes' histogram, and the mean profile of their edges.

    Dotted lines are the phases' grey levels.

    Parameters
    ----------
    scan
        What `scan_quality` returns, or a result from a grey scan.
    which, ax
        As for `curves`. The panels are "slice", "histogram" and "edge".

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> disks = sc.models.overlapping_spheres((128, 128), radius=8, eta=1)
    >>> scan = sc.models.scan(disks, noise=0.02)
    >>> figure = sc.plot.quality(sc.scan_quality(scan))
    """
    found = scan if isinstance(scan, ScanQuality) else getattr(scan, "_quality", None)
    if found is None:
        raise InputError(
            "There is no grey scan to show. Give what scan_quality returns, or a result that was "
            "measured with a level."
        )
    drawers = {"slice": _slice, "histogram": _histogram, "edge": _edge}
    figure, axes = panels(ax, which, list(drawers))
    for name, panel in axes.items():
        drawers[name](panel, found)
    return figure


def _slice(ax: Axes, scan: ScanQuality) -> None:
    imaging = scan._imaging
    height, width = scan._voxel * imaging.picture_sides
    room = imaging.contrast * (0.15 + 2 * imaging.noise + imaging.overshoot)
    image = ax.imshow(
        imaging.picture, "gray", extent=(0, width, height, 0), interpolation="nearest"
    )
    image.set_clim(imaging.dark - room, imaging.bright + room)
    ax.set_xlabel(with_unit("a slice of one box", scan.unit, 1))
    ax.grid(False)
    scale_bar(ax, 1, scan.unit)


def _histogram(ax: Axes, scan: ScanQuality) -> None:
    greys, counts = scan._imaging.histogram
    ax.fill_between(greys, counts / counts.sum(), step="mid", color=next_style(ax)["color"])
    for level in scan.levels:
        ax.axvline(level, color=ink(), linewidth=0.7, linestyle=":")
    ax.set(xlabel="grey value", ylabel="share of the voxels", ylim=(0, None))
    ax.locator_params(axis="x", nbins=5)


def _edge(ax: Axes, scan: ScanQuality) -> None:
    distances, greys, fitted = scan._imaging.profile
    label_axes(ax, scan.unit, "distance from the edge", "grey value")
    if np.isnan(scan.blur):
        ax.text(0.5, 0.5, "no clear edge", ha="center", transform=ax.transAxes)
        return
    x = scan._voxel * distances
    series(ax, x, greys, np.nan, "measured", linestyle="none", marker="o", markersize=3)
    ax.plot(x, fitted, color=ink(), linewidth=0.9, label=f"σ = {scan.blur:.3g}")
    for level in scan.levels:
        guide(ax, level)
    legend(ax)


def extrapolation(*results: Any, labels: Labels = None, ax: Axes | None = None) -> Figure:
    """The specific surface against the blur, for results that were corrected for it.

    Dots are the noise-free images that the correction measured, and the line carries them to the
    result, whose bar is its `systematic` error. A cross is the uncorrected s at the scan's blur.

    Parameters
    ----------
    *results, labels, ax
        As for `curves`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> disks = sc.models.overlapping_spheres((128, 128), radius=8, eta=1)
    >>> scan = sc.models.scan(disks, noise=0.02)
    >>> figure = sc.plot.extrapolation(sc.correlate(scan, void="below"))
    """
    items, unit = entries(results, labels)
    if not all(getattr(item.curves, "blur", None) for item in items):
        raise InputError("A result was not corrected for blur. Measure it with blur='auto'.")
    figure, ax = single(ax, (4.8, 3.6))
    for item in items:
        _ladder(ax, item)
    if len(items) == 1:
        for handle, name in zip(ax.lines[::-1], ("uncorrected", "corrected"), strict=False):
            handle.set_label(name)
    label_axes(ax, unit, r"blur $\sigma$", "specific surface $s$", -1)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(fontsize="small", loc="lower left")
    return figure


def _ladder(ax: Axes, item: Entry) -> None:
    result, length = item.curves, item.scale * min(item.curves.voxel_size)
    rungs, s = result._findings.correction.rungs, result.specific_surface / item.scale
    widths, flat, logs = rungs[:, rungs[1] == (not result.target_blur)]
    style = {"linestyle": "none", "marker": "o", "markersize": 4}
    colour = series(ax, length * widths, s * np.exp(logs), np.nan, item.label, **style)
    if flat.any():
        x = np.linspace(0, widths.max(), 50)
        # A rough ladder was extrapolated in a straight line.
        powers = min(FLAT_POWERS, (0, 1), key=lambda p: abs(fit_weights(widths, p, 0) @ logs))
        line = [fit_weights(widths, powers, at) @ logs for at in x]
        ax.plot(length * x, s * np.exp(line), color=colour, linewidth=1)
    else:
        x = np.array([item.scale * result.target_blur, *(length * widths)])
        ax.plot(x, s * np.exp([0, *logs]), color=colour, linewidth=1)
    at, error = item.scale * result.target_blur, result.systematic("specific_surface") / item.scale
    ax.vlines(at, s - error, s + error, color=colour)
    ax.plot(at, s, "s", color=colour)
    plain = result._jackknife.uncorrected.specific_surface / item.scale
    ax.plot(item.scale * result.blur, plain, "x", color=colour)


def sections(result: Measurement) -> dict[str, Iterable[str]]:
    return {"The scan": _section(result)}


def _section(result: Measurement) -> Iterator[str]:
    if (found := result._quality) is None or not found._imaging.is_scan:
        return
    yield table(found._rows())
    legend = (
        "A slice of one sampled box, the grey values of all, and the mean profile across the "
        "flattest edges with its fit. Dotted lines are the phases' levels."
    )
    yield captioned(quality, result, "Quality", legend)
    if result.blur is not None:
        legend = (
            "Dots are s in noise-free images of known blur, made from the sampled boxes. They lead "
            "to the result, whose bar is its systematic error."
        )
        yield captioned(extrapolation, result, "The correction", legend)
