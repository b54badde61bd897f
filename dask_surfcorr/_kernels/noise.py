"""Endless white noise on a lattice, and its smoothing onto voxels in a fixed order of sums."""

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Singles
from dask_surfcorr._kernels.hashing import branch, normal
from dask_surfcorr._kernels.jit import jit


@jit
def fill_noise(out: Singles, origin: tuple[int, int, int], key: np.uint64) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            row = branch(branch(key, origin[0] + i), origin[1] + j)
            for k in range(out.shape[2]):
                out[i, j, k] = normal(branch(row, origin[2] + k))


@jit
def blend_rows(values: Singles, first: NDArray[np.int64], weights: Singles) -> Singles:
    """out[i, j] is the sum over t of weights[j, t] × values[i, first[j] + t]."""
    out = np.zeros((values.shape[0], len(first), values.shape[2]), np.float32)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            target = out[i, j]
            for tap in range(weights.shape[1]):
                weight, source = weights[j, tap], values[i, first[j] + tap]
                for k in range(len(target)):
                    target[k] += weight * source[k]
    return out
