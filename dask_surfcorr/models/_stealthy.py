"""Stealthy point patterns: those that scatter nothing below some wave number."""

import math
from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._core.checks import positive, whole_number
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import box_sides, generator
from dask_surfcorr.models._spheres import Spheres, ball_volume
from dask_surfcorr.models._wave_kernels import collective_energy

_TOLERANCE = 1e-14  # on the sum of S(k) over the excluded region


def stealthy_spheres(
    box: Sequence[float], *, count: int, chi: float, radius: float, seed: int = 0
) -> Spheres:
    """A stealthy pattern of `count` points in a periodic box, with a sphere about each.

    `chi`, below 0.5, is the share of the degrees of freedom that is constrained. The structure
    factor S(k) vanishes for the chi × ndim × (count − 1) shortest wave vectors, with k and −k
    counted as one, and for any others as short as the last. The points are a ground state reached
    by descent from random ones. They do not depend on `radius`, and the spheres may overlap.
    """
    from scipy import optimize

    box, count = box_sides(box), whole_number(count, "count", 2)
    if positive(chi, "chi") >= 0.5:
        raise InputError(f"chi is {chi}, where the ground states are crystals. Give less than 0.5.")
    points = generator(seed).random((count, len(box))) * box
    Spheres(points, positive(radius, "radius"), box)  # refuse a bad radius before the work
    modes = _shortest_modes(box, max(1, round(chi * len(box) * (count - 1))))
    scale = np.divide(box, math.prod(box) ** (1 / len(box))) * np.abs(modes).max()

    def energy(flat: Floats) -> tuple[float, Floats]:
        value, slope = collective_energy(flat.reshape(points.shape) / scale, modes)
        return value, (slope / scale).ravel()

    def stop_when_stealthy(intermediate_result: optimize.OptimizeResult) -> None:
        if intermediate_result.fun < _TOLERANCE:
            raise StopIteration

    found = optimize.minimize(
        energy,
        (points / box * scale).ravel(),
        jac=True,
        method="L-BFGS-B",
        callback=stop_when_stealthy,
        options={"ftol": 0, "gtol": 0, "maxiter": 100_000, "maxfun": 200_000},
    )
    if not found.fun < _TOLERANCE:
        raise InputError(
            f"No stealthy state of {count} points was found at chi={chi}: S(k) still sums to "
            f"{found.fun:.1e}. Lower chi, or give more points or another seed."
        )
    return Spheres(found.x.reshape(points.shape) / scale * box, radius, box)


def _shortest_modes(box: tuple[float, ...], least: int) -> Integers:
    """One of each pair ±k, in whole shells, as periods along each axis."""
    reach = (2 * least / (math.prod(box) * ball_volume(1, len(box)))) ** (1 / len(box))
    while True:
        reach *= 1.2
        ranges = [np.arange(-int(reach * side), int(reach * side) + 1) for side in box]
        modes = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, len(box))
        modes = modes[len(modes) // 2 + 1 :]  # the half that follows k = 0
        lengths = np.linalg.norm(modes / box, axis=1)
        if (lengths < reach).sum() >= least:
            return np.asarray(modes[lengths <= np.sort(lengths)[least - 1] * (1 + 1e-12)])
