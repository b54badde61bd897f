"""Dense grains, which are solid like the rest, but whose blur reaches further into the void."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._sample.optics import GreyBox, blurred, filled, on_scale

LEAST_EXCESS, DEVIATIONS = 0.25, 6  # beyond the solid: in contrasts, and in its median deviations
LEAST_SHARE = 0.001  # of the plateaus
USUAL_BLUR = 1.0  # voxels, until it is known
HALO = 0.05  # of the contrast; where a grain's blur adds less, the grey is left as it is


class DenseGrains(NamedTuple):
    void: float  # the phases' greys
    solid: float
    least: float  # the grains' grey, on a scale from 0 in the void to 1 in the solid
    share: float  # of the plateaus

    @classmethod
    def among(cls, plateaus: Floats, void: float, solid: float) -> Self | None:
        shares = (plateaus - void) / (solid - void)
        if not (shares > 0.5).any():
            return None
        least = 1 + max(LEAST_EXCESS, DEVIATIONS * float(np.median(abs(shares[shares > 0.5] - 1))))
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
