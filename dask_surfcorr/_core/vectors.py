"""Whole-number vectors that name directions, in the order of the array's axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Shape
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
