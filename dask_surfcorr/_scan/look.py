"""What some boxes of a scan tell of it: its grey levels, noise, blur and fringes."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Floats, Singles, Values
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._scan.edge_fit import SHARPEST, EdgeFit, Shape, fit_edges
from dask_surfcorr._scan.edges import (
    COARSER,
    STEPS,
    Patch,
    Profiles,
    crossings,
    find_rays,
    mean_profiles,
    sides_of,
)
from dask_surfcorr._scan.filters import Flags, on_scale
from dask_surfcorr._scan.noise import Residuals
from dask_surfcorr._scan.optics import Optics, Spectrum

GreyBox = tuple[Values, Flags]  # the values, and which of them are in the sample

BINS = 128
FURTHEST = 1000.0  # times as far from the median as nearly all greys, where outliers are clipped
MOST_KINKS = 0.05
PICTURE = 128  # pixels a side, of an image
CURVED = 3.5  # even the flattest edges are curved, and read wide by this over the thickness squared
LEAST_SMOOTHING = 0.7  # voxels. Less would leave the profiles at the mercy of the lattice
LEAST_OVERSHOOT = 0.02  # of the contrast, below which fringes are not told from a sharper blur


@dataclass(frozen=True, eq=False)
class Look:
    """Lengths are in finest voxels, and `blur` is NaN if no clear edge was found."""

    dark: float
    bright: float
    blur: Floats  # by axis
    fringe: float
    skirt: float
    overshoot: float  # of an edge beyond the levels, over the contrast
    misfit: float  # of the edges' profiles, over the contrast
    noise: float  # over the contrast
    noise_correlation: Floats  # between neighbours, by axis
    bright_share: float
    thickness: float  # the thinner phase's mean chord, in widths of the blur
    stray: float  # the share of the sample that is neither at a level nor on an edge
    kinks: float  # bends of the greys that are too sharp for the blur, for each crossing of an edge
    drift: float  # how far the middle of the levels moves from box to box, over the contrast
    loss: Floats  # the least and the most of s that the blur is likely to have taken, as shares
    histogram: Floats  # rows of grey values and counts
    picture: Floats  # a slice of one box, NaN outside the sample
    picture_sides: Floats
    profile: Floats  # rows of distances, measured greys and fitted ones
    covariance: Floats  # of the noise, over the contrast squared; 0 unless it was asked for

    @property
    def contrast(self) -> float:
        return self.bright - self.dark

    @property
    def middle(self) -> float:
        return (self.dark + self.bright) / 2

    @property
    def optics(self) -> Optics:
        return Optics(tuple(self.blur.tolist()), self.fringe, self.skirt)

    @property
    def mean_blur(self) -> float:
        return float(np.sqrt(np.mean(self.blur**2)))

    @property
    def is_segmented(self) -> bool:
        return bool(np.count_nonzero(self.histogram[1]) <= 4)

    @property
    def is_field(self) -> bool:
        """A distance to the surface, say, whose wide edges no blur has made."""
        return self.kinks > MOST_KINKS and self.noise < 0.1

    @property
    def is_scan(self) -> bool:
        return not (self.is_segmented or self.is_field)

    def to_tables(self, prefix: str) -> Tables:
        return {prefix + name: np.asarray(value, float) for name, value in vars(self).items()}

    @classmethod
    def from_tables(cls, tables: Tables, prefix: str) -> Self:
        found = {field.name: tables[prefix + field.name] for field in dataclasses.fields(cls)}
        return cls(**{name: x if np.ndim(x) else float(x) for name, x in found.items()})  # type: ignore[arg-type]


class _Edges(NamedTuple):
    patches: list[Patch]
    level: float
    smoothing: float
    sides: list[Singles]
    profiles: Profiles
    fit: EdgeFit | None


def look_at(
    boxes: Sequence[GreyBox], spacing: Sequence[float], level: float | None, covariance: bool
) -> Look | None:
    """`level` starts the search for the edges. None is returned if it splits nothing."""
    if not boxes:
        return None
    greys = _some_greys(boxes)
    origin = float(np.median(greys))
    # Single precision must hold their differences and squares, whatever the scan's own scale.
    scale = float(np.quantile(abs(greys - origin), 0.999) or np.ptp(greys) or 1)
    scaled = [(on_scale(*box, origin, scale, FURTHEST), box[1]) for box in boxes]
    start = None if level is None else (level - origin) / scale
    if (look := _look(scaled, spacing, start, covariance)) is None:
        return None
    return dataclasses.replace(
        look,
        dark=origin + scale * look.dark,
        bright=origin + scale * look.bright,
        histogram=_histogram(greys),
        picture=origin + scale * look.picture,
        profile=np.array([look.profile[0], *(origin + scale * look.profile[1:])]),
    )


def _look(
    boxes: Sequence[GreyBox], spacing: Sequence[float], level: float | None, covariance: bool
) -> Look | None:
    patches = [Patch.of(*box, LEAST_SMOOTHING, spacing) for box in boxes]
    calm = np.concatenate([patch.fine.ravel()[::5] for patch in patches])
    calm = calm[~np.isnan(calm)]
    if not len(calm) or calm.min() == calm.max():
        return None
    level = _split(calm) if level is None else level
    if not calm.min() <= level < calm.max():
        return None
    own = flat = _settle(patches, level, LEAST_SMOOTHING, 1.3, spacing, removed=0)
    if own.fit and (fringe := own.fit.optics.fringe):
        # Fringes are stronger on convex grains, so the fit is made again without most of them.
        patches = [_without_fringes(patch, own, spacing) for patch in own.patches]
        flat = _settle(patches, own.level, own.smoothing, own.fit.width, spacing, fringe)
    if flat.fit:
        dark, bright, blur = flat.fit.dark, flat.fit.bright, np.array(flat.fit.optics.blur)
    else:
        dark, bright = (
            float(calm[side].mean(dtype=float)) for side in (calm <= level, calm > level)
        )
        blur = np.full(len(spacing), np.nan)
    contrast = bright - dark
    residuals = Residuals(own.patches, own.sides)
    variance = residuals.covariance_at(0, 0)
    neighbours = np.array([residuals.covariance_at(axis, 1) for axis in range(len(spacing))])
    ends = _ends([patch.fine for patch in flat.patches], flat.level)
    bright_share, thickness = _proportions(flat, float(np.mean(ends * blur / spacing)))
    blur = np.maximum(blur / (1 + CURVED / max(thickness, 5) ** 2), SHARPEST * np.array(spacing))
    picture = _picture(boxes, flat.level)
    return Look(
        dark=dark,
        bright=bright,
        blur=blur,
        fringe=flat.fit.optics.fringe if flat.fit else 0.0,
        skirt=flat.fit.optics.skirt if flat.fit else 0.0,
        overshoot=flat.fit.overshoot if flat.fit else 0.0,
        misfit=flat.fit.misfit if flat.fit else np.nan,
        noise=variance**0.5 / contrast,
        noise_correlation=(neighbours / (variance or np.inf)).clip(-1, 1),
        bright_share=bright_share,
        thickness=thickness,
        stray=_stray(flat),
        kinks=_kinks(flat, spacing) / max(ends[-1], 1),
        drift=_drift(flat) / contrast,
        loss=_loss(flat, ends, float(np.mean(blur / spacing))),
        histogram=np.empty(0),
        picture=picture,
        picture_sides=np.multiply(picture.shape, spacing[-2:]),
        profile=_profile(own, spacing),
        covariance=residuals.covariance() / contrast**2 if covariance else np.zeros(1),
    )


def _split(greys: Singles) -> float:
    """Otsu's level, without the extremes, which a few dense grains could make a class of."""
    low, high = np.quantile(greys, [0.002, 0.998]).tolist()
    if low == high:
        low, high = float(greys.min()), float(greys.max())
    counts, edges = np.histogram((greys - low).astype(float).clip(0, high - low), 256)
    below, sums = np.cumsum(counts)[:-1], np.cumsum(counts * np.arange(256))
    between = (sums[-1] * below / len(greys) - sums[:-1]) ** 2 / (below * (len(greys) - below))
    return float(low + edges[1:-1][between >= between.max() * (1 - 1e-9)].mean())


def _settle(
    patches: list[Patch],
    level: float,
    smoothing: float,
    width: float,
    spacing: Sequence[float],
    removed: float,
) -> _Edges:
    """Fit the edges again until the level, width and smoothing suit what the fit finds."""
    last = None
    for _ in range(4):
        sides = [sides_of(patch, level, width) for patch in patches]
        profiles = mean_profiles(patches, find_rays(patches, level), sides, width)
        fit = _best_fit(profiles, smoothing, spacing, removed)
        found = _Edges(patches, level, smoothing, sides, profiles, fit)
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


def _without_fringes(patch: Patch, edges: _Edges, spacing: Sequence[float]) -> Patch:
    assert edges.fit
    gain = edges.fit.optics.fringe_gain
    flat = Spectrum(patch.values, spacing).filtered(lambda waves: 1 / gain(waves))
    return Patch.of(flat, patch.inside, edges.smoothing, spacing)


def _plateaus(edges: _Edges) -> list[list[Singles]]:
    """Some smoothed greys deep in the dark phase and in the bright one, for each patch."""
    rows = []
    for patch, sides in zip(edges.patches, edges.sides, strict=True):
        greys, side = patch.fine.ravel()[::11], sides.ravel()[::11]
        rows.append([greys[(sign * side > 0.48) & ~np.isnan(greys)] for sign in (-1, 1)])
    return rows


def _plateau_noise(edges: _Edges) -> float:
    spreads = [
        np.subtract(*np.quantile(greys, [0.75, 0.25])) / 1.35
        for greys in map(np.concatenate, zip(*_plateaus(edges), strict=True))
        if len(greys) > 50
    ]
    return float(min(spreads, default=0))


def _drift(edges: _Edges) -> float:
    middles = [
        np.mean([np.median(greys) for greys in both], dtype=float)
        for both in _plateaus(edges)
        if min(map(len, both)) > 200
    ]
    return float(np.std(middles)) if middles else 0.0


def _ends(images: Sequence[Singles], level: float) -> Floats:
    """How often the lines along each axis cross the level."""
    axes = range(images[0].ndim)
    return np.array([sum(len(crossings(i, level, axis)) for i in images) for axis in axes], float)


def _proportions(edges: _Edges, blurred_voxels: float) -> tuple[float, float]:
    dark = sum(np.count_nonzero(patch.fine <= edges.level) for patch in edges.patches)
    bright = sum(np.count_nonzero(patch.fine > edges.level) for patch in edges.patches)
    return bright / max(dark + bright, 1), 2 * min(dark, bright) / max(blurred_voxels, 1e-9)


def _loss(edges: _Edges, ends: Floats, blur: float) -> Floats:
    """From what more smoothing takes: as the blur's square on smooth surfaces, or in proportion."""
    coarse = [np.where(np.isnan(patch.fine), patch.fine, patch.coarse) for patch in edges.patches]
    lost = max(np.log((ends.sum() + 1) / (_ends(coarse, edges.level).sum() + 1)), 0)
    narrow = np.hypot(blur, edges.smoothing)
    wide = np.hypot(narrow, COARSER * edges.smoothing)
    laws = np.array([blur**2 / (wide**2 - narrow**2), blur / (wide - narrow)])
    return np.asarray(-np.expm1(-lost * laws))


def _stray(edges: _Edges) -> float:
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


def _kinks(edges: _Edges, spacing: Sequence[float]) -> float:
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


def _some_greys(boxes: Sequence[GreyBox]) -> Floats:
    every = 1 + sum(int(inside.sum()) for _, inside in boxes) // 400_000 * 2
    return np.concatenate([values[inside][::every] for values, inside in boxes]).astype(float)


def _histogram(greys: Floats) -> Floats:
    low, high = np.quantile(greys, [0.0005, 0.9995], method="nearest").tolist()
    step = (high - low) / BINS or 1.0
    if (greys == np.rint(greys)).all():  # bins that held unequal numbers of whole values would comb
        step, low = np.ceil(step), low - 0.5
    counts = np.bincount(((greys[(greys >= low) & (greys <= high)] - low) / step).astype(int))
    return np.array([low + step * (np.arange(len(counts)) + 0.5), counts])


def _picture(boxes: Sequence[GreyBox], level: float) -> Floats:
    """The middle slice that shows the most edges."""
    planes = []
    for values, inside in boxes:
        part = (len(values) // 2,) if values.ndim == 3 else (slice(PICTURE),) * 2
        planes.append(np.where(inside[part], values[part], np.nan))
    return max(planes, key=lambda plane: _ends([plane], level).sum()).astype(float)


def _profile(edges: _Edges, spacing: Sequence[float]) -> Floats:
    """That of the edges which face the axis with the most of them."""
    if not edges.fit:
        return np.full((3, 1), np.nan)
    profiles = edges.profiles
    row = profiles.counts.max(1).argmax()
    step = (profiles.facing[row] @ np.power(spacing, -2.0)) ** -0.5
    rows = np.array([STEPS * step, profiles.greys[row], edges.fit.greys[row]])
    return rows[:, profiles.counts[row] > 0]
