"""A separable filter for boxes in memory, in single precision and a fixed order of sums."""

import numpy as np

from dask_surfcorr._core.arrays import Integers, Singles
from dask_surfcorr._jit import inline, jit
from dask_surfcorr._jit.lanes import load, store

WIDTH = 32


@inline
def _filter(
    source: Singles, starts: Integers, middle: int, taps: Singles, out: Singles, to: int, count: int
) -> None:
    """Weigh the stretches of `source` that start at the places around `starts[middle]`."""
    if count < WIDTH:
        for i in range(count):
            out[to + i] = source[starts[middle] + i] * taps[0]
            for k in range(1, len(taps)):
                pair = source[starts[middle - k] + i] + source[starts[middle + k] + i]
                out[to + i] += pair * taps[k]
        return
    for i in range(0, count, WIDTH):
        i = min(i, count - WIDTH)
        total = load(source, starts[middle] + i, WIDTH) * taps[0]
        for k in range(1, len(taps)):
            before, after = starts[np.uint64(middle - k)], starts[np.uint64(middle + k)]
            pairs = load(source, before + i, WIDTH) + load(source, after + i, WIDTH)
            total += pairs * taps[np.uint64(k)]
        store(out, to + i, total)


@jit
def blur_box(
    values: Singles,
    taps: tuple[Singles, Singles, Singles],
    places: tuple[Integers, Integers, Integers],
    out: Singles,
) -> None:
    """Filter along three axes. `taps` run from the centre outwards.

    `places` has, for each axis, the index in `values` of every place that the taps reach: those of
    `out`, and the taps' reach on both sides. So it says both what to crop and how to extend.
    """
    (depth, rows, columns), (_, height, width) = out.shape, values.shape
    deep, wide, long = len(taps[0]) - 1, len(taps[1]) - 1, len(taps[2]) - 1
    planes, lines, steps = places[0] * height * width, places[1] * width, np.arange(2 * long + 1)
    plane, pitch = np.empty(height * width, np.float32), width + len(places[2])
    # A row's places follow each other, but for those beyond its ends.
    first = places[2][long] - long
    strays = np.flatnonzero(places[2] != first + np.arange(len(places[2])))
    padded = np.empty(long + rows * pitch, np.float32)
    for z in range(depth):
        _filter(values.ravel(), planes, z + deep, taps[0], plane, 0, len(plane))
        for y in range(rows):
            row = long + y * pitch
            _filter(plane, lines, y + wide, taps[1], padded, row, width)
            for x in strays:
                padded[row + first + x] = padded[row + places[2][x]]
        for y in range(rows):
            to, row = (z * rows + y) * columns, long + y * pitch
            _filter(padded[row + first :], steps, long, taps[2], out.ravel(), to, columns)
