"""Whole-number vectors that name directions, in the order of the array's axes."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, Shape
from dask_surfcorr.errors import InputError

LONGEST = 100_000


def parse_vector(value: Any, ndim: int) -> Shape:
    try:
        numbers = np.array(value, float) if not isinstance(value, str) else np.empty(0)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    whole = (abs(numbers) <= LONGEST) & (numbers == np.round(numbers))
    if numbers.shape != (ndim,) or not whole.all() or not numbers.any():
        raise InputError(
            f"{value!r} is no direction. Give {ndim} whole numbers of voxels that are not all 0, "
            f"such as {(1, -1, 0)[:ndim]}."
        )
    return tuple(int(number) for number in numbers)


def shortest(vector: Sequence[int]) -> Shape:
    """The shortest on the same line, in the sense whose first move is forward."""
    factor = math.gcd(*vector) * (1 if next(move for move in vector if move) > 0 else -1)
    return tuple(move // factor for move in vector)


def vector_suffix(vector: Sequence[int]) -> str:
    """For the names of tables and variables: (1, -1, 0) gives "_1_m1_0"."""
    return "".join(f"_{move}" for move in vector).replace("-", "m")


@functools.cache
def octant(ndim: int, count: int) -> Floats:
    """Unit vectors, spread evenly over an octant, or in 2D over a quadrant."""
    even = (np.arange(count) + 0.5) / count
    if ndim == 2:
        return np.array([np.cos(even * np.pi / 2), np.sin(even * np.pi / 2)]).T
    turns, across = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1 * np.pi / 2, np.sqrt(1 - even**2)
    return np.array([even, across * np.cos(turns), across * np.sin(turns)]).T


def hemisphere(ndim: int, count: int) -> Floats:
    """Those of an octant with their mirror images, which cover half the sphere or the circle."""
    mirrors = itertools.product([1], *[(1, -1)] * (ndim - 1))
    return np.vstack([octant(ndim, count) * signs for signs in mirrors])
