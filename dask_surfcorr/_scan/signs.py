"""Signs of whether a scan is two even phases with blurred edges, and of what the blur took."""

from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats, Singles
from dask_surfcorr._scan.edges import COARSER, crossed
from dask_surfcorr._scan.settling import Edges, plateaus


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


def stray_share(edges: Edges) -> float:
    """A third phase is far beyond the levels, or between them and much flatter than an edge."""
    if not (fit := edges.fit):
        return np.nan
    edge_slope = 0.35 / np.hypot(fit.width, COARSER * edges.smoothing)
    strays = known = 0
    for patch in edges.patches:
        share = (patch.coarse[(slice(None, None, 2),) * patch.coarse.ndim] - fit.dark) / (
            fit.bright - fit.dark
        )
        if min(share.shape) > 1:
            slope = np.sqrt(sum(step**2 for step in np.gradient(share, 2)))
            between = (abs(share - 0.5) < 0.3) & (slope < 0.15 * edge_slope)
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
