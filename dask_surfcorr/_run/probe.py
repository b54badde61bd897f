"""A look at a few small boxes before a run, so that a wrong `void` is refused at once."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._core.boxes import Box, box_size, boxes_between, even_edges
from dask_surfcorr._estimate.phases import is_among
from dask_surfcorr._io.glance import distinct, looks_grey
from dask_surfcorr._run.sample import Sample
from dask_surfcorr.errors import InputError

SIDE = {2: 256, 3: 40}
PLACES = ((0.5, 0.5, 0.5), (0.25, 0.3, 0.7), (0.75, 0.7, 0.3), (0.1, 0.7, 0.6), (0.9, 0.3, 0.4))
MORE_PLACES = 8
SHARE = 1 / 64  # of the volume is decoded for one box, unless a single chunk is more
MOST_DECODED = 2**24  # voxels, likewise
SEARCHED = 2**29  # voxels, before a label is taken to be absent
LISTED = 12


def box_near(sample: Sample, place: tuple[float, ...]) -> Box:
    """A small box at these fractions of the sides, in as few chunks as may be."""
    sides = [min(SIDE[sample.volume.ndim], n) for n in sample.setup.shape]
    while True:
        box = tuple(_range_near(sample, axis, place[axis], side) for axis, side in enumerate(sides))
        spans = [
            side if chunk < side else 0 for side, chunk in zip(sides, sample.chunks, strict=True)
        ]
        cheap = sample.decoded(box) <= min(SHARE * sample.size, MOST_DECODED)
        if cheap or not any(spans) or math.prod(sample.chunks) == 1:
            return box
        axis = int(np.argmax(spans))
        sides[axis] = max(sample.chunks[axis], sides[axis] // 2)


def _range_near(sample: Sample, axis: int, place: float, side: int) -> slice:
    length, chunk, origin = sample.setup.shape[axis], sample.chunks[axis], sample.origin[axis]
    start = int(place * (length - side))
    overhang = (origin + start) % chunk + side - -(-side // chunk) * chunk
    start = max(0, start - max(0, overhang))
    return slice(start, start + side)


def probe_boxes(sample: Sample) -> list[Box]:
    boxes = [box_near(sample, place) for place in PLACES]
    affordable = int(len(PLACES) * SHARE * sample.size / sample.decoded(boxes[0]))
    return boxes[: max(1, affordable)]


def _inside(sample: Sample, box: Box) -> Values:
    """A box's voxels, with all that is outside the sample replaced by one of the others."""
    values = sample.read(box, [])
    excluded = is_among(values, sample.setup.options.ignore, np.empty(values.shape, bool))
    excluded |= values != values
    if sample.mask is not None:
        excluded |= sample.read_mask(box, []) == 0
    if excluded.all():
        return values[:0]
    return np.where(excluded, values.flat[np.argmin(excluded)], values)


def _all_over(sample: Sample) -> Iterator[Box]:
    """More small boxes, then the whole volume in a shuffled order, as far as the search goes."""
    rng, read = np.random.default_rng(0), 0
    yield from (box_near(sample, tuple(place)) for place in rng.random((MORE_PLACES, 3)))
    sides = [max(chunk, 3 * SIDE[sample.volume.ndim]) for chunk in sample.chunks]
    parts = [-(-n // side) for n, side in zip(sample.setup.shape, sides, strict=True)]
    edges = [even_edges(0, n, count) for n, count in zip(sample.setup.shape, parts, strict=True)]
    for number in rng.choice(math.prod(parts), min(math.prod(parts), 4096), replace=False):
        index = np.unravel_index(number, parts)
        (box,) = boxes_between([e[i : i + 2] for e, i in zip(edges, index, strict=True)])
        yield box
        read += box_size(box) if sample.size <= SEARCHED else sample.decoded(box)
        if read > SEARCHED:
            return


def check_labels(sample: Sample) -> None:
    """Refuse a void that is not named or not there, and grey input without a level."""
    labels, name = sample.setup.options.labels, sample.volume.name
    if sample.volume.dtype == bool and set(labels) & {0, 1}:
        return
    first = [_inside(sample, box) for box in probe_boxes(sample)]
    more = (_inside(sample, box) for box in _all_over(sample))
    seen = np.empty(0, sample.volume.dtype)
    for boxes in itertools.chain([first], ([box] for box in more)):
        if looks_grey([box for box in boxes if box.size]):
            raise InputError(
                f"{name} holds grey values, not labels. Give level=NUMBER, level='otsu' or "
                "porosity=, with void='below' or void='above'."
            )
        seen = np.unique(np.concatenate([seen, *map(distinct, boxes)]))
        # One value alone may be the air around a grey scan.
        if len(seen) > 1 and (not labels or np.isin(seen, labels).any()):
            break
    if np.isin(seen, labels).any():
        return
    if not len(seen):
        raise InputError(f"No voxel of {name} was found inside the sample. Check mask and ignore.")
    listed = ", ".join(f"{float(label):.12g}" for label in seen[:LISTED]) + ", …" * (
        len(seen) > LISTED
    )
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
