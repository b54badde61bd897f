"""A slice with its interface and mask, to check the options before a long run."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from dask_surfcorr._core.feature import declared_options
from dask_surfcorr._plot.canvas import single
from dask_surfcorr._plot.scales import scale_bar
from dask_surfcorr._sample.arguments import with_defaults
from dask_surfcorr._sample.opening import open_sample
from dask_surfcorr._sample.preview import Slice, read_slice

_MOST_PIXELS = 1500  # along a side; a larger slice is drawn with a stride
_VOID, _INTERFACE, _OUTSIDE = (0.2, 0.6, 0.95, 0.5), "#F0E442", "#F0E4EE"


def interface(
    source: Any,
    *,
    axis: int = 0,
    index: int | None = None,
    void: float | Sequence[float] | str | None = None,
    ignore: float | Sequence[float] | None = None,
    level: float | str | None = None,
    porosity: float | None = None,
    voxel_size: float | str | Sequence[float] | None = None,
    unit: str | None = None,
    boundary: str = "walls",
    method: str = "refined",
    smoothing_sigma: float | None = None,
    mask: Any = None,
    region: Sequence[slice] | None = None,
    preprocess: Callable[[Any], Any] | None = None,
    preprocess_halo: int | str | Sequence[int] = 0,
    missing_chunks: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The slice at `index` along `axis` (by default the middle one), as `correlate` would cut it.

    The other options are `correlate`'s. Only the slices around this one are read, so a level that
    has to be found comes from them, and a run's may differ a little.
    """
    stated = {name: x for name, x in locals().items() if name in declared_options()}
    given = with_defaults(stated | {"r_max": 1})
    plane = read_slice(dataclasses.replace(open_sample(source, given), retries=0), axis, index)
    figure, ax = single(ax, (5.0, 5.4))
    ax.legend(
        handles=_draw(ax, plane),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4,
        ncols=4,
        frameon=False,
        fontsize="small",
    )
    ax.set_ylabel(f"axis {plane.axes[0]} (voxel index)")
    ax.set_xlabel(f"axis {plane.axes[1]} (voxel index)")
    ax.set_title(_title(plane), fontsize="medium")
    return figure


def _draw(ax: Axes, plane: Slice) -> list[Artist]:
    """Draw the slice, and return the legend's entries."""
    steps = [-(-n // _MOST_PIXELS) for n in plane.values.shape]
    values, void, inside = (image[:: steps[0], :: steps[1]] for image in plane[:3])
    sides = [plane.options.region[axis] for axis in plane.axes]
    y, x = (np.arange(s.start, s.stop, step) for s, step in zip(sides, steps, strict=True))
    height, width = (plane.options.voxel_size[axis] for axis in plane.axes)
    top, left = y[0] - steps[0] / 2, x[0] - steps[1] / 2
    extent = left, x[-1] + steps[1] / 2, y[-1] + steps[0] / 2, top
    place: dict[str, Any] = {"extent": extent, "aspect": height / width, "origin": "upper"}

    grey = np.ma.masked_array(np.where(inside, values, 0).astype(float), ~inside)
    shown = (0.5, 99.5) if plane.options.grey else (0, 100)
    low, high = np.percentile(grey.compressed(), shown) if inside.any() else (0, 1)
    image = ax.imshow(grey, cmap="gray", vmin=low, vmax=high, **place)
    ax.imshow(np.ma.masked_equal(void, False), cmap=ListedColormap([_VOID]), **place)
    handles: list[Artist] = []
    for label, where, tint in (("void", void, _VOID), ("solid", inside & ~void, (0, 0, 0, 0))):
        # As it shows in the picture: its tint over its usual grey.
        below = (
            image.to_rgba(np.median(values[where].astype(float), keepdims=True))[0, :3]
            if where.any()
            else 1
        )
        colour = tint[3] * np.array(tint[:3]) + (1 - tint[3]) * below
        handles.append(Patch(facecolor=tuple(colour), edgecolor="0.4", linewidth=0.5, label=label))
    if void.any() and (inside & ~void).any():
        field = np.ma.masked_array(void, ~inside) if plane.level is None else grey
        cut = 0.5 if plane.level is None else plane.level
        # A light line on a dark one shows on any grey, in print too.
        edged: list[Any] = [withStroke(linewidth=1.3, foreground="black")]
        lines = ax.contour(x, y, field, [cut], colors=_INTERFACE, linewidths=0.6, linestyles="-")
        lines.set_path_effects(edged)
        key = Line2D([], [], color=_INTERFACE, linewidth=0.6, path_effects=edged, label="interface")
        handles.append(key)
    if not inside.all():
        ax.contourf(x, y, ~inside, [0.5, 1.5], colors=_OUTSIDE, hatches=["//"])
        handles.append(Patch(facecolor=_OUTSIDE, hatch="//", label="outside the sample"))
    ax.grid(False)
    scale_bar(ax, width, plane.options.unit)
    return handles


def _title(plane: Slice) -> str:
    options, inside = plane.options, int(plane.inside.sum())
    found = f"porosity {plane.void.sum() / inside:.3f}" if inside else "nothing in the sample"
    normal = 3 - sum(plane.axes)
    where = "The image" if plane.position is None else f"Slice {plane.position} of axis {normal}"
    notes = []
    if options.grey:
        nearby = options.needs_histogram and plane.position is not None
        notes.append(f"level {plane.level:.6g}" + " (from the slices nearby)" * nearby)
    if options.smoothing_sigma:
        notes.append(f"smoothed with σ = {options.smoothing_sigma:g}")
    return f"{where}: {found}\n{', '.join(notes)}".rstrip()
