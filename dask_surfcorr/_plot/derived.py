"""Plots of what follows from the curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from numpy.typing import ArrayLike

from dask_surfcorr import derived
from dask_surfcorr._core.checks import magnitudes
from dask_surfcorr._plot.canvas import AxesLike, Which, label_axes, log_scale, panels, single
from dask_surfcorr._plot.inputs import Entry, Labels, ScaleBy, colour_scale, entries
from dask_surfcorr._plot.style import guide, legend, series, with_unit
from dask_surfcorr.derived._bounds import running_permeability_bounds
from dask_surfcorr.derived._curves import grid_of
from dask_surfcorr.derived._variances import measured_radii
from dask_surfcorr.errors import InputError

_SPECTRA = {"volume": ("V", 0), "surface": ("S", 2), "cross": ("SV", 1)}


def local_variances(
    *results: Any,
    radii: ArrayLike | None = None,
    scaled: bool = False,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Figure:
    """σV² and σS² against the window's radius.

    Parameters
    ----------
    *results, labels, ax
        As for `curves`. What `derived.local_variances` or `sampled_variances` returned is drawn as
        points.
    radii
        By default, those that the curves span.
    scaled
        Multiply by the radius to the power of the dimension.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> exact = sc.analytic.overlapping_spheres(np.linspace(0, 3, 31), radius=1, eta=1)
    >>> figure = sc.plot.local_variances(exact, radii=[0.5, 1, 2])
    """
    items, unit = entries(results, labels, ())
    found = [_variances(item, radii) for item in items]
    power = _common_ndim(found) if scaled else 0
    figure, ax = single(ax)
    for item, variances in zip(items, found, strict=True):
        radius = variances.radii * item.scale
        for name, symbol in (("volume", "V"), ("surface", "S")):
            values = getattr(variances, name) * radius**power
            label = item.named(rf"$\sigma_\mathrm{{{symbol}}}^2$")
            points = {"linestyle": "", "marker": "os"[name == "surface"], "markersize": 4}
            error = variances.stderr(name) * radius**power
            series(ax, radius, values, error, label, **(points if variances is item.curves else {}))
    if not scaled and any((variances.volume > 0).any() for variances in found):
        log_scale(ax, "x")
        ax.set_yscale("log")
    title = f"variance × $R^{power}$" if scaled else "variance"
    label_axes(ax, unit, "window radius $R$", title, power)
    legend(ax)
    return figure


def spectral_densities(
    *results: Any,
    k: ArrayLike | None = None,
    r_cut: float | None = None,
    which: Which = None,
    log: bool = False,
    scale_by: ScaleBy = None,
    labels: Labels = None,
    ax: AxesLike = None,
) -> Figure:
    """The spectral densities against the wavenumber.

    Parameters
    ----------
    *results, which, scale_by, labels, ax
        As for `curves`. The panels are "volume", "surface" and "cross".
    k, r_cut
        As for `derived.spectral_densities`, and scaled as `scale_by` says.
    log
        Logarithmic axes, but for the values of "cross", which change sign.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> exact = sc.analytic.overlapping_spheres(np.linspace(0, 3, 31), radius=1, eta=1)
    >>> figure = sc.plot.spectral_densities(exact, which="volume")
    """
    items, unit = entries(results, labels, scale_by=scale_by)
    ndim = _common_ndim([grid_of(item.curves) for item in items])
    found = [
        derived.spectral_densities(
            item.curves,
            None if k is None else magnitudes(k, "k") * item.scale,
            r_cut=_own_cut(item, r_cut),
        )
        for item in items
    ]
    figure, axes = panels(ax, which, list(_SPECTRA))
    scaled = colour_scale(axes.values(), items, results)
    for name, panel in axes.items():
        symbol, surfaces = _SPECTRA[name]
        for item, spectra in zip(items, found, strict=True):
            factor = item.scale ** (ndim - surfaces)
            values, error = getattr(spectra, name) * factor, spectra.stderr(name) * factor
            label = item.label if spectra.converged else item.named("small $k$ not converged")
            series(panel, spectra.k / item.scale, values, error, label)
        if log:
            panel.set_xscale("log", nonpositive="mask")
            panel.xaxis.set_minor_formatter(NullFormatter())
        if log and name != "cross":
            panel.set_yscale("log")
        else:
            guide(panel, 0)
        panel.set_xlabel(with_unit("$k$", unit, -1))
        panel.set_ylabel(with_unit(rf"$\tilde\chi_\mathrm{{{symbol}}}$", unit, ndim - surfaces))
    if not scaled:
        legend(next(iter(axes.values())))
    return figure


def convergence(
    *results: Any, r_cut: float | None = None, labels: Labels = None, ax: Axes | None = None
) -> Figure:
    """Both permeability bounds against the distance at which their integrals are cut.

    Parameters
    ----------
    *results, labels, ax
        As for `curves`.
    r_cut
        For `derived.permeability_bounds`. A dot marks its value; a cross, if it has not converged.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> exact = sc.analytic.overlapping_spheres(np.linspace(0, 3, 31), radius=1, eta=1)
    >>> figure = sc.plot.convergence(exact)
    """
    items, unit = entries(results, labels)
    found = [derived.permeability_bounds(item.curves, _own_cut(item, r_cut)) for item in items]
    running = [running_permeability_bounds(item.curves) for item in items]
    figure, ax = single(ax)
    for item, bounds, (cuts, values, errors) in zip(items, found, running, strict=True):
        area = item.scale**2
        for name, value, error in zip(("interfacial", "void"), values, errors, strict=True):
            label = item.named(name if bounds.converged else f"{name}, not converged")
            colour = series(ax, cuts * item.scale, value * area, error * area, label)
            place = bounds.r_cut * item.scale, getattr(bounds, name) * area
            ax.plot(*place, "o" if bounds.converged else "X", color=colour, clip_on=False)
    guide(ax, 0)
    ax.set_xlim(left=0)
    label_axes(ax, unit, r"$r_\mathrm{cut}$", "permeability bound", 2)
    legend(ax)
    return figure


def _variances(item: Entry, radii: ArrayLike | None) -> derived.LocalVariances:
    if isinstance(item.curves, derived.LocalVariances):
        return item.curves
    if radii is None:
        own = measured_radii(item.curves, 48)
    else:
        own = magnitudes(radii, "radii", zero=False) / item.scale
    return derived.local_variances(item.curves, np.sort(own))


def _own_cut(item: Entry, r_cut: float | None) -> float | None:
    return r_cut if r_cut is None or item.scale == 1 else r_cut / item.scale


def _common_ndim(things: list[Any]) -> int:
    if len({thing.ndim for thing in things}) > 1:
        raise InputError("2D and 3D results have different units here. Plot them apart.")
    return int(things[0].ndim)
