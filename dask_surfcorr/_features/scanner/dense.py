"""Phases other than the void and the solid: dense grains, and one that is nearly void."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._sample.optics import GreyBox, blurred, filled, on_scale

LEAST_EXCESS, DEVIATIONS = 0.25, 6  # beyond the solid: in contrasts, and in its median deviations
LEAST_SHARE = 0.001  # of the plateaus
USUAL_BLUR = 1.0  # voxels, until it is known
HALO = 0.05  # of the contrast; where a grain's blur adds less, the grey is left as it is
BINS = 24
VALLEY, LEAST_PEAK = 0.6, 0.03  # of the lower peak's height; of the greys, under each peak
LEAST_GAP = 0.08  # of the contrast, between the void and a third phase


def two_peaks(greys: Floats) -> tuple[Floats, Floats] | None:
    """Their greys and their shares, if a valley parts them."""
    if len(greys) < 200 or not np.ptp(ends := np.quantile(greys, [0.002, 0.998])):
        return None
    counts, edges = np.histogram(greys, BINS, tuple(ends))
    lower_peak = np.minimum(*(np.maximum.accumulate(counts[::way])[::way] for way in (1, -1)))
    depths = (VALLEY * lower_peak - counts) / np.sqrt(lower_peak + 1)  # in its standard errors
    is_upper = greys > edges[np.flatnonzero(depths == depths.max())].mean()
    shares = np.array([1 - is_upper.mean(), is_upper.mean()])
    if depths.max() < 1 or shares.min() < LEAST_PEAK:
        return None
    return np.array([np.median(greys[~is_upper]), np.median(greys[is_upper])]), shares


def share_beside_void(plateaus: Floats, void: float, solid: float) -> float:
    """Of a phase that is taken as void but is not the darkest: a fluid, or a light solid."""
    shares = (plateaus - void) / (solid - void)
    found = two_peaks(shares[shares < 0.5])
    if found is None or np.ptp(found[0]) < LEAST_GAP:
        return 0.0
    return float(found[1][1] * np.mean(shares < 0.5))


class DenseGrains(NamedTuple):
    void: float  # the phases' greys
    solid: float
    least: float  # the grains' grey, on a scale from 0 in the void to 1 in the solid
    share: float  # of the plateaus

    @classmethod
    def among(cls, plateaus: Floats, void: float, solid: float) -> Self | None:
        shares = (plateaus - void) / (solid - void)
        if not (own := abs(shares - 1) < 0.5).any():
            return None
        least = 1 + max(LEAST_EXCESS, DEVIATIONS * float(np.median(abs(shares[own] - 1))))
        while (share := float(np.mean(shares > least))) > LEAST_SHARE:
            if np.median(shares[shares > least]) > 1.1 * least:  # and not the tail of the solid
                return cls(void, solid, least, share)
            least *= 1.2
        return None

    def as_solid(self, box: GreyBox, blur: ArrayLike = USUAL_BLUR) -> GreyBox:
        """The box as it would be if these grains had the solid's grey."""
        from scipy import ndimage

        contrast, inside = self.solid - self.void, box[1]
        share = filled(on_scale(*box, self.void, contrast, 1000), inside)
        if not (cores := blurred(share, 1.5) > self.least).any():
            return box
        reach = 2 * np.ceil(4 * np.asarray(blur)).astype(int) + 1
        grain = ndimage.maximum_filter(blurred(share, 0.7), reach.tolist()).clip(self.least)
        bodies = ndimage.maximum_filter(cores, 3) & (share > (grain + 0.5) / 2)
        halo = (grain - 1) * blurred(bodies, blur) > HALO
        # A voxel there is a mixture of the grain and of what lies around the halo.
        around, grey, grain = filled(share, ~halo, 0.7)[halo].clip(0, 1), share[halo], grain[halo]
        solid = around + (1 - around) * ((grey - around) / (grain - around)).clip(0, 1)
        values = box[0].astype(np.promote_types(box[0].dtype, np.float32))
        values[halo] = self.void + contrast * np.minimum(
            np.maximum(solid, grey / grain), grey.clip(max=1)
        )
        return values, inside


class OtherPhases(NamedTuple):
    dense: DenseGrains | None = None
    beside_void: float = 0.0
