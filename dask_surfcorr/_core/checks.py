"""Checks of single arguments. Each returns the value in one form, or refuses it by name."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.units import LONGEST, VOXEL, in_voxels, parse_length
from dask_surfcorr.errors import InputError


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def number(value: Any, name: str, above: float = -math.inf, below: float = math.inf) -> float:
    """A finite number strictly between the limits."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if is_number(value) and above < float(value) < below:
        return float(value)
    limits = [
        f" {word} {x:g}" for word, x in (("above", above), ("below", below)) if math.isfinite(x)
    ]
    raise InputError(f"{name} is {value!r}. Give a finite number{' and'.join(limits)}.")


def positive(value: object, name: str) -> float:
    return number(value, name, above=0)


def number_within(value: Any, name: str, least: float, most: float) -> float:
    """A number from the least to the most, either of which may be infinite."""
    if not (is_number(value) and least <= value <= most):
        raise InputError(f"{name} is {value!r}. Give a number from {least} to {most}.")
    return float(value)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    exact = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not (exact and is_number(value) and value >= least):
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def choice(value: object, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. Give {' or '.join(map(repr, choices))}.")
    return value


def dimension(ndim: object) -> int:
    if ndim not in (2, 3):
        raise InputError(f"ndim is {ndim!r}. Give 2 or 3.")
    return 2 if ndim == 2 else 3


def axis_number(axis: object, ndim: int) -> int:
    if not isinstance(axis, int | np.integer) or not -ndim <= axis < ndim:
        raise InputError(f"axis is {axis!r}. Give {'0, 1 or 2' if ndim == 3 else '0 or 1'}.")
    return int(axis) % ndim


def row(values: Any, name: str) -> Floats:
    """A read-only copy of one number or a sequence of them."""
    try:
        array = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not numeric. Give a number or a list of numbers.") from None
    if array.ndim != 1 or not array.size:
        raise InputError(
            f"{name} has shape {array.shape}. Give a flat list of one or more numbers."
        )
    return read_only(array)


def magnitudes(values: ArrayLike, name: str, *, zero: bool = True) -> Floats:
    """A row of distances, radii or wavenumbers."""
    array = row(values, name)
    bad = ~np.isfinite(array) | (array < 0 if zero else array <= 0)
    if bad.any():
        least = "of zero or more" if zero else "above zero"
        raise InputError(f"{name} holds {array[bad][0]:g}. Give finite numbers {least}.")
    return array


def whole_voxels(value: Any, name: str, size: float, unit: str | None, least: int = 1) -> int:
    """A whole number of voxels, or the nearest to a length."""
    if isinstance(value, str) and value.strip().isdecimal():
        value = int(value)
    elif isinstance(value, str):
        is_length = parse_length(value, name)[1] not in (None, VOXEL)
        voxels = in_voxels(value, name, size, unit)
        value = max(1, round(voxels)) if is_length else voxels
    return min(whole_number(value, name, least), int(LONGEST))  # more than a whole side means all


def voxels_by_axis(
    value: Any, name: str, sizes: Sequence[float], unit: str | None, least: int
) -> tuple[int, ...]:
    """From a number of voxels or a length, or one of them for each axis."""
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value] * len(sizes)
    if len(values) != len(sizes):
        raise InputError(f"{name} is {value!r}. Give one size, or {len(sizes)}: one for each axis.")
    both = zip(values, sizes, strict=True)
    return tuple(whole_voxels(one, name, size, unit, least) for one, size in both)
