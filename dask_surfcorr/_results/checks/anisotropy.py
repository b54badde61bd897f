"""The warning that the curves depend on the direction, from the fabric tensor."""

import functools
from collections.abc import Iterator

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._results.fabric import direction_text
from dask_surfcorr._results.measurement import Measurement

# Gaps, and the standard errors that each needs. A large one spoils the mean even if by chance.
# The extremes over all directions differ by some errors in any medium, so these are high.
CLEAR = ((0.1, 5.0), (0.2, 2.5))


def anisotropy_warnings(result: Measurement) -> Iterator[ResultWarning]:
    fabric = result.fabric
    if not (gap := _gap(fabric.values)) > CLEAR[0][0]:
        return
    error = fabric._error(lambda tensor: _gap(np.diag(fabric.axes.T @ tensor @ fabric.axes)))
    if not any(gap > max(least, errors * error) for least, errors in CLEAR):
        return
    along, across = (direction_text(fabric.axes[:, i]) for i in (0, -1))
    finding = f"lines along {along} meet about {gap:.0%} less interface than those along {across}"
    if result.ndim == 3 and np.diff(fabric.values, 2)[0] > 0:
        finding = f"its interface faces {across}, and {finding}"
    remedy = (
        "The curves are the mean over all directions, but the bounds assume an isotropic medium."
        if result.options.get("directions") in ("lattice", "all")
        else "If the medium is so, give directions='lattice': the mean of a few directions is not "
        "the mean over all, which the bounds assume."
    )
    yield ResultWarning(
        "anisotropic",
        gap,
        f"The medium has a direction: {finding}.",
        f"Check voxel_size, and see the result's fabric. {remedy}",
    )


def _gap(values: Floats) -> float:
    """How much less interface lines meet along the first axis than along the last.

    That is for the stretched isotropic medium with these values, in which the rate of crossings
    along an axis goes as one over the stretch.
    """
    if not np.isfinite(values).all():
        return np.nan
    wanted, rates = values.clip(1e-9), np.sqrt(values.clip(1e-9))
    for _ in range(8):
        squares = (_octant(len(values)) * rates) ** 2
        found = (squares / np.sqrt(squares.sum(1, keepdims=True))).sum(0)
        rates = rates * (wanted / found * found.sum()) ** 0.6
    return float(1 - rates[0] / rates[-1])


@functools.cache
def _octant(ndim: int) -> Floats:
    """Unit vectors, evenly spread."""
    middles = np.linspace(0, 1, 33)[1::2]
    circle = np.stack([np.cos(middles * np.pi / 2), np.sin(middles * np.pi / 2)], 1)
    if ndim == 2:
        return circle
    return np.array([[z, *(np.sqrt(1 - z * z) * around)] for z in middles for around in circle])
