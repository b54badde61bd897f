"""The permeability beside its bounds, the flux through a slice, and their part of a report."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dask_surfcorr import derived
from dask_surfcorr._core.units import unit_label
from dask_surfcorr._plot.canvas import AxesLike, Which, label_axes, log_scale, panels, single
from dask_surfcorr._plot.derived import convergence
from dask_surfcorr._plot.inputs import Labels, entries
from dask_surfcorr._plot.style import legend, with_unit
from dask_surfcorr._result.html import captioned, notice, table, text
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.text import length_text, stated
from dask_surfcorr.derived._permeability import SOLVED, is_known
from dask_surfcorr.errors import InputError

from .findings import normal_to
from .values import looseness, permeability_rows

_FLUXES = {"permeability": "flow", "tortuosity": "current"}
BRIGHTEST = 99.5  # the percentile of the flux at which the colours end


def permeability(*results: Any, labels: Labels = None, ax: Axes | None = None) -> Figure:
    """The permeability with its range, and by axis; Kozeny–Carman; and the interfacial bound.

    A cross marks a bound that has not converged. A permeability of 0 is written as "sealed".

    Parameters
    ----------
    *results, labels, ax
        As for `curves`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> slits = sc.correlate(np.indices((16, 16, 16))[0] % 8 < 4, extras="critical_radius")
    >>> figure = sc.plot.permeability(slits)
    """
    items, unit = entries(results, labels)
    found = [derived.permeability(item.curves) for item in items]
    if any(item.curves.ndim != 3 for item in items):
        raise InputError("The bounds hold for 3D media. For an image, plot the flux instead.")
    first = "solved" if all(each.method == SOLVED for each in found) else "estimate"
    names = (first, "axis 0", "axis 1", "axis 2", "Kozeny–Carman", "upper bound")
    figure, ax = single(ax, (5.0, 2.8))
    for index, (item, estimate) in enumerate(zip(items, found, strict=True)):
        bounds = derived.permeability_bounds(item.curves)
        values = [estimate.value, *estimate.along, estimate.kozeny_carman, bounds.interfacial]
        known = np.where(np.greater(values, 0), values, np.nan) * item.scale**2
        rows = np.arange(len(names)) + 0.6 * (index - (len(items) - 1) / 2) / len(items)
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
        log_scale(ax, "x")
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xlabel(with_unit("permeability", unit, 2))
    legend(ax)
    return figure


def flux(result: Any, *, axis: int = 0, which: Which = None, ax: AxesLike = None) -> Figure:
    """What carries the flow: the flux along an axis through the middle slice, over its mean.

    Parameters
    ----------
    result
        With the extra "permeability" or "tortuosity". A solve in blocks shows its cells' means.
    axis
        That of the flow, which runs down the picture.
    which, ax
        As for `curves`. "permeability" shows the fluid's flux, and "tortuosity" the current.

    Returns
    -------
    Figure

    Examples
    --------
    >>> void = sc.models.overlapping_spheres((64, 64), radius=4, eta=0.4).digitize() == 0
    >>> figure = sc.plot.flux(sc.correlate(void, mask=None, extras="tortuosity"))
    """
    pictures = _pictures(result, axis)
    if not pictures:
        raise InputError(
            f"This result has no flux along axis {axis!r}. Give one of its axes, and measure with "
            "the extra 'permeability' or 'tortuosity', and without precision."
        )
    figure, axes = panels(ax, which, list(pictures), (4.0, 3.4))
    across = 1 - axis if result.ndim == 2 else 3 - axis - normal_to(axis)
    height, width = (result.shape[a] * result.voxel_size[a] for a in (axis, across))
    for name, panel in axes.items():
        values = pictures[name] if axis < across else pictures[name].T
        shown = np.ma.masked_equal(values, 0)  # solid, or void that leads nowhere
        top = np.percentile(shown.compressed(), BRIGHTEST) if shown.count() else 1
        colours = mpl.colormaps["inferno"].with_extremes(bad="0.75")
        image = panel.imshow(shown, colours, vmin=0, vmax=abs(top), extent=(0, width, height, 0))
        figure.colorbar(image, ax=panel, label=f"{_FLUXES[name]} over its mean", extend="both")
        label_axes(panel, result.unit, f"axis {across}", f"axis {axis}", 1)
    return figure


def _pictures(result: Any, axis: Any) -> dict[str, Any]:
    if not isinstance(result, Measurement) or axis not in range(result.ndim):
        return {}
    keys = {name: f"{name} flux {axis * (4 - result.ndim)}" for name in _FLUXES}  # 2D has no axis 1
    return {name: result._sums.totals[k] for name, k in keys.items() if k in result._sums.totals}


def sections(result: Measurement) -> dict[str, Iterable[str]]:
    found: dict[str, Iterable[str]] = {}
    if result.ndim == 3:
        bounds = derived.permeability_bounds(result)
        found["Summary"], found["Methods"] = _headline(result, bounds), _integrals(result, bounds)
        found["Permeability"] = _permeability(result, bounds)
    if _pictures(result, 0):
        legend = "The flux along axis 0 through the middle slice. Grey carries none."
        found["What carries the flow"] = [captioned(flux, result, "Flux", legend)]
    return found


def _headline(result: Measurement, bounds: derived.Bounds) -> Iterator[str]:
    if is_known(result) and np.isfinite((known := derived.permeability(result)).value):
        bound = f"{bounds.interfacial:.3g} {unit_label(result.unit, 2)}"
        loose = f" The upper bound is {bound}{looseness(result, bounds.interfacial)}."
        shown = text(permeability_rows(result, known)["Permeability"])
        kind = "solved" if known.method == SOLVED else "estimated"
        yield f"<p><b>Permeability, {kind}: {shown}.</b>{text(loose) * bounds.converged}</p>"


def _permeability(result: Measurement, bounds: derived.Bounds) -> Iterator[str]:
    area = unit_label(result.unit, 2)
    if is_known(result):
        known = derived.permeability(result)
        carman = {"Kozeny–Carman": f"{known.kozeny_carman:.3g} {area}"}
        yield table(permeability_rows(result, known) | carman)
        yield f"<p>{text(known.verdict)}</p>"
        if np.isfinite(known.value):
            legend = "With its range, beside Kozeny–Carman and the interfacial bound."
            yield captioned(permeability, result, "Permeability", legend)
    else:
        yield "<p>It was not measured: that takes the extra “permeability”.</p>"
    if not bounds.converged:
        yield notice("Not converged, so these are not bounds.", bounds.verdict)
    if np.isnan(bounds.interfacial):
        return
    rows = {
        f"{name.capitalize()} bound": stated(bounds, name, area)
        + looseness(result, getattr(bounds, name))
        for name in ("interfacial", "void")
    }
    yield table(rows | {"Integrated to": f"r = {bounds.r_cut:.4g} {unit_label(result.unit, 1)}"})
    legend = (
        "Upper bounds on the permeability of an isotropic medium, against the distance at which "
        "their integrals are cut. Markers show the values above."
    )
    yield captioned(convergence, result, "Convergence", legend)


def _integrals(result: Measurement, bounds: derived.Bounds) -> Iterator[str]:
    if math.isfinite(bounds.interfacial):
        yield (
            "The interfacial-surface and void bounds on the permeability were integrated up to "
            f"{length_text(result, float(f'{bounds.r_cut:.3g}'))}, with the limit Fss → s/2r at "
            f"unresolved distances, and had {'' if bounds.converged else 'not '}converged there."
        )
