"""Blocks, profiles, maps, and the scatter that tells a representative volume."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dask_surfcorr import derived
from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import axis_number
from dask_surfcorr._plot.canvas import AxesLike, Which, label_axes, log_scale, panels, single
from dask_surfcorr._plot.inputs import Labels, colour_scale, entries
from dask_surfcorr._plot.style import SCALARS, guide, ink, legend, scale_bar, series, with_unit
from dask_surfcorr._result.html import captioned
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr.derived._representative import TOO_REGULAR
from dask_surfcorr.errors import InputError

from .options import MAP_BLOCK

_MOST_LAYERS = 400  # of a profile in the report
_FEWEST_GROUPS = 4
_MOST_CELLS = 1500  # along a side; a larger map is drawn with a stride


def blocks(result: Any, *, which: Which = None, ax: AxesLike = None) -> Figure:
    """Whether the sample is homogeneous, and how large a part of it is representative.

    Parameters
    ----------
    result, which, ax
        As for `curves`. The panels "porosity" and "specific_surface" show the mean of each layer of
        blocks along each axis. "scatter" shows the relative standard deviation among blocks, and
        among merged ones, against their side, with dotted lines for independent blocks.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = sc.correlate(sc.models.gaussian_field((128, 128), length=2) < 0)
    >>> figure = sc.plot.blocks(result, which="scatter")
    """
    result = getattr(result, "uncorrected", result)  # as its blocks are
    if not has_blocks(result):
        raise InputError(
            "There are no blocks to plot. Give a Result from correlate, of a sample that is at "
            "least a few blocks wide."
        )
    figure, axes = panels(ax, which, [*SCALARS, "scatter"])
    for name, panel in axes.items():
        if name == "scatter":
            _scatter(panel, result)
        else:
            _profiles(panel, result, name)
        legend(panel)
    return figure


def has_blocks(result: Any) -> bool:
    from_voxels = bool(getattr(result, "voxel_size", None)) and hasattr(result, "blocks")
    return from_voxels and int(np.count_nonzero(result.blocks.voxels)) >= _FEWEST_GROUPS


def _known(result: Any, name: str) -> tuple[Floats, Floats]:
    """Each block's value times its weight, and that weight: its voxels, if it has a value."""
    values = getattr(result.blocks, name)
    weights = np.where(np.isfinite(values), result.blocks.voxels, 0.0)
    return np.nan_to_num(values) * weights, weights


def _profiles(ax: Axes, result: Any, name: str) -> None:
    sums, weights = _known(result, name)
    for axis, edges in enumerate(result.blocks.edges):
        across = tuple(other for other in range(sums.ndim) if other != axis)
        total = weights.sum(across)
        means = sums.sum(across) / np.where(total > 0, total, np.nan)
        middles = np.add(edges[1:], edges[:-1]) / 2 * result.voxel_size[axis]
        series(ax, middles, means, 0, f"axis {axis}", marker="os^"[axis], markersize=4)
    guide(ax, getattr(result, name))
    title, power = SCALARS[name]
    label_axes(ax, result.unit, "position", title, power)


def _scatter(ax: Axes, result: Any) -> None:
    for (name, (title, _)), marker in zip(SCALARS.items(), "os", strict=True):
        volume, spread = np.array(list(_spreads(*_known(result, name)))).reshape(-1, 2).T
        side = (volume * np.prod(result.voxel_size)) ** (1 / result.ndim)
        percent = 100 * spread / (getattr(result, name) or np.nan)
        colour = series(ax, side, percent, 0, title, marker=marker, linestyle="", markersize=5)
        if len(side):
            sides = np.linspace(side[0], 1.5 * side[-1])
            law = percent[0] * (sides / side[0]) ** (-result.ndim / 2)
            ax.plot(sides, law, color=colour, linestyle=":", linewidth=0.9)
    ax.set_ylim(bottom=0)
    label_axes(ax, result.unit, "side of a block", "relative standard deviation (%)")


def _spreads(sums: Floats, weights: Floats) -> Iterator[tuple[float, float]]:
    """Mean voxels in a group and the standard deviation among groups, as blocks are merged."""
    for axis in itertools.cycle(np.argsort(sums.shape)[::-1].tolist()):
        kept = weights > 0
        if kept.sum() < _FEWEST_GROUPS:
            return
        values, size = sums[kept] / weights[kept], weights[kept]
        # A mean's variance falls with its volume, so groups cut by a mask count for less.
        squares = size * (values - np.average(values, weights=size)) ** 2
        yield size.mean(), np.sqrt(squares.sum() / (len(size) - 1) / size.mean())
        pairs = np.arange(0, sums.shape[axis], 2)
        sums, weights = (np.add.reduceat(x, pairs, axis) for x in (sums, weights))


def profile(
    *results: Any,
    axis: int = 0,
    step: int | str = 1,
    which: Which = None,
    labels: Labels = None,
    ax: AxesLike = None,
) -> Figure:
    """The "porosity" and "specific_surface" along an axis, in bands of one standard error.

    Parameters
    ----------
    *results, which, labels, ax
        As for `curves`. Of `Phases`, each phase is drawn.
    axis, step
        As for `Result.profile`: the axis, and the layers' thickness.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = sc.correlate(sc.models.gaussian_field((128, 128), length=2) < 0)
    >>> figure = sc.plot.profile(result, axis=1, step=8)
    """
    items, unit = entries(results, labels, ("profile",))
    found = [item.curves.profile(axis, step) for item in items]
    figure, axes = panels(ax, which, list(SCALARS), (4.2, 3.0))
    scaled = colour_scale(axes.values(), items, results)
    for name, panel in axes.items():
        title, power = SCALARS[name]
        if name == "porosity" and hasattr(results[0], "fraction"):  # of several phases
            title = "volume fraction"
        for item, layers in zip(items, found, strict=True):
            (position,), factor = layers.coords.values(), item.scale**power
            values, error = (layers[name + end].values * factor for end in ("", "_stderr"))
            series(panel, position.values * item.scale, values, error, item.label)
        if len(items) == 1:
            guide(panel, getattr(items[0].curves, name))
        label_axes(panel, unit, position.long_name, title, power)
    if not scaled:
        legend(next(iter(axes.values())))
    return figure


def maps(
    result: Any,
    *,
    axis: int = 0,
    index: int | None = None,
    which: Which = None,
    ax: AxesLike = None,
) -> Figure:
    """The "porosity" and "specific_surface" in one layer of a map's cells.

    Parameters
    ----------
    result, which, ax
        As for `curves`, from a run with `map_block`. Cells outside the sample are left blank.
    axis, index
        The layer is the one at `index` along `axis`, by default the middle one.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = sc.correlate(sc.models.gaussian_field((128, 128), length=2) < 0, map_block=16)
    >>> figure = sc.plot.maps(result)
    """
    if not hasattr(type(result), "maps"):
        raise InputError("There is no map to plot. Give a Result from correlate with map_block=.")
    layer, where = _layer(result.maps, axis, index, result.unit)
    (top, _, bottom), (left, _, right) = (layer[dim].attrs["edges"] for dim in layer.voxels.dims)
    strides = {dim: -(-count // _MOST_CELLS) for dim, count in layer.sizes.items()}
    shown = layer.thin(strides)
    height, width = (
        np.diff(layer[dim].attrs["edges"])[0] * strides[dim] * shown.sizes[dim]
        for dim in layer.voxels.dims
    )
    figure, axes = panels(ax, which, list(SCALARS), (4.2, 3.6))
    for name, panel in axes.items():
        title, power = SCALARS[name]
        extent = left, left + width, top + height, top
        image = panel.imshow(shown[name].values, extent=extent, interpolation="nearest")
        panel.set(xlim=(left, right), ylim=(bottom, top))  # the last cells may be thinner
        figure.colorbar(image, ax=panel, label=with_unit(title, result.unit, power), shrink=0.85)
        label_axes(panel, result.unit, layer.voxels.dims[1], layer.voxels.dims[0], 1)
        panel.set_title(where, fontsize="small")
        panel.grid(False)
        scale_bar(panel, 1, result.unit)
    return figure


def _layer(cells: Any, axis: int, index: int | None, unit: str | None) -> tuple[Any, str]:
    if cells.voxels.ndim == 2:
        if (axis, index) != (0, None):
            raise InputError("The map of an image has no layers. Leave out axis and index.")
        return cells, ""
    count = cells.sizes[dim := cells.voxels.dims[axis_number(axis, 3)]]
    index = count // 2 if index is None else index
    if not isinstance(index, int | np.integer) or not -count <= index < count:
        raise InputError(f"index is {index!r}. Give a layer of cells from 0 to {count - 1}.")
    layer = cells.isel({dim: index})
    return layer, with_unit(f"{dim} = {float(layer[dim]):g}", unit, 1).replace("(", "").rstrip(")")


def representative_volume(
    result: Any, *, tolerance: float = 0.05, ax: Axes | None = None
) -> Figure:
    """The scatter among cubes against their side. Filled markers are counted from the map.

    Parameters
    ----------
    result, tolerance, ax
        As for `derived.representative_volume`, and the Axes to draw on.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = sc.correlate(sc.models.gaussian_field((128, 128), length=2) < 0)
    >>> figure = sc.plot.representative_volume(result, tolerance=0.1)
    """
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        found = derived.representative_volume(result, tolerance)
    if np.isnan(found.side):
        raise InputError(TOO_REGULAR)
    figure, ax = single(ax)
    for (name, (title, _)), marker in zip(SCALARS.items(), "os", strict=True):
        percent, error = 100 * getattr(found, name), 100 * found.stderr(name)
        look = {"marker": marker, "markersize": 5}
        colour = series(ax, found.sides, percent, error, title, markerfacecolor="none", **look)
        ax.plot(found.sides[found.counted], percent[found.counted], marker, color=colour, ms=5)
    guide(ax, 100 * tolerance)
    if np.isfinite(found.side):
        label = f"enough: {found.side:.0f}" if found.side >= 100 else f"enough: {found.side:.3g}"
        label += ", extrapolated" * found.extrapolated
        ax.axvline(found.side, color=ink(), linewidth=0.9, label=label)
    log_scale(ax, "x")
    log_scale(ax, "y")
    label_axes(ax, found.unit, "side", "relative standard deviation (%)")
    legend(ax)
    return figure


def sections(result: Measurement) -> dict[str, Iterable[str]]:
    return {"From place to place": _section(result)}


def _section(result: Measurement) -> Iterator[str]:
    for axis in (axis for axis in range(result.ndim) if f"slices{axis}" in result._sums.totals):
        step = -(-result.shape[axis] // _MOST_LAYERS)
        legend = f"In layers of {step} voxel{'s' * (step > 1)}, with the sample's mean dotted."
        draw = partial(profile, axis=axis, step=step)
        yield captioned(draw, result, f"Along axis {axis}", legend)
    if result.voxel_size and MAP_BLOCK.of(result.options):
        yield captioned(maps, result, "Map", "The middle layer of cells." * (result.ndim == 3))
    if result.voxel_size and result.specific_surface > 0:
        legend = "The scatter among cubes of each side. Filled markers are counted from the map."
        yield captioned(representative_volume, result, "Representative volume", legend)
    if has_blocks(result):
        legend = (
            "Means of layers along each axis, and the scatter among blocks, with dotted lines for "
            "what independent blocks would give."
        )
        yield captioned(blocks, result, "Homogeneity", legend)
