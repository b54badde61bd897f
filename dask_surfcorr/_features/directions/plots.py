"""Figures of how a medium depends on the direction."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import axis_number
from dask_surfcorr._core.curves import CURVES
from dask_surfcorr._core.values import CORE_VALUES
from dask_surfcorr._plot.canvas import AxesLike, Which, label_axes, panels, single
from dask_surfcorr._plot.curves import LIMITS
from dask_surfcorr._plot.style import ink
from dask_surfcorr._result.html import captioned, table
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr.errors import InputError

from .fabric import normal_density
from .views import direction_rows, fabric_rows


def planes(result: Any, *, which: Which = None, axis: int = 0, ax: AxesLike = None) -> Figure:
    """Fss, Fsv and S2 over their long-range limits, in the plane of lags across `axis`.

    The contours of an isotropic medium are circles.

    Parameters
    ----------
    result, axis
        From `correlate` with `directions="all"`, and the axis that the plane lies across.
    which, ax
        As for `curves`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = sc.correlate(sc.models.gaussian_field((128, 128), length=2) < 0, directions="all")
    >>> figure = sc.plot.planes(result, which="s2")
    """
    _require_interface(result)
    vector = result.vector
    if result.ndim == 3:
        vector = vector.sel({f"lag{axis_number(axis, 3)}": 0})
    figure, axes = panels(ax, which, CURVES, (3.9, 3.2))
    for name, panel in axes.items():
        power, symbol = CORE_VALUES[name].power, CORE_VALUES[name].symbol
        limit = result.specific_surface**-power * result.porosity ** (2 + power)
        values, (rows, columns) = vector[name].values / limit, vector[name].dims
        # Fss has a pole at the origin, which would take the whole scale.
        low, high = np.nanpercentile(np.append(values, 1), [0, 98 if name == "fss" else 100])
        grid = vector[columns].values, vector[rows].values, values
        shown = panel.pcolormesh(*grid, vmin=low, vmax=high, rasterized=True)
        if name == "s2" and min(values.shape) > 1:
            panel.contour(
                *grid, 1 + (high - 1) * np.array([0.1, 0.3, 0.6]), colors="w", linewidths=0.6
            )
        label = f"{symbol} / {LIMITS[name]}"
        figure.colorbar(shown, ax=panel, label=label, extend="max" if name == "fss" else "neither")
        label_axes(panel, result.unit, vector[columns].long_name, vector[rows].long_name, 1)
        panel.set_aspect("equal")
    return figure


def pole_figure(result: Any, *, axis: int = 0, ax: Axes | None = None) -> Figure:
    """How much of the interface faces each way, in multiples of an isotropic medium's share.

    For an image it is a rose. Detail finer than about 30° is smoothed away.

    Parameters
    ----------
    result, ax
        From `correlate`, and the Axes to draw on.
    axis
        A volume's normals are seen along it, in an equal-area projection, with the fabric's axes
        marked by their values.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = sc.correlate(sc.models.gaussian_field((128, 128), length=2) < 0)
    >>> figure = sc.plot.pole_figure(result)
    """
    _require_interface(result)
    if not np.isfinite(result.fabric.tensor).all():
        raise InputError("The sample is too thin to tell which way its interface faces.")
    figure, ax = single(ax, (4.6, 3.8))
    if result.ndim == 2:
        _rose(ax, result)
    else:
        _projection(figure, ax, result, axis_number(axis, 3))
    ax.set_aspect("equal")
    return figure


def _require_interface(result: Any) -> None:
    if not getattr(result, "voxel_size", None) or not getattr(result, "specific_surface", 0) > 0:
        raise InputError(
            "There is no interface to plot. Give a Result from correlate that has one."
        )


def _density(result: Any, normals: Floats) -> Floats:
    return normal_density(result._curves.offset_counts, result.voxel_size, normals)


def _rose(ax: Axes, result: Any) -> None:
    angles = np.linspace(0, 2 * np.pi, 361)
    circle = np.stack([np.sin(angles), np.cos(angles)], 1)
    rows, columns = circle.T * _density(result, circle)
    ax.fill(columns, rows, alpha=0.3)
    ax.plot(columns, rows)
    ax.plot(*circle.T, color=ink(), linestyle=":", linewidth=0.7)
    ax.set(xlabel="along axis 1", ylabel="along axis 0", title="Normals of the interface")


def _projection(figure: Figure, ax: Axes, result: Any, axis: int) -> None:
    up, right = (other for other in range(3) if other != axis)
    radius, angle = np.meshgrid(np.linspace(0, 1, 41), np.linspace(0, 2 * np.pi, 121))
    x, y, normals = radius * np.cos(angle), radius * np.sin(angle), np.empty((*radius.shape, 3))
    normals[..., axis] = 1 - radius**2
    normals[..., up], normals[..., right] = (side * np.sqrt(2 - radius**2) for side in (y, x))
    density = _density(result, normals.reshape(-1, 3)).reshape(radius.shape)
    shown = ax.contourf(x, y, density, np.linspace(0, np.ceil(max(2, density.max())), 21))
    figure.colorbar(shown, ax=ax, label="area, over that of an isotropic medium")
    marks = zip(result.fabric.values, result.fabric.axes.T, "o^s", strict=True)
    for value, normal, marker in marks:
        place = (
            normal[[right, up]] * (-1 if normal[axis] < 0 else 1) / np.sqrt(1 + abs(normal[axis]))
        )
        ax.plot(*place, marker, color="w", markeredgecolor="k", clip_on=False, label=f"{value:.2f}")
    for other, place, turn in zip((up, right), ((0, 1.1), (1.1, 0)), (0, -90), strict=True):
        ax.text(*place, f"axis {other}", ha="center", va="center", rotation=turn)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=3, frameon=False)
    ax.set(xlim=(-1.15, 1.15), ylim=(-1.1, 1.15), title=f"Normals, seen along axis {axis}")
    ax.set_axis_off()


def sections(result: Measurement) -> dict[str, Iterable[str]]:
    return {"Directions": _section(result)}


def _section(result: Measurement) -> Iterator[str]:
    if not (result.voxel_size and direction_rows(result)):
        return
    yield table(fabric_rows(result))
    legend = "How much of the interface faces each way, in multiples of an even share."
    yield captioned(pole_figure, result, "Pole figure", legend)
    for axis in (
        range(3 if result.ndim == 3 else 1) if result.options["directions"] == "all" else ()
    ):
        title = f"Lags across axis {axis}" if result.ndim == 3 else "All lags"
        legend = "Each function over its long-range limit."
        yield captioned(partial(planes, axis=axis), result, title, legend)
