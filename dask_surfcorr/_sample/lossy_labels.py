"""Labels that JPEG has turned into many nearby values, read as the labels that they were."""

from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Box, Values
from dask_surfcorr._io.probe import probe_boxes
from dask_surfcorr._io.volume import LOSSY, MissingChunk, Volume, Wrapped

NEAR = 12  # greys: a label has the most voxels within this
LEAST_SHARE = 0.002  # of the voxels have a label's very value
MOST_BETWEEN = 0.15  # voxels far from any label, for each change of label. Blur leaves more


class Relabelled(Wrapped):
    def __init__(self, inner: Volume, nearest: Values) -> None:
        super().__init__(inner)
        self._nearest, self.notes = nearest, tuple(note for note in inner.notes if note != LOSSY)
        self.staged_bytes += 1

    def read(self, box: Box, missing: list[MissingChunk] | None = None) -> Values:
        return np.asarray(self._nearest[self.inner.read(box, missing)])


def relabelled(volume: Volume, stated: Sequence[float]) -> Volume:
    """The volume as it is, unless it holds such labels. Those that are `stated` are among them."""
    if LOSSY not in volume.notes or volume.dtype != np.uint8:
        return volume
    boxes, greys = [volume.read(box, []) for box in probe_boxes(volume)], np.arange(256)
    counts = np.sum([np.bincount(box.ravel(), minlength=256) for box in boxes], axis=0)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(counts, NEAR), 2 * NEAR + 1)
    is_peak = (around.argmax(1) == NEAR) & (counts > 2 * np.median(around, axis=1))
    found = greys[is_peak & (counts > LEAST_SHARE * counts.sum())]
    labels = np.array([next((x for x in stated if abs(x - peak) <= 3), peak) for peak in found])
    if len(labels) < 2:
        return volume
    nearest = labels[abs(greys[:, None] - labels).argmin(1)].clip(0, 255).astype(np.uint8)
    changes = sum(
        np.count_nonzero(np.diff(nearest[box], axis=a)) for box in boxes for a in (-2, -1)
    )
    between = counts[abs(greys - nearest) > 0.3 * np.diff(labels).min()].sum()
    return Relabelled(volume, nearest) if between < MOST_BETWEEN * changes else volume
