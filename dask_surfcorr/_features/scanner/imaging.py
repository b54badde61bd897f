"""A scan's grey levels, noise, blur and fringes, and what in them limits its correction."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._sample.level.histogram import Histogram
from dask_surfcorr._sample.level.otsu import robust_otsu
from dask_surfcorr._sample.optics import SHARPEST, GreyBox, Optics, on_scale

from .diagnostics import (
    count_crossings,
    count_kinks,
    drift_of,
    histogram_of,
    likely_loss,
    picture_of,
    processing,
    profile_of,
    proportions,
    slopes,
    some_greys,
    stray_share,
)
from .edge_fit import settle, without_fringes
from .edges import Patch
from .noise import Residuals

FURTHEST = 1000.0  # times as far from the median as nearly all greys, where outliers are clipped
MOST_KINKS = 0.05
MOST_TIES = 2.5
FEWEST_BETWEEN = 0.15  # even a voxel's own width leaves twice as many
CURVED = 3.5  # even the flattest edges are curved, and read wide by this over the thickness squared
LEAST_SMOOTHING = 0.7  # voxels. Less would leave the profiles at the mercy of the lattice

# The limits of a sound correction.
THINNEST = 7.0  # the thinner phase's mean chord, in widths of the blur
MOST_MISFIT = 0.025
MOST_STRAY = 0.08  # of the rarer phase's volume
USUAL_STRAY = 0.001  # of the sample, which crevices give
MOST_DRIFT = 0.1
MOST_NOISE = 0.6  # of the contrast. Noise alone, cut in two, gives more
CLIPPED = 0.5  # of a phase's plateau
# What each flaw may do, as one standard deviation.
CLIPPED_LEVEL, FILTERED_LEVEL, DENSE_LEVEL = 0.1, 0.015, 0.3  # of the contrast
OF_CRAMPED, OF_FILTER, OF_THICK_SLICES = 0.08, 0.09, 0.04  # of s

NO_PHASES = (
    "No two phases can be told apart in {}: the voxels that were sampled hold one grey level, "
    "with or without noise. Check the source, mask and region, or give level= to cut it anyway."
)


@dataclass(frozen=True, eq=False)
class Imaging:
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
    bend: float = 0.0  # the usual second difference over the first; noise alone gives 1 or more
    slope: float = 0.0  # deep in the flatter phase, over that at the edges
    lent: float = 0.0  # 1 if all but the picture is an earlier frame's
    # These too are found only for a correction.
    clipped: float = 0.0  # the share of a phase's plateau that is at the end of the scale
    dense: float = 0.0  # the share of the plateaus that dense grains have
    ties: float = 0.0  # equal neighbours on the plateaus, over as many as their noise would leave
    plateau: float = 0.0  # how far the larger one lies above the bright level, or below the dark
    between: float = 1.0  # voxels in the middle half of the contrast, for each crossing of an edge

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
    def has_sharp_edges(self) -> bool:
        """As labels have, though noise or JPEG has spoilt them."""
        return self.between < FEWEST_BETWEEN and self.overshoot < 0.15

    @property
    def rarer_share(self) -> float:
        return min(self.bright_share, 1 - self.bright_share)

    @property
    def is_kinked(self) -> bool:
        return self.kinks > MOST_KINKS and self.noise < 0.1

    @property
    def is_filtered(self) -> bool:
        return self.is_kinked or self.ties > MOST_TIES

    @property
    def is_field(self) -> bool:
        """A distance map is straight between its ridges, and a random field has no plateaus."""
        ridged = self.is_kinked and self.bend < (0.7 if self.kinks > 6 * MOST_KINKS else 0.48)
        steep = self.slope > 0.55 and self.bend < 0.25
        return bool(ridged or steep or (self.slope > 0.88 and self.noise_correlation.min() > 0.75))

    @property
    def is_scan(self) -> bool:
        return not (self.is_segmented or self.is_field)

    def to_tables(self, prefix: str) -> Tables:
        return {prefix + name: np.asarray(value, float) for name, value in vars(self).items()}

    @classmethod
    def from_tables(cls, tables: Tables, prefix: str) -> Self:
        found = {x.name: tables.get(prefix + x.name, x.default) for x in dataclasses.fields(cls)}
        return cls(**{name: x if np.ndim(x) else float(x) for name, x in found.items()})  # type: ignore[arg-type]


def fit_imaging(
    boxes: Sequence[GreyBox], spacing: Sequence[float], level: float | None, to_correct: bool
) -> Imaging | None:
    """`level` starts the search for the edges. None is returned if it splits nothing."""
    if not boxes:
        return None
    greys = some_greys(boxes)
    origin = float(np.median(greys))
    # Single precision must hold their differences and squares, whatever the scan's own scale.
    scale = float(np.quantile(abs(greys - origin), 0.999) or np.ptp(greys) or 1)
    scaled = [(on_scale(*box, origin, scale, FURTHEST), box[1]) for box in boxes]
    start = None if level is None else (level - origin) / scale
    if (imaging := _fit(scaled, spacing, start, to_correct)) is None:
        return None
    return dataclasses.replace(
        imaging,
        dark=origin + scale * imaging.dark,
        bright=origin + scale * imaging.bright,
        histogram=histogram_of(greys),
        picture=origin + scale * imaging.picture,
        profile=np.array([imaging.profile[0], *(origin + scale * imaging.profile[1:])]),
    )


def _fit(
    boxes: Sequence[GreyBox], spacing: Sequence[float], level: float | None, to_correct: bool
) -> Imaging | None:
    patches = [Patch.of(*box, LEAST_SMOOTHING, spacing) for box in boxes]
    calm = np.concatenate([patch.fine.ravel()[::5] for patch in patches])
    calm = calm[~np.isnan(calm)]
    if not len(calm) or calm.min() == calm.max():
        return None
    level = robust_otsu(Histogram.of(calm), True)[0] if level is None else level
    if not float(calm.min()) <= level < float(calm.max()):  # it may not fit single precision
        return None
    own = flat = settle(patches, level, LEAST_SMOOTHING, 1.3, spacing, removed=0)
    if own.fit and (fringe := own.fit.optics.fringe):
        # Fringes are stronger on convex grains, so the fit is made again without most of them.
        patches = [without_fringes(patch, own, spacing) for patch in own.patches]
        flat = settle(patches, own.level, own.smoothing, own.fit.width, spacing, fringe)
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
    noise = variance**0.5 / contrast
    neighbours = np.array([residuals.covariance_at(axis, 1) for axis in range(len(spacing))])
    ends = count_crossings([patch.fine for patch in flat.patches], flat.level)
    bright_share, thickness = proportions(flat, float(np.mean(ends * blur / spacing)))
    blur = np.maximum(blur / (1 + CURVED / max(thickness, 5) ** 2), SHARPEST * np.array(spacing))
    picture = picture_of(boxes, flat.level)
    return Imaging(
        dark=dark,
        bright=bright,
        blur=blur,
        fringe=flat.fit.optics.fringe if flat.fit else 0.0,
        skirt=flat.fit.optics.skirt if flat.fit else 0.0,
        overshoot=flat.fit.overshoot if flat.fit else 0.0,
        misfit=flat.fit.misfit if flat.fit else np.nan,
        noise=noise,
        noise_correlation=(neighbours / (variance or np.inf)).clip(-1, 1),
        bright_share=bright_share,
        thickness=thickness,
        stray=stray_share(flat, noise),
        kinks=count_kinks(flat, spacing) / max(ends[-1], 1),
        drift=drift_of(flat) / contrast,
        loss=likely_loss(flat, ends, float(np.mean(blur / spacing))),
        histogram=np.empty(0),
        picture=picture,
        picture_sides=np.multiply(picture.shape, spacing[-2:]),
        profile=profile_of(own, spacing),
        covariance=residuals.covariance() / contrast**2 if to_correct else np.zeros(1),
        **slopes(own),
        **(processing(own, residuals.deep, dark, bright) if to_correct else {}),
    )


def is_one_phase(imaging: Imaging) -> bool:
    return imaging.noise > MOST_NOISE and not imaging.is_field


def obstacle(imaging: Imaging | None) -> str | None:
    """Why nothing can be corrected."""
    if imaging is None:
        return "the sampled boxes hold no edge at this level"
    if imaging.is_segmented or imaging.has_sharp_edges:
        return "it is already segmented, and what the threshold took cannot be told from it"
    if imaging.is_field:
        return "it is a field, such as a distance map, and no blurred image of two phases"
    if math.isnan(imaging.mean_blur):
        return "no edge stands clear of its neighbours, so its blur is unknown"
    return None


def flaw(imaging: Imaging) -> str | None:
    """What keeps the scan from being two even phases with blurred edges."""
    blurs = f"{imaging.thickness:.1f} times the blur's σ"
    found = {
        "a phase's greys are clipped": imaging.clipped > CLIPPED,
        "it has been through a filter that keeps edges": imaging.is_filtered,
        f"the thinner phase's mean chord is only {blurs}": imaging.thickness < THINNEST,
        f"{imaging.stray:.0%} of it is at neither phase's grey, and is no edge": imaging.stray
        > MOST_STRAY * imaging.rarer_share,
        f"its grey levels move by {imaging.drift:.0%} of the contrast": imaging.drift > MOST_DRIFT,
        "its edges are unlike a blurred step": imaging.misfit > MOST_MISFIT,
    }
    return " and ".join(cause for cause, holds in found.items() if holds) or None


def flaw_errors(
    imaging: Imaging, spacing: tuple[float, ...], cramped: bool
) -> tuple[float, float, float]:
    """What no rung shows: errors of the surface's place in voxels, of the porosity and of log s.

    A `cramped` sample has little room between its walls for the rungs' filters.
    """
    level = max(CLIPPED_LEVEL * imaging.clipped**2, FILTERED_LEVEL * imaging.is_filtered)
    level = math.hypot(level, DENSE_LEVEL * imaging.dense, imaging.drift / 2)
    place = level * math.sqrt(2 * math.pi) * imaging.mean_blur
    # The middle of a grain of a third grey is counted as stray, and as much again is its rim.
    third = 2 * max(imaging.stray - USUAL_STRAY, 0)
    surface = math.hypot(
        OF_CRAMPED * cramped,
        OF_FILTER * max(imaging.is_filtered, imaging.clipped**2 / 2),
        OF_THICK_SLICES * min(max(spacing) - 1, 2),
        third / max(4 * imaging.rarer_share, 3 * third, 1e-9),
    )
    return place, third, surface


def level_step(imaging: Imaging, level: float) -> float:
    """How far from a plain run's level another could as well have been chosen."""
    if not imaging.is_segmented and (math.isnan(imaging.mean_blur) or flaw(imaging)):
        return 0.1 * imaging.contrast  # with no clear levels, there is no clear middle
    off_middle = 0 if imaging.is_segmented else abs(level - imaging.middle)
    return min(max(0.05 * imaging.contrast, off_middle), 0.25 * imaging.contrast)
