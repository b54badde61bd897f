"""How porosity and specific surface vary from place to place in the sample."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr.errors import InputError
from dask_surfcorr.plot._canvas import AxesLike, Which, panels
from dask_surfcorr.plot._style import SCALARS, guide, legend, series, with_unit

_FEWEST_GROUPS = 4


def blocks(result: Any, *, which: Which = None, ax: AxesLike = None) -> Figure:
    """Whether the sample is homogeneous, and how large a part of it is representative.

    The panels "porosity" and "specific_surface" show the mean of each layer of blocks along each
    axis. "scatter" shows the relative standard deviation among blocks, and among merged blocks,
    against their side. The dotted lines there are what independent blocks would give.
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
    ax.set_xlabel(with_unit("position", result.unit, 1))
    ax.set_ylabel(with_unit(title, result.unit, power))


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
    ax.set_xlabel(with_unit("side of a block", result.unit, 1))
    ax.set_ylabel("relative standard deviation (%)")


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
