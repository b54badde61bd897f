"""A look at a few small boxes before a run, so that a wrong `void` is refused at once."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from dask_surfcorr._core.arrays import Box, Values, box_size, boxes_between, even_edges
from dask_surfcorr._core.waiting import read_ahead
from dask_surfcorr._io.probe import distinct, looks_grey
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.segmentation import is_among
from dask_surfcorr.errors import InputError

SEARCH_SIDE = {2: 768, 3: 120}
SEARCHED = 2**29  # voxels, before a label is taken to be absent
LISTED = 12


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
