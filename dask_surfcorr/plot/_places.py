"""Profiles, maps, and the scatter that tells a representative volume."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dask_surfcorr import derived
from dask_surfcorr.errors import InputError
from dask_surfcorr.plot._canvas import AxesLike, Which, panels, single
from dask_surfcorr.plot._inputs import Labels, entries
from dask_surfcorr.plot._scales import colour_scale, plain_log_ticks, scale_bar
from dask_surfcorr.plot._style import SCALARS, guide, ink, legend, series, with_unit

_MOST_CELLS = 1500  # along a side; a larger map is drawn with a stride


def profile(
    *results: Any,
    axis: int = 0,
    step: int | str = 1,
    which: Which = None,
    labels: Labels = None,
    ax: AxesLike = None,
) -> Figure:
    """The "porosity" and "specific_surface" along an axis, in bands of one standard error."""
    items, unit = entries(results, labels, ("profile",))
    found = [item.curves.profile(axis, step) for item in items]
    figure, axes = panels(ax, which, list(SCALARS), (4.2, 3.0))
    scaled = colour_scale(axes.values(), items, results)
    for name, panel in axes.items():
        title, power = SCALARS[name]
        for item, layers in zip(items, found, strict=True):
            (position,), factor = layers.coords.values(), item.scale**power
            values, error = (layers[name + end].values * factor for end in ("", "_stderr"))
            series(panel, position.values * item.scale, values, error, item.label)
        if len(items) == 1:
            guide(panel, getattr(items[0].curves, name))
        panel.set_xlabel(with_unit(position.long_name, unit, 1))
        panel.set_ylabel(with_unit(title, unit, power))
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

    The layer is the one at `index` along `axis`, by default the middle one. Cells outside the
    sample are left blank.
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
        rows, columns = (with_unit(str(dim), result.unit, 1) for dim in layer.voxels.dims)
        panel.set(ylabel=rows, xlabel=columns)
        panel.set_title(where, fontsize="small")
        panel.grid(False)
        scale_bar(panel, 1, result.unit)
    return figure


def _layer(cells: Any, axis: int, index: int | None, unit: str | None) -> tuple[Any, str]:
    if cells.voxels.ndim == 2:
        if (axis, index) != (0, None):
            raise InputError("The map of an image has no layers. Leave out axis and index.")
        return cells, ""
    if not isinstance(axis, int | np.integer) or not -3 <= axis < 3:
        raise InputError(f"axis is {axis!r}. Give 0, 1 or 2.")
    count = cells.sizes[dim := cells.voxels.dims[axis]]
    index = count // 2 if index is None else index
    if not isinstance(index, int | np.integer) or not -count <= index < count:
        raise InputError(f"index is {index!r}. Give a layer of cells from 0 to {count - 1}.")
    layer = cells.isel({dim: index})
    return layer, with_unit(f"{dim} = {float(layer[dim]):g}", unit, 1).replace("(", "").rstrip(")")


def representative_volume(
    result: Any, *, tolerance: float = 0.05, ax: Axes | None = None
) -> Figure:
    """The scatter among cubes against their side. Filled markers are counted from the map."""
    found = derived.representative_volume(result, tolerance)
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
    ax.set(xscale="log", yscale="log")
    plain_log_ticks(ax.xaxis)
    plain_log_ticks(ax.yaxis)
    ax.set_xlabel(with_unit("side", found.unit, 1))
    ax.set_ylabel("relative standard deviation (%)")
    legend(ax)
    return figure
