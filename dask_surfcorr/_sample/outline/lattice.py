"""The points at which a view is sampled. They follow from its shape, whatever its chunks."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Integers, Shape, whole
from dask_surfcorr._io.grid import grow, overlap, padded
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.segmentation import is_among

Places = Sequence[Integers]  # along each of three axes, in voxels

POINTS = 2**18
BLOCK = 64  # voxels a side; most chunks are whole blocks
LONG = 2048  # voxels of an axis along which the points come in clusters
READ_AT_ONCE = 2**22  # voxels, unless a chunk has more


def over_view(shape: Shape) -> Places:
    """From side to side, and shaken so that no periodic medium beats with them."""
    sides, random = [n for n in shape if n > 1], np.random.default_rng(0)
    step = max((math.prod(sides) / POINTS) ** (1 / len(sides)), 1.5)
    places = []
    for n in shape:
        count = min(n, max(round(n / step), 16))
        if n > LONG and len(sides) == 3 and step > BLOCK / 4:  # so that few chunks are read
            starts = np.linspace(0, n - BLOCK, max(count // 4, 8)) // BLOCK * BLOCK
            along = np.add.outer(starts, np.arange(0, BLOCK, 16)).ravel()
            along += random.integers(2, 14, len(along))
        else:
            along = np.linspace(0, n - 1, count)
            along = np.round(along + random.uniform(-0.4, 0.4, count) * (n / count - 1))
            if n > 4 * count:  # a point's neighbours stay in its chunk
                along = along // 16 * 16 + np.clip(along % 16, 1, 14)
        along[0], along[-1] = 0, n - 1
        places.append(np.unique(along).astype(np.int64))
    return places


def in_corners(shape: Shape, inset: float = 0) -> Places:
    """A block of points in each corner, or this share of the way in."""
    count, block = (12, BLOCK) if min(shape) > 1 else (48, 4 * BLOCK)
    places = []
    for n in shape:
        start, side = int(inset * n) // BLOCK * BLOCK, min(block, n // 2)
        near = start + np.linspace(0, max(side - 2, 0), count).astype(np.int64)
        places.append(np.unique(np.r_[near, n - 1 - near]))
    return places


def reads_for(sample: Sample, places: Places) -> list[Box]:
    """The parts of the lattice that take one read each."""
    block, parts = grow(sample.chunks, sample.recipe.shape, READ_AT_ONCE), []
    for along, origin, chunk, side in zip(places, sample.origin, sample.chunks, block, strict=True):
        skips = (np.diff((along + origin) // chunk) > 1) & (np.diff(along) > BLOCK)
        starts = np.flatnonzero(skips | (np.diff((along + origin) // side) > 0)) + 1
        parts.append([slice(*ends) for ends in itertools.pairwise([0, *starts, len(along)])])
    return list(itertools.product(*parts))


def box_around(sample: Sample, places: Places, part: Box) -> Box:
    points = (along[own] for along, own in zip(places, part, strict=True))
    box = tuple(slice(int(along[0]), int(along[-1]) + 1) for along in points)
    return overlap(padded(box, [int(sample.options.grey)] * 3), whole(sample.recipe.shape))


def read_points(sample: Sample, places: Places, part: Box) -> Floats:
    """Each one's label, or its grey summed over its neighbours. NaN where that is ignored."""
    options, box = sample.options, box_around(sample, places, part)
    values = sample.read(box, [])
    own = [along[some] - side.start for along, some, side in zip(places, part, box, strict=True)]
    values = values if options.grey else values[np.ix_(*own)]
    if options.ignore:
        ignored = is_among(values, options.ignore, np.empty(values.shape, bool))
        values = np.where(ignored, np.nan, values)
    with np.errstate(invalid="ignore", over="ignore"):
        for axis, along in enumerate(own if options.grey else ()):
            before, here, after = (values.take(along + k, axis, mode="clip") for k in (-1, 0, 1))
            values = np.add(before, here, dtype=float) + after
    return np.where(np.isfinite(values), values, np.nan)
