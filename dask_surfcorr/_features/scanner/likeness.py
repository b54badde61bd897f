"""Whether a frame is so like an earlier one that it may take that one's `Findings`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._sample.optics import GreyBox

from .diagnostics import picture_of
from .findings import Findings
from .imaging import Imaging

TRAITS = "traits"
# In contrasts. A phase's level halves its voxels, and the blur decides how many lie between.
CLASSES = (-0.3, 0.0, 0.3, 0.5, 0.7, 1.0, 1.3)
VOXELS = 2**17  # are compared, in whole planes
RELATIVE, ABSOLUTE = 0.05, 0.001  # by which a trait may differ


def traits(boxes: Sequence[GreyBox], imaging: Imaging) -> Floats:
    """The share of each class of greys, and along each axis the crossings and the mean step."""
    limits, counts = imaging.dark + imaging.contrast * np.array(CLASSES), []
    every = max(1, sum(values.size for values, _ in boxes) // VOXELS)
    for values, inside in boxes:
        own = (slice(0, -1, every), *(slice(-1),) * (values.ndim - 1))
        greys, known = values[own].astype(float), inside[own]
        below = [np.count_nonzero((greys <= limit) & known) for limit in limits]
        found = [*np.diff([0, *below, np.count_nonzero(known)])]
        for axis, side in enumerate(own):
            ahead = (*own[:axis], slice(1, None, side.step), *own[axis + 1 :])
            beside, both = values[ahead], known & inside[ahead]
            crossed = (greys > imaging.middle) != (beside > np.float64(imaging.middle))
            with np.errstate(invalid="ignore"):
                steps = abs(greys - beside).sum(where=both) / imaging.contrast
            found += [np.count_nonzero(crossed & both), steps]
        counts.append(found)
    total = np.sum(counts, axis=0)
    return np.asarray(total / max(total[: len(CLASSES) + 1].sum(), 1))


def borrowed(lent: Sums, boxes: Sequence[GreyBox], levels: int) -> list[Findings]:
    """Those of each level, with this frame's picture; or none if the frames differ."""
    each = [x for i in range(levels) if (x := Findings.from_totals(lent.for_cut(i).totals))]
    if not (each and boxes and TRAITS in lent.totals):
        return []
    seen = each[0].imaging
    if not np.allclose(traits(boxes, seen), lent.totals[TRAITS], RELATIVE, ABSOLUTE):
        return []
    picture = picture_of(boxes, seen.middle)
    sides = seen.picture_sides / seen.picture.shape * picture.shape
    seen = replace(seen, lent=1.0, picture=picture, picture_sides=sides)
    return [replace(findings, imaging=seen) for findings in each]
