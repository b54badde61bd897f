"""The grey levels and the optics that explain the measured profiles of edges."""

import functools
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Floats, Singles
from dask_surfcorr._sample.optics import SHARPEST, Optics, Spectrum, fading

from .edges import STEPS, Patch, Profiles, find_rays, mean_profiles, sides_of, smoothing_by_axis

_DK = np.pi / 80
_K = (np.arange(112) + 0.5) * _DK
_SINES, _COSINES = (wave(STEPS[:, None] * _K) * _DK / (np.pi * _K) for wave in (np.sin, np.cos))
INTERPOLATION = 1 / 6  # the variance that linear interpolation adds


Shape = Literal["gaussian", "fringe", "skirt"]  # what is fitted beside the levels and the blur
LEAST_OVERSHOOT = 0.02  # of the contrast, below which fringes are not told from a sharper blur


class EdgeFit(NamedTuple):
    dark: float
    bright: float
    optics: Optics
    misfit: float  # the root mean square, over the contrast
    overshoot: float  # of the scan's own edge beyond the levels, over the contrast
    width: float  # of the profiles, in voxels
    greys: Floats  # the fitted profiles


def edge(transfer: Floats, shift: float = 0.0) -> Floats:
    """A step from −½ to ½ at `STEPS`, after its spectrum is multiplied by `transfer`."""
    odd, even = transfer * np.cos(_K * shift), transfer * np.sin(_K * shift)
    return np.asarray(_SINES @ odd - _COSINES @ even)


def fit_edges(
    profiles: Profiles, smoothing: float, spacing: Sequence[float], shape: Shape, removed: float = 0
) -> EdgeFit:
    """`smoothing` is what the profiles have had on top of the scanner's blur.

    `removed` is a fringe that has been taken out of them. The fit gives the whole one.
    """
    known = profiles.counts > 0
    weights = np.sqrt(profiles.counts / profiles.counts.sum())
    middle = float(np.median(profiles.greys[:, len(STEPS) // 2]))
    scale = float(np.ptp(profiles.greys[known])) or 1.0
    greys = np.where(known, profiles.greys - middle, 0) / scale
    added = profiles.facing @ smoothing_by_axis(smoothing, spacing) ** 2 + INTERPOLATION
    k2 = (profiles.facing @ np.power(spacing, -2.0))[:, None] * _K**2
    groups = len(greys)

    def extras(p: Floats) -> tuple[float, float]:
        fringe = float(p[-1] ** 2) if shape == "fringe" else 0.0
        return fringe, 0.5 + 1.5 * float(np.sin(p[-1])) if shape == "skirt" else 0.0

    def model(p: Floats) -> Floats:
        fringe, skirt = extras(p)
        fade = fading(p[3 : 3 + groups, None] ** 2 * _K**2 / 2, skirt) + added[:, None] * _K**2 / 2
        transfers = np.exp(-fade) * (1 + fringe * k2) / (1 + removed * k2)
        steps = [edge(transfer, p[2]) for transfer in transfers]
        return np.array(p[0] + p[1] * np.array(steps))

    slope = np.gradient(greys, STEPS, axis=1)[:, len(STEPS) // 2].clip(0.02)
    blurs = np.sqrt((1 / (2 * np.pi * slope**2) - added).clip(0.2))
    extra = {"gaussian": [], "fringe": [removed**0.5 or 1.0], "skirt": [-0.2]}[shape]
    start = np.r_[0, 1, 0, blurs, extra]
    p = _least_squares(lambda p: ((model(p) - greys) * weights).ravel(), start)
    (fringe, skirt), variances = extras(p), p[3 : 3 + groups] ** 2
    share = profiles.counts.max(1) / profiles.counts.max(1).sum()
    bell = np.exp(-max(share @ variances, SHARPEST**2) * _K**2 / 2)
    own_edge = edge(bell * (1 + fringe * (share @ k2)))
    return EdgeFit(
        dark=middle + scale * (p[0] - p[1] / 2),
        bright=middle + scale * (p[0] + p[1] / 2),
        optics=Optics(_blur_by_axis(variances, profiles, spacing), fringe, skirt),
        misfit=float(np.linalg.norm((model(p) - greys) * weights) / abs(p[1])),
        overshoot=max(0.0, float(own_edge.max()) - 0.5) if fringe else 0.0,
        width=float(np.sqrt(share @ (added + variances))),
        greys=middle + scale * model(p),
    )


def _blur_by_axis(
    variances: Floats, profiles: Profiles, spacing: Sequence[float]
) -> tuple[float, ...]:
    """An edge's variance is Σ nᵢ² blurᵢ². An axis that few edges face gets the others' blur."""
    sizes = np.array(spacing)
    design = profiles.facing / sizes**2
    weights = np.sqrt(profiles.counts.max(1))
    alike = np.eye(len(sizes)) - 1 / len(sizes)
    squares = np.linalg.lstsq(
        np.vstack([design * weights[:, None], 2 * alike / sizes.max() ** 2]),
        np.r_[variances * weights, np.zeros(len(sizes))],
    )[0]
    return tuple(np.sqrt(np.maximum(squares, (SHARPEST * sizes) ** 2)).tolist())


def _least_squares(residuals: Callable[[Floats], Floats], start: Floats) -> Floats:
    """Levenberg and Marquardt's method. Importing SciPy's would cost more than all the fits."""
    p, now, damping = start, residuals(start), 1e-4
    for _ in range(40):
        slopes = np.array([(residuals(p + step) - now) / 1e-6 for step in 1e-6 * np.eye(len(p))])
        normal, pull = slopes @ slopes.T, slopes @ now
        while True:
            trial = p - np.linalg.solve(normal + damping * np.eye(len(p)), pull)
            then = residuals(trial)
            if then @ then <= now @ now:
                break
            if (damping := damping * 10) > 1e3:
                return p
        settled = then @ then > (1 - 1e-4) * (now @ now)
        p, now, damping = trial, then, max(damping / 10, 1e-10)
        if settled:
            break
    return p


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
