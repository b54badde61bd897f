"""A look at a few small boxes before a run: to refuse a wrong `void`, and to mend JPEG's labels."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from dask_surfcorr._core.arrays import Box, Values, box_size, boxes_between, even_edges
from dask_surfcorr._core.waiting import read_ahead
from dask_surfcorr._io.probe import distinct, looks_grey, probe_boxes
from dask_surfcorr._io.volume import LOSSY, MissingChunk, Volume, Wrapped
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.segmentation import is_among
from dask_surfcorr.errors import InputError

SEARCH_SIDE = {2: 768, 3: 120}
SEARCHED = 2**29  # voxels, before a label is taken to be absent
LISTED = 12
NEAR = 12  # greys: a label has the most voxels within this
LEAST_SHARE = 0.002  # of the voxels have a label's very value
MOST_BETWEEN = 0.15  # voxels far from any label, for each change of label. Blur leaves more


def values_inside(sample: Sample, box: Box) -> Values:
    """A box's voxels, with all that is outside the sample replaced by one of the others."""
    values = sample.read(box, [])
    excluded = is_among(values, sample.options.ignore, np.empty(values.shape, bool))
    excluded |= values != values
    if sample.mask is not None:
        excluded |= sample.read_mask(box, []) == 0
    if excluded.all():
        return values[:0]
    return np.where(excluded, values.flat[np.argmin(excluded)], values)


def _all_over(sample: Sample) -> Iterator[Box]:
    """More small boxes, then the whole volume in a shuffled order, as far as the search goes."""
    rng, read = np.random.default_rng(0), 0
    yield from sample.probe_boxes(seed=1)
    sides = [max(chunk, SEARCH_SIDE[sample.volume.ndim]) for chunk in sample.chunks]
    parts = [-(-n // side) for n, side in zip(sample.recipe.shape, sides, strict=True)]
    edges = [even_edges(0, n, count) for n, count in zip(sample.recipe.shape, parts, strict=True)]
    for number in rng.choice(math.prod(parts), min(math.prod(parts), 4096), replace=False):
        index = np.unravel_index(number, parts)
        (box,) = boxes_between([e[i : i + 2] for e, i in zip(edges, index, strict=True)])
        yield box
        read += box_size(box) if sample.size <= SEARCHED else sample.decoded(box)
        if read > SEARCHED:
            return


def listed_labels(labels: Values) -> str:
    return ", ".join(f"{float(x):.12g}" for x in labels[:LISTED]) + ", …" * (len(labels) > LISTED)


def needs_label_check(sample: Sample) -> bool:
    known = sample.volume.dtype == bool and set(sample.options.labels) & {0, 1}
    return not (sample.options.grey or known)


def check_labels(sample: Sample) -> None:
    """Refuse a void that is not named or not there, and grey input without a level."""
    if not needs_label_check(sample):
        return
    labels, name = sample.options.labels, sample.volume.name
    first = list(
        read_ahead(partial(values_inside, sample), sample.probe_boxes(), sample.boxes_ahead)
    )
    more = (values_inside(sample, box) for box in _all_over(sample))
    seen = np.empty(0, sample.volume.dtype)
    for boxes in itertools.chain([first], ([box] for box in more)):
        if looks_grey([box for box in boxes if box.size]):
            raise InputError(
                f"{name} holds grey values, not labels. Say whether the void is the darker phase "
                "or the brighter: give void='below' or void='above'."
            )
        seen = np.unique(np.concatenate([seen, *map(distinct, boxes)]))
        # One value alone may be the air around a grey scan.
        if len(seen) > 1 and (not labels or np.isin(seen, labels).any()):
            break
    if np.isin(seen, labels).any() or (sample.may_lack_void and len(seen)):
        return
    if not len(seen):
        raise InputError(f"No voxel of {name} was found inside the sample. Check mask and ignore.")
    listed = listed_labels(seen)
    if not labels:
        raise InputError(
            f"Say which phase of {name} is the void. The labels seen are {listed}: "
            "give void=LABEL (--void LABEL), or a list of labels."
        )
    rare = " If it is very rare, give a level beside it instead." if sample.size > SEARCHED else ""
    raise InputError(
        f"void={', '.join(map(str, labels))} was not found in {name}. The labels seen are "
        f"{listed}: give one of them.{rare}"
    )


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
