"""The paper's sums: crossings of each grid line with the level, weighted by 1 / cos θ."""

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats, Values
from dask_surfcorr._kernels.codes import RIM_SITE, Triple
from dask_surfcorr._kernels.jit import inline, jit
from dask_surfcorr._kernels.lines import Lines


@inline
def _slope(values: Values, at: int, step: int) -> float:
    return (np.float64(values[np.uint64(at + step)]) - np.float64(values[np.uint64(at - step)])) / 2


@inline
def _crossing(
    values: Values, at: int, steps: Triple, level: float, aspect: tuple[float, float]
) -> tuple[float, float]:
    """How far from `at` towards the next voxel the level lies, and 1 / cos θ there.

    `aspect` is the spacing along the line over that along each of the other axes.
    """
    to = at + steps[0]
    near, far = abs(np.float64(values[at]) - level), abs(np.float64(values[to]) - level)
    rise = near + far
    place, rest = near / rise, far / rise
    p = (_slope(values, at, steps[1]) * rest + _slope(values, to, steps[1]) * place) / rise
    q = (_slope(values, at, steps[2]) * rest + _slope(values, to, steps[2]) * place) / rise
    return place, np.sqrt(1 + ((p * aspect[0]) ** 2 + (q * aspect[1]) ** 2))


@jit
def add_crossing_sums(
    values: Values,
    level: float,
    sites: Bytes,
    lines: Lines,
    steps: Triple,
    aspect: tuple[float, float],
    max_weight: float,
    sums: Floats,
) -> float:
    """Add to the rows of `sums` for Fss and Fsv (both senses). Returns the own crossings' weight.

    A crossing belongs to its nearest voxel, and the voxels' centres are the points that sample
    the void. `lines` must reach one voxel further than the lags.
    """
    lags = sums.shape[1] - 1
    voxel = np.empty(lines.length + 1, np.int64)
    shift, weight = np.empty(lines.length + 1), np.empty(lines.length + 1)
    void = np.zeros(lines.length + lags)
    own_void_reversed = np.zeros(lines.length + lags)
    total = 0.0
    surface_surface, surface_void = np.zeros(lags + 1), np.zeros(lags + 1)
    for sheet in range(lines.sheets):
        for line in range(lines.width):
            first = lines.first + sheet * lines.sheet_step + line * lines.width_step
            count, above = 0, bool(np.float64(values[first - lines.step]) > level)
            for k in range(lines.length + 1):
                at = first + k * lines.step
                if k < lines.length:
                    void[k] = sites[at] & 1
                    own_void_reversed[lines.length - 1 - k] = void[k] if k < lines.own else 0.0
                if (np.float64(values[at]) > level) == above:
                    continue
                above = not above
                place, secant = _crossing(values, at - lines.step, steps, level, aspect)
                nearest = k if place > 0.5 else k - 1
                if 0 <= nearest < lines.length and sites[first + nearest * lines.step] < RIM_SITE:
                    voxel[count], shift[count] = nearest, place + (k - 1 - nearest)
                    weight[count] = secant
                    count += secant <= max_weight
            for i in range(count):
                w, behind = weight[i], own_void_reversed[lines.length - 1 - voxel[i] :]
                for lag in range(lags + 1):
                    surface_void[lag] += w * behind[lag]
                if voxel[i] >= lines.own:
                    continue
                total += w
                ahead = void[voxel[i] :]
                for lag in range(lags + 1):
                    surface_void[lag] += w * ahead[lag]
                for j in range(i + 1, count):
                    lag = voxel[j] - voxel[i] + int(np.floor(shift[j] - shift[i] + 0.5))
                    if lag > lags:
                        break
                    surface_surface[lag] += w * weight[j]
    for lag in range(lags + 1):
        sums[0, lag] += surface_surface[lag]
        sums[1, lag] += surface_void[lag]
    return total
