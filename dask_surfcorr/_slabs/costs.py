"""What a column costs in memory, reading and time. Sizes may be arrays, to compare many at once."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dask_surfcorr._io import Volume
from dask_surfcorr._io.grid import PIECE_BYTES
from dask_surfcorr._slabs.lines import oblique_bytes, own_steps, share_of_lines
from dask_surfcorr._slabs.measure import Measure
from dask_surfcorr._slabs.recipe import Recipe, table_bytes
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.slabs import layers, mask_layer, reads_across, stretches
from dask_surfcorr._slabs.smoothing import BYTES_PER_VOXEL
from dask_surfcorr._slabs.task import Walk

# Nanoseconds on one core of the machine in docs/performance.md.
DECODE_BYTE, COPY_BYTE, FRESH_BYTE = 1.7, 0.25, 0.4  # fresh memory costs page faults
ENCODE, SMOOTH_TAP, TRANSPOSE, HISTOGRAM = 0.9, 0.1, 1.5, 3.0  # a voxel read
OBLIQUE = 2.0  # times the cost of a grid line of the same length
PICKED = 0.7  # the power of their share that some lines cost, since they are harder to reach
PER_SLAB, PER_TASK = 3e5, 2e6

BINS = 2**17  # of a histogram, so that every value of a 16-bit scan has its own
_BIN_BYTES = 170  # for each occupied bin, while two histograms are added
_TABLES_BYTES = 500  # Python's objects for a measure's tables of one block
_SMALL_CHANGE = 400_000  # the rest of the kernels' scratch, and Python's objects


def halo(sample: Sample, walk: Walk, axis: int) -> int:
    return sample.recipe.halo[axis] if axis in walk.axes else 0


def back(sample: Sample, walk: Walk, axis: int) -> int:
    return sample.recipe.back[axis] if axis in walk.axes else 0


def read_range(sample: Sample, walk: Walk, axis: int, start: int, stop: int) -> slice:
    recipe = sample.recipe
    start, end = start - back(sample, walk, axis), stop + halo(sample, walk, axis)
    if not recipe.periodic:
        start, end = max(start, 0), min(end, recipe.shape[axis])
    return slice(start - recipe.margin[axis], end + recipe.margin[axis])


def decoded_length(sample: Sample, walk: Walk, axis: int, start: int, stop: int) -> int:
    """Along one axis, for a column that owns this range. The three multiply."""
    side = read_range(sample, walk, axis, start, stop)
    volume = sample.recipe.shape[axis], sample.recipe.periodic
    if axis != walk.order[0]:
        return sum(sample.covered(axis, s.start, s.stop) for s, _ in reads_across(side, *volume))
    decoded, origin = 0, sample.origin[axis]
    for start, stop, _ in stretches(side, *volume):
        if sample.read_halo[axis]:  # every layer has one
            each = layers(slice(start, stop), stop, False, origin, walk.layer)
            decoded += sum(sample.covered(axis, layer.start, layer.stop) for layer in each)
            continue
        decoded += sample.covered(axis, start, stop)
        if walk.layer % sample.chunks[axis]:  # a chunk is decoded again for each cut through it
            cuts = _multiples(walk.layer, origin + start, origin + stop)
            cuts -= _multiples(
                math.lcm(walk.layer, sample.chunks[axis]), origin + start, origin + stop
            )
            decoded += cuts * sample.chunks[axis]
    return decoded


def _multiples(step: int, start: int, stop: int) -> int:
    """How many lie strictly between start and stop."""
    return (stop - 1) // step - start // step


def reading_memory(sample: Sample, walk: Walk, sides: Sequence[Any], as_read: bool = True) -> Any:
    """The bytes that the slabs of a box hold at once. `as_read`, unsmoothed ones are cut so."""
    first, second, third = walk.order
    outer = [n + 2.0 * m for n, m in zip(sides, sample.recipe.margin, strict=True)]
    depth, layers_held = outer[first], 1 + sample.remote  # the next is read meanwhile
    planes, size = np.minimum(layers_held * walk.layer, depth), sample.volume.dtype.itemsize
    fixed, as_read = sample.volume.read_overhead, as_read and not sample.options.smoothing_sigma
    if sample.reads_in_pieces and (as_read or not walk.axes):
        piece = max(PIECE_BYTES // size, math.prod(sample.chunks))
        fixed = fixed + np.minimum(piece, math.prod(outer)) * (
            sample.read_dtype.itemsize + size + 2
        )
    planes = planes * (1 if as_read and sample.reads_in_pieces else size)
    if sample.volume.staged_bytes:
        more = [2 * h for h in sample.read_halo]
        staged = math.prod(outer[a] + more[a] for a in (second, third))
        staged = staged * (np.minimum(walk.layer, depth) + more[first])
        fixed = fixed + staged * sample.volume.staged_bytes
    per_slab_voxel = 4  # outside, phases, and two of scratch
    if not as_read or sample.read_dtype != sample.volume.dtype:
        per_slab_voxel += sample.read_dtype.itemsize
    if isinstance(sample.mask, Volume):
        mask_planes = np.minimum(layers_held * mask_layer(sample, first, walk.slab), depth)
        planes = planes + mask_planes * sample.mask.dtype.itemsize
        fixed += sample.mask.read_overhead
    elif sample.mask is not None:
        planes = planes + 10  # squared distances
    if sample.options.smoothing_sigma:
        planes = planes + 32
        per_slab_voxel += BYTES_PER_VOXEL[sample.segmented_dtype.itemsize]
    slab = np.minimum(walk.slab + 2 * sample.recipe.margin[first], depth)
    return (planes + slab * per_slab_voxel + 4) * outer[second] * outer[third] + fixed


def column_memory(sample: Sample, walk: Walk, own: Sequence[Any]) -> Any:
    """The most bytes held at once, for a column of this shape anywhere in the volume."""
    recipe, options = sample.recipe, sample.recipe.options
    reach = [own[a] + halo(sample, walk, a) + back(sample, walk, a) for a in range(3)]
    if not recipe.periodic:
        reach = [np.minimum(*lengths) for lengths in zip(reach, recipe.shape, strict=True)]
    first, second, third = walk.order
    margin = [2 * m for m in recipe.margin]
    plane = (reach[second] + margin[second]) * 1.0 * (reach[third] + margin[third])
    depth = reach[first] + margin[first]
    as_read = bool(walk.axes) and recipe.is_cut_as_read
    fixed = _SMALL_CHANGE + reading_memory(sample, walk, reach, as_read)
    slab = np.minimum(walk.slab + margin[first], depth)
    planes = 2 * slab * bool(options.phases)  # their codes
    if not walk.axes:
        bins = min(BINS, 256**sample.segmented_dtype.itemsize)
        return planes * plane + fixed + 24 * bins + _BIN_BYTES * np.minimum(bins, plane * depth)

    window = np.minimum(walk.step + halo(sample, walk, first) + margin[first], depth)
    fields = sum(field.dtype(sample.segmented_dtype).itemsize for field in recipe.fields)
    planes = planes + recipe.voids * window * fields
    sums = 4 * recipe.voids * sum(_sums_bytes(recipe, m, own) for m in recipe.measures)
    sums = sums + 4 * recipe.voids * sum(m.growing_bytes(recipe, own) for m in recipe.measures)
    offset_rows = 24 * slab * (reach[second] + margin[second])
    planes = planes + 8 * (options.line_step > 1)  # the places of the lines
    line_bytes = max((m.line_bytes for m in recipe.line_measures), default=0)
    longest = np.maximum(np.maximum(reach[0], reach[1]), reach[2])
    if recipe.leaves_the_axes:
        piece = _piece(recipe, own, walk.step + recipe.halo[0])
        rows = [oblique_bytes(d, piece) for d in recipe.directions if d.is_oblique]
        fixed = fixed + functools.reduce(np.maximum, rows, 0)
        fixed = fixed + sum(m.working_bytes(recipe, piece) for m in recipe.halo_measures)
    return planes * plane + fixed + sums + offset_rows + line_bytes * longest


def _piece(recipe: Recipe, own: Sequence[Any], depth: int) -> list[Any]:
    """The largest box that is summed at once, in a stream along the first axis."""
    limits = [int(np.diff(edges).max()) for edges in recipe.blocks]
    limits[0] = min(limits[0], depth)
    return [np.minimum(*lengths) for lengths in zip(own, limits, strict=True)]


def _sums_bytes(recipe: Recipe, measure: Measure, own: Sequence[Any]) -> Any:
    blocks: Any = 1
    for length, edges in zip(own, recipe.blocks_of(measure), strict=True):
        blocks = blocks * np.minimum(length // min(np.diff(edges)) + 2, len(edges) - 1)
    totals = 8 * sum(map(math.prod, measure.totals(recipe).values()))
    return blocks * (table_bytes(recipe, measure) + _TABLES_BYTES) + totals


def reading_nanoseconds(sample: Sample, decoded: Any) -> Any:
    volume = sample.volume
    costly = volume.compressed or math.prod(volume.chunks) > 1
    return decoded * volume.dtype.itemsize * (DECODE_BYTE if costly else COPY_BYTE)


def nanoseconds(sample: Sample, walk: Walk, own: Sequence[Any], encoded: Any, decoded: Any) -> Any:
    """For a column of the shape `own`, which encodes and decodes so many voxels."""
    recipe, options = sample.recipe, sample.recipe.options
    time = PER_TASK + reading_nanoseconds(sample, decoded)
    time = time + FRESH_BYTE * column_memory(sample, walk, own)
    first = walk.order[0]
    time = time + PER_SLAB * recipe.voids * (
        1 + (own[first] + halo(sample, walk, first)) / walk.slab
    )
    shared = TRANSPOSE * (walk.order[2] != 2) + 0.1 * (walk.order[0] != 0)
    if options.smoothing_sigma:
        shared += SMOOTH_TAP * sum(8 * sigma + 1 for sigma in recipe.sigmas)
    encode = ENCODE if walk.axes else HISTOGRAM
    overlap = 1 + recipe.margin[first] / walk.slab
    time = time + encoded * (shared + recipe.voids * encode) * overlap

    lines = share_of_lines(options.line_step, len(recipe.axes)) ** PICKED
    per_voxel = sum(m.cost for m in recipe.box_measures) * overlap if 0 in walk.axes else 0.0
    piece = _piece(recipe, own, walk.step - walk.slab // 2) if recipe.leaves_the_axes else []
    per_voxel = per_voxel + sum(m.cost(recipe, piece) for m in recipe.halo_measures)
    for direction in recipe.directions:
        if direction.is_oblique and walk.axes:
            each = (m.cost(direction, own_steps(direction, piece)) for m in recipe.line_measures)
            per_voxel = per_voxel + OBLIQUE * lines * sum(each)
        elif (axis := direction.axis) in walk.axes:
            length = np.minimum(own[axis], walk.step) if axis == first else own[axis]
            each = (m.cost(direction, length) for m in recipe.line_measures)
            per_voxel = per_voxel + lines * sum(each)
    return time + math.prod(own) * recipe.voids * per_voxel
