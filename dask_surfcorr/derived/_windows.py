"""Local variances found directly, by throwing windows onto a medium."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import magnitudes
from dask_surfcorr.derived._variances import LocalVariances
from dask_surfcorr.errors import InputError

_FEWEST_BLOCKS = 8
_MOST_BLOCKS = 512
_STREAM = 0x77696E64  # or else windows would sit on the spheres that were made from the same seed


class Medium(Protocol):
    """A box that can tell what lies within windows."""

    low: Floats  # the corners of the part in which that is known
    high: Floats
    periodic: bool
    feature: float  # the size of a grain or pore
    unit: str | None

    def contents(self, centers: Floats, radius: float, rng: np.random.Generator) -> Floats:
        """Void fraction, then surface density; for each, two rows of one value a window.

        The two rows have independent errors, so that their covariance is free of counting noise.
        """


def sampled_variances(
    medium: Any,
    radii: ArrayLike,
    *,
    windows: int = 4000,
    seed: int = 0,
    boundary: str | None = None,
    voxel_size: float | str | Sequence[float | str] | None = None,
    unit: str | None = None,
) -> LocalVariances:
    """The variances of `local_variances`, from `windows` random windows of each radius.

    `medium` is a `models.Spheres`, or a 2D or 3D boolean array that is True in the void. Only an
    array takes `boundary` ("walls" or "periodic") and `voxel_size`. Windows stay within walls.
    """
    radius = magnitudes(radii, "radii", zero=False)
    for name, value, least in (("windows", windows, 2), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} is {value!r}. Give a whole number of {least} or more.")
    box = _prepare(medium, radius, boundary, voxel_size, unit)
    # Each radius starts the stream anew, so that its answer does not depend on the others.
    stream = np.random.SeedSequence(seed, spawn_key=(_STREAM,))
    found = [_sample(box, x, windows, np.random.default_rng(stream)) for x in radius.tolist()]
    (volume, surface), errors = np.moveaxis(np.array(found), 0, -1)
    return LocalVariances(
        radii=radius,
        volume=volume,
        surface=surface,
        ndim=len(box.low),
        unit=box.unit,
        _errors={"volume": errors[0], "surface": errors[1]},
    )


def _prepare(
    medium: Any, radii: Floats, boundary: str | None, voxel_size: object, unit: str | None
) -> Medium:
    # These load SciPy and Numba, which the rest of `derived` does without.
    from dask_surfcorr.derived._window_sums import SphereWindows, VoxelWindows  # loads Numba
    from dask_surfcorr.models import Spheres

    box: Medium
    if not isinstance(medium, Spheres):
        box = VoxelWindows(medium, boundary, voxel_size, unit, float(radii.min()))
    elif boundary is None and voxel_size is None:
        box = SphereWindows(medium, unit)
    else:
        raise InputError("Spheres carry their own box. Leave out boundary and voxel_size.")
    if radii.max() >= (widest := (box.high - box.low).min() / 2):
        raise InputError(
            f"A window of radius {radii.max():g} does not fit in the medium. "
            f"Give radii well below {widest:g}."
        )
    return box


def _sample(box: Medium, radius: float, windows: int, rng: np.random.Generator) -> Floats:
    """Both variances, then their standard errors."""
    margin = 0 if box.periodic else radius
    extent = box.high - box.low - 2 * margin
    places = rng.random((windows, len(extent)))
    first, second = box.contents(box.low + margin + places * extent, radius, rng).swapaxes(0, 1)
    moments = np.vstack([np.ones(windows), first, second, first * second])

    # Nearby windows overlap, so the jackknife drops blocks of space rather than single windows.
    side = max(4 * radius + 2 * box.feature, (extent.prod() / _MOST_BLOCKS) ** (1 / len(extent)))
    counts = np.maximum(extent // side, 1).astype(int)
    block = np.ravel_multi_index(tuple((places * counts).astype(int).T), tuple(counts))
    sums = np.array([np.bincount(block, row) for row in moments])
    sums = sums[:, sums[0] > 0]
    total, blocks = sums.sum(axis=1, keepdims=True), sums.shape[1]
    error = np.full(2, np.nan)
    if blocks >= _FEWEST_BLOCKS:
        error = _variances(total - sums).std(axis=1) * math.sqrt(blocks - 1)
    return np.array([_variances(total)[:, 0], error])


def _variances(sums: Floats) -> Floats:
    count = sums[0]
    first, second, product = sums[1:].reshape(3, 2, -1) / count
    with np.errstate(divide="ignore", invalid="ignore"):  # no surface, and so no relative variance
        volume, surface = (product - first * second) * count / (count - 1)
        return np.array([volume, surface / (first[1] * second[1])])
