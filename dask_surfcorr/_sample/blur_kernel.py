"""A separable filter for boxes in memory, in single precision and a fixed order of sums."""

import numpy as np

from dask_surfcorr._core.arrays import Integers, Singles
from dask_surfcorr._jit import inline, jit


@inline
def _start(out: Singles, tap: np.float32, centre: Singles) -> None:
    for i in range(len(out)):
        out[i] = tap * centre[i]


@inline
def _add_pair(out: Singles, tap: np.float32, before: Singles, after: Singles) -> None:
    for i in range(len(out)):
        out[i] += tap * (before[i] + after[i])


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
    depth, rows, columns = out.shape
    deep, wide, long = len(taps[0]) - 1, len(taps[1]) - 1, len(taps[2]) - 1
    planes = values.reshape(len(values), -1)
    plane = np.empty(planes.shape[1], np.float32)
    lines = plane.reshape(values.shape[1], -1)
    line, padded = np.empty(values.shape[2], np.float32), np.empty(len(places[2]), np.float32)
    for z in range(depth):
        _start(plane, taps[0][0], planes[places[0][z + deep]])
        for k in range(1, deep + 1):
            before, after = places[0][z + deep - k], places[0][z + deep + k]
            _add_pair(plane, taps[0][k], planes[before], planes[after])
        for y in range(rows):
            _start(line, taps[1][0], lines[places[1][y + wide]])
            for k in range(1, wide + 1):
                before, after = places[1][y + wide - k], places[1][y + wide + k]
                _add_pair(line, taps[1][k], lines[before], lines[after])
            for x in range(columns + 2 * long):
                padded[x] = line[np.uint64(places[2][x])]
            row = out[z, y]
            _start(row, taps[2][0], padded[long:])
            for k in range(1, long + 1):
                _add_pair(row, taps[2][k], padded[long - k :], padded[long + k :])
