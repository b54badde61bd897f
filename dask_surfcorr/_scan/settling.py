"""Fits a scan's edges again and again, until the level and the smoothing suit the fit."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Singles
from dask_surfcorr._scan.edge_fit import EdgeFit, Shape, fit_edges
from dask_surfcorr._scan.edges import (
    STEPS,
    Patch,
    Profiles,
    find_rays,
    mean_profiles,
    sides_of,
)
from dask_surfcorr._scan.optics import Spectrum

LEAST_OVERSHOOT = 0.02  # of the contrast, below which fringes are not told from a sharper blur


class Edges(NamedTuple):
    patches: list[Patch]
    level: float
    smoothing: float
    sides: list[Singles]
    profiles: Profiles
    fit: EdgeFit | None


def settle(
    patches: list[Patch],
    level: float,
    smoothing: float,
    width: float,
    spacing: Sequence[float],
    removed: float,
) -> Edges:
    """Fit the edges again until the level, width and smoothing suit what the fit finds."""
    last = None
    for _ in range(4):
        sides = [sides_of(patch, level, width) for patch in patches]
        profiles = mean_profiles(patches, find_rays(patches, level), sides, width)
        fit = _best_fit(profiles, smoothing, spacing, removed)
        found = Edges(patches, level, smoothing, sides, profiles, fit)
        if fit is None:
            return last or found
        last, contrast, middle = found, fit.bright - fit.dark, (fit.dark + fit.bright) / 2
        blur = max(fit.width**2 - smoothing**2, 0) ** 0.5
        noisy = _plateau_noise(found) / contrast / 0.06  # noise would steepen the edges it picks
        wanted = min(max(0.5 * blur, smoothing * noisy), 3.0)
        smoother = wanted > 1.25 * smoothing
        if (
            not smoother
            and abs(middle - level) < 0.06 * contrast
            and 0.75 < fit.width / width < 1.25
        ):
            break
        if smoother:
            smoothing, patches = (
                wanted,
                [Patch.of(p.values, p.inside, wanted, spacing) for p in patches],
            )
        level, width = middle, min(float(np.hypot(blur, smoothing)), STEPS[-1] / 3)
    return found


def _best_fit(
    profiles: Profiles, smoothing: float, spacing: Sequence[float], removed: float
) -> EdgeFit | None:
    if not len(profiles.greys):
        return None
    if removed:
        fit = fit_edges(profiles, smoothing, spacing, "fringe", removed)
    else:
        fit = _simplest_fit(functools.partial(fit_edges, profiles, smoothing, spacing))
    return fit if fit.bright > fit.dark and fit.width < STEPS[-1] / 2 else None


def _simplest_fit(fit: Callable[[Shape], EdgeFit]) -> EdgeFit:
    """A Gaussian bell, unless fringes or a skirt explain the edges much better."""
    bell = fit("gaussian")
    if bell.misfit > 0.003:
        fringed = fit("fringe")
        # Noise and small grains can feign a slight overshoot, but not a large one.
        needed = 0.8 if fringed.overshoot > 0.15 else 0.55
        if fringed.overshoot > LEAST_OVERSHOOT and fringed.misfit < needed * bell.misfit:
            return fringed
    if 0.0015 < bell.misfit < 0.02 and (skirted := fit("skirt")).misfit < 0.7 * bell.misfit:
        return skirted
    return bell


def without_fringes(patch: Patch, edges: Edges, spacing: Sequence[float]) -> Patch:
    assert edges.fit
    gain = edges.fit.optics.fringe_gain
    flat = Spectrum(patch.values, spacing).filtered(lambda waves: 1 / gain(waves))
    return Patch.of(flat, patch.inside, edges.smoothing, spacing)


def plateaus(edges: Edges) -> list[list[Singles]]:
    """Some smoothed greys deep in the dark phase and in the bright one, for each patch."""
    rows = []
    for patch, sides in zip(edges.patches, edges.sides, strict=True):
        greys, side = patch.fine.ravel()[::11], sides.ravel()[::11]
        rows.append([greys[(sign * side > 0.48) & ~np.isnan(greys)] for sign in (-1, 1)])
    return rows


def _plateau_noise(edges: Edges) -> float:
    spreads = [
        np.subtract(*np.quantile(greys, [0.75, 0.25])) / 1.35
        for greys in map(np.concatenate, zip(*plateaus(edges), strict=True))
        if len(greys) > 50
    ]
    return float(min(spreads, default=0))
