"""Sums over the pairs of crossings on lines through exact geometry.

Along a line the void is a sum of steps, so Fsv is a sum of steps and S2 a sum of ramps, one for
each pair of crossings. A bin keeps the moments of where in it they start, from which the mean of
every bin follows exactly.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._jit import inline, jit

# The entries of `totals`. JUMPS counts the ends of void chords, those at a wall too.
LINES, VOID, WEIGHT, COSINE, JUMPS = range(5)
TOTALS = 5
# The columns of `pairs`. _1 and _2 are weighted by the rest of the bin, and by its square.
SURFACES, STEP, STEP_1, RAMP, RAMP_1, RAMP_2 = range(6)
MOMENTS = 6


@inline
def _grazing_weight(limit: float, ndim: int) -> float:
    """The mean of 1 / cos θ over the crossings of an isotropic surface with cos θ below `limit`."""
    if ndim == 3:
        return 2 / limit
    return math.asin(limit) * (1 + math.sqrt(1 - limit * limit)) / (limit * limit)


@jit
def add_lines(
    starts: Integers,
    places: Floats,
    cosines: Floats,
    begins_void: NDArray[np.bool_],
    side: float,
    periodic: bool,
    ndim: int,
    limit: float,
    drop: bool,
    bin_width: float,
    totals: Floats,
    pairs: Floats,
) -> None:
    """A crossing weighs 1 / cos θ. Below cos θ = `limit` it is dropped, or weighs the mean."""
    grazing = 0.0 if drop else _grazing_weight(limit, ndim)
    thin, finer = 0.0 if drop else math.sqrt(limit), limit / 10
    finer_grazing = 0.0 if drop else _grazing_weight(finer, ndim)
    room = 2 * (np.diff(starts).max() + 2)
    x, cos, weight, jump = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    per_bin, bins = 1 / bin_width, len(pairs)
    for line in range(len(begins_void)):
        void, count = begins_void[line], 0
        if void and not periodic:  # a wall ends the void, but is no surface
            x[0], cos[0], weight[0], jump[0], count = 0.0, 1.0, 0.0, 1.0, 1
        previous = 0.0
        for crossing in range(starts[line], starts[line + 1]):
            x[count], cos[count] = places[crossing], cosines[crossing]
            weight[count] = 1 / cos[count] if cos[count] > limit else grazing
            jump[count] = -1.0 if void else 1.0
            totals[VOID] += (x[count] - previous) * void
            totals[WEIGHT] += weight[count]
            totals[COSINE] += cos[count]
            void, previous, count = not void, x[count], count + 1
        totals[VOID] += (side - previous) * void
        if void and not periodic:
            x[count], cos[count], weight[count], jump[count] = side, 1.0, 0.0, -1.0
            count += 1
        totals[LINES] += 1
        totals[JUMPS] += count
        for i in range(count if periodic else 0):
            x[count + i], cos[count + i] = x[i] + side, cos[i]
            weight[count + i], jump[count + i] = weight[i], jump[i]
        for i in range(count):
            for j in range(i + 1, i + count if periodic else count):
                distance = (x[j] - x[i]) * per_bin
                if distance >= bins:
                    break
                index = np.uint64(distance)
                product = weight[i] * weight[j]
                if j <= i + 2 and max(cos[i], cos[j]) < thin:
                    # The ends of a thin chord, or of two in a row, graze together, so a product
                    # of means would be biased. They take a finer limit, below which little is left.
                    product = 1 / cos[i] if cos[i] > finer else finer_grazing
                    product *= 1 / cos[j] if cos[j] > finer else finer_grazing
                rest = 1 - (distance - index)
                step, ramp = weight[i] * jump[j] - weight[j] * jump[i], jump[i] * jump[j]
                pairs[index, SURFACES] += product
                pairs[index, STEP] += step
                pairs[index, STEP_1] += step * rest
                pairs[index, RAMP] += ramp
                pairs[index, RAMP_1] += ramp * rest
                pairs[index, RAMP_2] += ramp * rest * rest
