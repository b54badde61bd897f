"""Slices with their outline and interface, as a run cuts them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from dask_surfcorr._core.checks import axis_number
from dask_surfcorr._core.options import SIDES
from dask_surfcorr._engine.job import Job
from dask_surfcorr._plot.canvas import panels, single
from dask_surfcorr._plot.style import literal, scale_bar
from dask_surfcorr._sample import preview
from dask_surfcorr._sample.arguments import parse_resources, with_defaults
from dask_surfcorr._sample.opening import open_sample
from dask_surfcorr._sample.preview import BEYOND, Slice
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr.errors import InputError

_TINTS = ("#3399F2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#7F3FBF", "#8C6D31", "#999999")
_INTERFACE, _OUTSIDE = "#F0E442", (0.94, 0.7, 0.85, 0.5)
Record = Mapping[str, Any]  # the options as a result has them, with the `levels` that were chosen


def interface(
    source: Any,
    *,
    axis: int | None = None,
    index: int | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Figure:
    """The middle slice along each axis, and their histogram, as the run will cut them.

    Parameters
    ----------
    source, **options
        As for `correlate`, or with `phases` as for `correlate_phases`. The run's own first passes
        find the outline and the level, and with `checkpoint` the run need not repeat them.
    axis, index, ax
        With any of these, one slice alone: by default the middle one along axis 0.

    Returns
    -------
    Figure
        The void is tinted, the interface drawn, and the outside hatched.

    Examples
    --------
    >>> figure = sc.plot.interface(np.eye(20, dtype=bool), void=False)
    >>> figure.axes[0].get_title()
    'The image: porosity 0.950'
    """
    given = with_defaults(options)
    job = Job(open_sample(source, given), parse_resources(given))
    alone = (axis, index, ax) != (None, None, None)
    middles = [(normal, None) for normal in preview.normals(job.sample.options)]
    places = [_place(job.sample, axis, index)] if alone else middles
    sample = preview.as_cut(job)
    pixels = (preview.slice_pixels(sample.recipe.shape, preview.DRAWN, *x) for x in places)
    slices = [preview.read_slice(job, sample, each) for each in pixels]
    cut = sample.cuts[0]
    record = sample.options.described() | {"levels": [cut.level], **cut.options}
    if alone:
        figure, ax = single(ax, (5.0, 5.4))
        handles = _draw(ax, slices[0], record)
        ax.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4,
            ncols=4,
            frameon=False,
            fontsize="small",
        )
        return figure
    return _overview(slices, record)


def measured_cut(results: Sequence[Any]) -> Figure:
    """The same, from the slices that a result keeps, or that each phase's does."""
    first = results[0]
    slices = list(preview.kept_slices(first.shape, [each._sums.totals for each in results]))
    if not slices or first.coverage < 1:
        raise InputError("This result keeps no slices. `surfcorr preview` draws them.")
    return _overview(slices, {"levels": [first.level], **first.options})


def _place(sample: Sample, axis: int | None, index: int | None) -> tuple[int, int | None]:
    if sample.volume.ndim == 2:
        if axis or index is not None:
            raise InputError("A 2D image has no slices. Leave out axis and index.")
        return 1, None
    side = sample.options.region[normal := axis_number(axis or 0, 3)]
    if index is not None and not (
        isinstance(index, int | np.integer) and side.start <= index < side.stop
    ):
        raise InputError(
            f"index is {index!r}. Along axis {axis or 0}, give a whole number from {side.start} to "
            f"{side.stop - 1}."
        )
    return normal, None if index is None else int(index) - side.start


def _levels(record: Record) -> Sequence[float]:
    """None for labels."""
    return record["levels"] if record["void"] in (*SIDES, "between") else ()


def _overview(slices: Sequence[Slice], record: Record) -> Figure:
    names = [*map(str, range(len(slices))), *["histogram"] * bool(_levels(record))]
    figure, axes = panels(None, names, names, (4.4, 4.2), 2)
    drawn = (_draw(axes[str(number)], each, record) for number, each in enumerate(slices))
    handles = {handle.get_label(): handle for each in drawn for handle in each}
    figure.legend(handles=[*handles.values()], loc="outside lower center", ncols=5, frameon=False)
    if ax := axes.get("histogram"):
        values = np.concatenate([each.values[each.labels != BEYOND] for each in slices])
        shown = [*np.percentile(values, (0.1, 99.9) if len(values) else ()), *_levels(record)]
        low, high = min(shown), max(shown)
        # Whole numbers would fall unevenly into bins of any other width.
        width = (high - low or 1) / 80 if (values % 1).any() else (high - low) // 80 + 1
        ax.hist(values, [*(low + width * (np.arange(82) - 0.5 / max(width, 1)))], color="0.6")
        for level in _levels(record):
            ax.axvline(level, color="black", linestyle="--", linewidth=1)
        ax.set(xlabel="grey value, as it is cut", ylabel="pixels in the sample")
    return figure


def _draw(ax: Axes, plane: Slice, record: Record) -> list[Artist]:
    """Draw the slice, and return the legend's entries."""
    ndim = len(record["region"])
    normal = 1 if ndim == 2 else [len(r) for r in plane.pixels].index(1)
    values, labels = (image.squeeze(normal) for image in plane[1:])
    axes = [axis for axis in range(3) if axis != normal]
    rows, columns = (plane.pixels[axis] for axis in axes)
    axes = axes if ndim == 3 else [0, 1]
    y, x = (np.add(r, record["region"][a][0]) for r, a in zip((rows, columns), axes, strict=True))
    height, width = (record["voxel_size"][axis] for axis in axes)
    dy, dx = rows.step / 2, columns.step / 2
    extent = x[0] - dx, x[-1] + dx, y[-1] + dy, y[0] - dy
    place: dict[str, Any] = {"extent": extent, "aspect": height / width, "origin": "upper"}

    inside, levels = labels != BEYOND, _levels(record)
    grey = np.ma.masked_array(
        np.where(inside, values if levels else labels, 0).astype(float), ~inside
    )
    ends = np.percentile(grey.compressed(), (0.5, 99.5)) if levels and inside.any() else (0, 1)
    image = ax.imshow(grey, cmap="gray", vmin=ends[0], vmax=ends[1], **place)
    names = [name for name, _ in record["phases"]] or ["void", "solid"]
    tints = np.array([to_rgba(tint, 0.5) for tint in _TINTS])
    tinted = len(record["phases"]) or 1
    tints[tinted:] = 0
    ax.imshow(
        np.ma.masked_greater_equal(labels, tinted),
        cmap=ListedColormap(tints),
        vmin=0,
        vmax=len(tints),
        interpolation="nearest",
        **place,
    )
    handles: list[Artist] = []
    for number, (name, tint) in enumerate(zip(names, tints, strict=False)):
        if (where := labels == number).any():  # as it shows: its tint over its usual grey
            below = image.to_rgba(np.median(grey.data[where], keepdims=True))[0, :3]
            colour = tuple(tint[3] * tint[:3] + (1 - tint[3]) * below)
            handles.append(
                Patch(facecolor=colour, edgecolor="0.4", linewidth=0.5, label=literal(name))
            )
    if len(handles) > 1 and min(labels.shape) > 1:
        # A light line on a dark one shows on any grey, in print too.
        line = 0.6 * min(1, 300 / max(labels.shape))
        edged: list[Any] = [withStroke(linewidth=2.2 * line, foreground="black")]
        cuts = levels or np.arange(len(names) - 1) + 0.5
        ax.contour(x, y, grey, cuts, colors=_INTERFACE, linewidths=line, linestyles="-").set(
            path_effects=edged, rasterized=True
        )
        handles.append(
            Line2D([], [], color=_INTERFACE, linewidth=0.6, path_effects=edged, label="interface")
        )
    if not inside.all() and min(labels.shape) > 1:
        # What was left out shows through, so that the outline can be judged.
        low, high = ends if levels else (None, None)
        outside = np.ma.masked_array(values.astype(float), inside)
        ax.imshow(outside, cmap="gray", vmin=low, vmax=high, **place)
        ax.contourf(x, y, ~inside, [0.5, 1.5], colors=[_OUTSIDE], hatches=["//"])
        handles.append(Patch(facecolor=_OUTSIDE, hatch="//", label="outside the sample"))
    ax.grid(False)
    scale_bar(ax, width, record["unit"])
    ax.set(ylabel=f"axis {axes[0]} (voxel index)", xlabel=f"axis {axes[1]} (voxel index)")
    at = ndim == 3 and record["region"][normal][0] + plane.pixels[normal].start
    ax.set_title(
        _title(f"Slice {at} of axis {normal}" if ndim == 3 else "The image", labels, record),
        fontsize="medium",
    )
    return handles


def _title(where: str, labels: Any, record: Record) -> str:
    if not (inside := np.count_nonzero(labels != BEYOND)):
        where += ": nothing in the sample"
    elif not record["phases"]:
        where += f": porosity {np.count_nonzero(labels == 0) / inside:.3f}"
    notes = []
    if levels := _levels(record):
        notes.append(f"level{'s' * (len(levels) > 1)} {', '.join(f'{x:.6g}' for x in levels)}")
    if sigma := record["smoothing_sigma"]:
        notes.append(f"smoothed with σ = {sigma:.2g}")
    return f"{where}\n{', '.join(notes)}".rstrip()
