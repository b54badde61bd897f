"""Probes: a few boxes that show what a volume holds, and the limits past which it is refused."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape, Values, box_shape, whole
from dask_surfcorr._core.memory import free_memory
from dask_surfcorr._core.units import byte_text
from dask_surfcorr._io.grid import grid_shape
from dask_surfcorr._io.stored import CHANNEL, TIME
from dask_surfcorr._io.view import StoredVolume
from dask_surfcorr._io.volume import MissingChunk, Volume
from dask_surfcorr.errors import InputError

MOST_LABELS = 16
_BOX_VOXELS, _BOXES, _WHOLE_VOXELS = 64**3, 12, 1 << 23
_TINY_CHUNKS = 6000  # of a store that has such, are read at most
_DECODED_VOXELS = 1 << 26  # for one box, where chunks are far larger than it
MOST_VOXELS = 10**15
TINY_CHUNK, MOST_TINY_CHUNKS = 64, 10**6  # voxels, and chunks of fewer
_BINS, _LABELS_LISTED = 16, 32


def distinct(box: Values) -> Values:
    """As np.unique, but quicker on the long runs that labels have."""
    flat = box.ravel()
    return np.unique(np.append(flat[:1], flat[1:][flat[1:] != flat[:-1]]))


def looks_grey(boxes: Sequence[Values]) -> bool:
    """Whether boxes come from a grey scan rather than from labels, however many.

    Labels jump from one plateau to the next. Grey values creep, ramp or flicker.
    """
    values = [distinct(box) for box in boxes]
    levels = np.unique(np.concatenate(values)) if values else np.empty(0)
    levels = levels[np.isfinite(levels)]
    if len(levels) <= MOST_LABELS:
        return False
    if levels.dtype.kind == "f" and (levels != np.round(levels)).any():
        return True
    gradual = changes = 0
    for box in boxes:
        for axis in range(box.ndim):
            lines = np.moveaxis(box, axis, -1).reshape(-1, box.shape[axis])
            lines = lines[:: len(lines) // 512 | 1]
            steps = np.diff(np.searchsorted(levels, lines))  # in levels, whatever their scale
            before, step, after = steps[:, :-2], steps[:, 1:-1], steps[:, 2:]
            creeps = np.abs(step) == 1
            ramps = (step * before > 0) | (step * after > 0)
            flickers = (step != 0) & (before != 0) & (after != 0)
            gradual += int(np.count_nonzero(creeps | ramps | flickers))
            changes += int(np.count_nonzero(step))
    return gradual > 0.6 * changes


def probe_boxes(volume: Volume) -> list[Box]:
    """The whole of a small volume, or else boxes spread over every axis, always the same."""
    require_plausible(volume, volume.shape)
    require_chunk_fits(volume)
    if has_tiny_chunks(volume) and volume.size > _TINY_CHUNKS * math.prod(volume.chunks):
        voxels = _TINY_CHUNKS // _BOXES * math.prod(volume.chunks)
        return spread_boxes(whole(volume.shape), volume.chunks, _BOXES, voxels, ())
    if math.prod(volume.shape) <= _WHOLE_VOXELS:
        return [whole(volume.shape)]
    # An unfinished conversion knows its source by these boxes, so they must stay where they are.
    limits = (_DECODED_VOXELS, *[math.inf] * (volume.ndim - 1))
    return spread_boxes(whole(volume.shape), volume.chunks, _BOXES, _BOX_VOXELS, limits)


def spread_boxes(
    region: Box, chunks: Shape, count: int, voxels: int, limits: Sequence[float], seed: int = 0
) -> list[Box]:
    """Boxes of up to so many voxels, spread over a region and measured from its corner.

    Each axis in turn is made thinner, if a box would decode more voxels than its limit.
    """
    shape = box_shape(region)
    sides = [min(length, round(voxels ** (1 / len(shape)))) for length in shape]
    for axis, most_decoded in enumerate(limits):
        decoded = math.prod(map(max, sides, chunks))
        if decoded > most_decoded and chunks[axis] < sides[axis]:
            sides[axis] = max(chunks[axis], int(sides[axis] * most_decoded // decoded))
    random = np.random.default_rng(seed)
    # A Latin hypercube, in order along axis 0 so that a compressed stream is read forwards.
    strata = [np.arange(count), *(random.permutation(count) for _ in shape[1:])]
    along_axes = []
    for order, ends, side, chunk in zip(strata, region, sides, chunks, strict=True):
        starts = [int((i + 0.5) / count * (ends.stop - ends.start - side)) for i in order]
        if side <= chunk:  # a box that fits in a chunk is kept inside one
            starts = [max(0, x - max(0, (ends.start + x) % chunk + side - chunk)) for x in starts]
        along_axes.append([slice(start, start + side) for start in starts])
    return list(zip(*along_axes, strict=True))


def has_tiny_chunks(volume: Volume) -> bool:
    return volume.chunked and math.prod(volume.chunks) < TINY_CHUNK


def require_plausible(volume: Volume, shape: Shape) -> None:
    """`shape` is that of the part that is wanted."""
    if (voxels := math.prod(shape)) > MOST_VOXELS:
        empty = "" if volume.has_voxels() else ", and holds no chunk"
        raise InputError(
            f"{volume.name} claims {voxels:.3g} voxels{empty}. The limit is {MOST_VOXELS:.0e}. "
            "Check the shape in its metadata, or give a region."
        )


def require_sensible_chunks(volume: Volume, shape: Shape) -> None:
    count = math.prod(grid_shape(shape, volume.chunks))
    if has_tiny_chunks(volume) and count >= MOST_TINY_CHUNKS:
        raise InputError(
            f"{volume.name} is in {count:,} chunks of the shape {volume.chunks}, which would take "
            "far too long to read. Write it again in chunks such as 128³."
        )


def require_chunk_fits(volume: Volume) -> None:
    size = math.prod(volume.chunks) * volume.dtype.itemsize
    if not volume.in_memory and 2 * size > (free := free_memory()):
        raise InputError(
            f"One chunk of {volume.name} decodes to {byte_text(size)}, and only {byte_text(free)} "
            "of memory is free. Write it again in chunks such as 128³."
        )


def summarise(volume: Volume) -> dict[str, Any]:
    """JSON-ready facts. Those about values come from a sample, unless the volume is small."""
    values = _values(volume)
    return {
        "name": volume.name,
        "shape": volume.shape,
        "times": _length_of(volume, TIME, "time"),
        "channels": _length_of(volume, CHANNEL, "channel"),
        "dtype": volume.dtype.name,
        "bytes": volume.size * volume.dtype.itemsize,
        "chunks": volume.chunks,
        "shards": volume.shards,
        "compressed": volume.compressed,
        "voxel_size": volume.voxel_size,
        "unit": volume.unit,
        **values,
        "notes": [*volume.notes, *values["notes"]],
    }


def _length_of(volume: Volume, kind: str, option: str) -> int | None:
    """The length of the axis along which the volume was chosen, if the file names it."""
    if option not in volume.choices or not isinstance(volume, StoredVolume):
        return None
    axes = zip(volume.stored.axes or "", volume.stored.shape, strict=False)
    return next((length for axis, length in axes if axis == kind and length > 1), None)


def _values(volume: Volume) -> dict[str, Any]:
    try:
        places = probe_boxes(volume)
    except InputError as error:
        return _no_values(str(error))
    missing: list[MissingChunk] = []
    try:
        boxes = [volume.read(box, missing) for box in places]
    except MemoryError:
        return _no_values("A chunk does not fit in memory. Save the scan in smaller chunks.")
    sample = np.concatenate([box.ravel() for box in boxes])
    values, notes = sample[np.isfinite(sample)], []
    if missing:
        cause = "lost" if volume.complete else "lost or never written"
        notes.append(f"Chunks of the sample are {cause}: {len(set(missing))}, as {missing[0].key}.")
    if values.size < sample.size:
        notes.append(f"{1 - values.size / sample.size:.3%} of the sample is NaN or infinite.")
    is_grey = looks_grey(boxes)
    return {
        "sampled": min(1.0, sample.size / volume.size),
        "kind": "grey" if is_grey else "labels",
        **({"labels": None, "label_shares": None} if is_grey else _labels(values)),
        "histogram": _histogram(values) if is_grey else None,
        "notes": notes,
    }


def _no_values(cause: str) -> dict[str, Any]:
    nothing = dict.fromkeys(("kind", "labels", "label_shares", "histogram"))
    return {"sampled": 0.0, **nothing, "notes": [f"No values are shown. {cause}"]}


def _labels(values: Values) -> dict[str, Any]:
    labels, counts = np.unique(values, return_counts=True)
    commonest = np.sort(np.argsort(-counts, kind="stable")[:_LABELS_LISTED])
    return {
        "label_count": len(labels),
        "labels": (labels.astype(int) if labels.dtype == bool else labels)[commonest].tolist(),
        "label_shares": (counts[commonest] / max(1, values.size)).tolist(),
    }


def _histogram(values: Values) -> dict[str, list[float]]:
    low, high = values.min().item(), values.max().item()
    if values.dtype.kind == "f":
        edges = np.linspace(low, high, _BINS + 1)
    else:  # as many whole values in every bin, or the histogram would be a comb
        width = (high - low) // _BINS + 1
        edges = low + float(width) * np.arange((high - low) // width + 2)
    counts, _ = np.histogram(values, edges)
    return {"edges": edges.tolist(), "shares": (counts / values.size).tolist()}
