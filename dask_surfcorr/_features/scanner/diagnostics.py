"""Tests of whether a scan is two even phases with blurred edges, and what its figures show."""

from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats, Singles
from dask_surfcorr._sample.optics import Flags, GreyBox

from .edge_fit import Edges, plateaus
from .edges import COARSER, STEPS, crossed

BINS = 128
PICTURE = 128  # pixels a side, of an image


def drift_of(edges: Edges) -> float:
    middles = [
        np.mean([np.median(greys) for greys in both], dtype=float)
        for both in plateaus(edges)
        if min(map(len, both)) > 200
    ]
    return float(np.std(middles)) if middles else 0.0


def count_crossings(images: Sequence[Singles], level: float) -> Floats:
    """How often the lines along each axis cross the level."""
    counts = [list(map(np.count_nonzero, crossed(image, level))) for image in images]
    return np.asarray(np.sum(counts, axis=0, dtype=float))


def proportions(edges: Edges, blurred_voxels: float) -> tuple[float, float]:
    dark = sum(np.count_nonzero(patch.fine <= edges.level) for patch in edges.patches)
    bright = sum(np.count_nonzero(patch.fine > edges.level) for patch in edges.patches)
    return bright / max(dark + bright, 1), 2 * min(dark, bright) / max(blurred_voxels, 1e-9)


def likely_loss(edges: Edges, ends: Floats, blur: float) -> Floats:
    """From what more smoothing takes: as the blur's square on smooth surfaces, or in proportion."""
    coarse = [np.where(np.isnan(patch.fine), patch.fine, patch.coarse) for patch in edges.patches]
    lost = max(np.log((ends.sum() + 1) / (count_crossings(coarse, edges.level).sum() + 1)), 0)
    narrow = np.hypot(blur, edges.smoothing)
    wide = np.hypot(narrow, COARSER * edges.smoothing)
    laws = np.array([blur**2 / (wide**2 - narrow**2), blur / (wide - narrow)])
    return np.asarray(-np.expm1(-lost * laws))


def stray_share(edges: Edges, noise: float) -> float:
    """A third phase is far beyond the levels, or between them and much flatter than an edge."""
    if not (fit := edges.fit):
        return np.nan
    edge_slope = 0.35 / np.hypot(fit.width, COARSER * edges.smoothing)
    strays, known, reach = 0, 0, max(0.4 - noise / 2, 0.3)  # from the middle, in contrasts
    for patch in edges.patches:
        share = (patch.coarse[(slice(None, None, 2),) * patch.coarse.ndim] - fit.dark) / (
            fit.bright - fit.dark
        )
        if min(share.shape) > 1:
            slope = np.sqrt(sum(step**2 for step in np.gradient(share, 2)))
            between = (abs(share - 0.5) < reach) & (slope < 0.15 * edge_slope)
            strays += int((between | (abs(share - 0.5) > 0.8)).sum())
            known += int((~np.isnan(slope)).sum())
    return strays / max(known, 1)


def count_kinks(edges: Edges, spacing: Sequence[float]) -> float:
    """Through a Gaussian, no shape bends the greys by more than 0.48 contrasts over σ squared."""
    if not (fit := edges.fit) or fit.optics.fringe:
        return 0.0
    sharpest = 0.48 * (1 + 3 * max(fit.optics.skirt, 0)) * (spacing[-1] / fit.optics.blur[-1]) ** 2
    bends = np.concatenate(
        [abs(np.diff(p.values[::4], 2))[~np.isnan(p.fine[::4, ..., 1:-1])] for p in edges.patches]
    )
    # Rounding to whole greys is noise too, though it leaves the plateaus flat.
    greys = np.unique(edges.patches[0].values.ravel()[::53])
    rounding = 2 * np.median(np.diff(greys)) if len(greys) > 1 else 0
    noise = np.quantile(bends[::5], 0.25) / 0.32 if len(bends) else 0
    limit = 1.25 * sharpest * (fit.bright - fit.dark) + 4.5 * noise + rounding
    return 4 * float(np.count_nonzero(bends > limit))


def slopes(edges: Edges) -> dict[str, float]:
    """What tells a field from a scan, as `Imaging` names it. It takes some lines of each patch."""
    raw, calm = (
        np.hstack([getattr(p, kind).ravel()[: p.fine.size // 4] for p in edges.patches])
        for kind in ("values", "fine")
    )
    some, steps = slice(None, None, 1 + len(raw) // 200_000 * 2), np.diff(raw)
    before, steps = steps[:-1][some], steps[1:][some]
    rise, grey = abs(calm[2:][some] - calm[:-2][some]), calm[1:-1][some] - edges.level
    moving = (steps != 0) & ~np.isnan(rise)
    sides = [
        (rise[at], abs(grey[at])) for at in (~np.isnan(rise) & (s * grey > 0) for s in (1, -1))
    ]
    if not moving.any() or min(len(own) for own, _ in sides) < 100:
        return {}
    far = [own[away >= np.median(away)].mean() for own, away in sides]
    near = rise[abs(grey) <= min(np.quantile(away, 0.2) for _, away in sides)]
    bend = np.median(abs(steps - before)[moving]) / np.median(abs(steps)[moving])
    return {"bend": float(bend), "slope": float(min(far) / max(np.nanmean(near), 1e-30))}


def processing(edges: Edges, deep: Sequence[Flags], dark: float, bright: float) -> dict[str, float]:
    """The traces of clipping, of a median filter and of a threshold, as `Imaging` names them."""
    pairs = [
        np.array([patch.values[::4, ..., :-1][at], patch.values[::4, ..., 1:][at]])
        for patch, at in zip(edges.patches, (x[::4, ..., :-1] for x in deep), strict=True)
    ]
    greys, beside = np.hstack(pairs)
    images = [np.where(patch.inside[::4], patch.values[::4], np.nan) for patch in edges.patches]
    halfway = sum(
        np.count_nonzero(abs(x - (dark + bright) / 2) < (bright - dark) / 4) for x in images
    )
    crossings = count_crossings(images, (dark + bright) / 2)[1:]
    found = {"between": halfway / max(crossings.mean() * (len(crossings) + 1), 1)}
    phases = [greys[side] for side in (greys <= edges.level, greys > edges.level) if side.any()]
    if phases and not (edges.fit and edges.fit.optics.fringe):
        share = (np.median(max(phases, key=len)) - dark) / (bright - dark)
        found["plateau"] = float(share - share.clip(0, 1))
    if len(phases) < 2 or max(map(np.std, phases)) < 0.01 * (bright - dark):
        return found  # without noise, all plateaus are flat
    kinds, counts = np.unique(greys, return_counts=True)
    ends = counts[[0, -1]] / np.maximum([len(phase) for phase in phases], 100)
    # Clipping leaves ties at the ends of the scale, and dense grains at one grey.
    steps = abs(greys - beside)[~np.isin(greys, kinds[[0, -1, int(counts.argmax())]])]
    if steps.any():
        sizes, counts = np.unique(steps[steps > 0].round(4), return_counts=True)
        least = (
            sizes[counts.argmax()] if counts.max() > len(steps) / 100 else 0
        )  # of the grey scale
        by_chance = max(np.mean((steps > 0) & (steps < 1.5 * least)) / 2, 0.02)
        found["ties"] = float(np.mean(steps == 0) / by_chance) * (steps.mean() > 0.7 * least)
    return found | {"clipped": float(max(ends))}


def some_greys(boxes: Sequence[GreyBox]) -> Floats:
    every = 1 + sum(int(inside.sum()) for _, inside in boxes) // 400_000 * 2
    return np.concatenate([values[inside][::every] for values, inside in boxes]).astype(float)


def histogram_of(greys: Floats) -> Floats:
    low, high = np.quantile(greys, [0.0005, 0.9995], method="nearest").tolist()
    step = (high - low) / BINS or 1.0
    if (greys == np.rint(greys)).all():  # bins that held unequal numbers of whole values would comb
        step, low = np.ceil(step), low - 0.5
    counts = np.bincount(((greys[(greys >= low) & (greys <= high)] - low) / step).astype(int))
    return np.array([low + step * (np.arange(len(counts)) + 0.5), counts])


def picture_of(boxes: Sequence[GreyBox], level: float) -> Floats:
    """The middle slice that shows the most edges."""
    planes = []
    for values, inside in boxes:
        part = (len(values) // 2,) if values.ndim == 3 else (slice(PICTURE),) * 2
        planes.append(np.where(inside[part], values[part], np.nan))
    return max(planes, key=lambda plane: count_crossings([plane], level).sum()).astype(float)


def profile_of(edges: Edges, spacing: Sequence[float]) -> Floats:
    """That of the edges which face the axis with the most of them."""
    if not edges.fit:
        return np.full((3, 1), np.nan)
    profiles = edges.profiles
    row = profiles.counts.max(1).argmax()
    step = (profiles.facing[row] @ np.power(spacing, -2.0)) ** -0.5
    rows = np.array([STEPS * step, profiles.greys[row], edges.fit.greys[row]])
    return rows[:, profiles.counts[row] > 0]
