"""The argument `directions`, and what it cannot be combined with."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._core.options import Conflict, Option, Options, items_in
from dask_surfcorr._core.vectors import parse_vector, shortest
from dask_surfcorr._slabs.lattice import axis_vectors, reach_of
from dask_surfcorr.errors import InputError

NAMED = ("auto", "axes", "lattice", "all")
MOST_LISTED = 200
MOST_LAGS = 20_000_000  # in the box of all lag vectors


def _directions(given: Any, options: Options) -> str | tuple[Shape, ...]:
    directions = _parsed("auto" if given is None else given, len(options.shape))
    spacing = tuple(size / min(options.voxel_size) for size in options.voxel_size)
    lags = math.prod(2 * n + 1 for n in reach_of(spacing, options.r_max))
    if directions == "all" and lags > MOST_LAGS:
        raise InputError(
            f"directions='all' with r_max {options.r_max} would keep {lags:,} lag vectors. Give an "
            f"r_max of at most {int(MOST_LAGS ** (1 / len(spacing)) - 1) // 2}, or 'lattice'."
        )
    for vector in () if isinstance(directions, str) else directions:
        step = math.hypot(*(move * size for move, size in zip(vector, spacing, strict=True)))
        if step > options.r_max + 1e-9:
            raise InputError(
                f"One step along {vector} is {step:.3g} voxels, beyond r_max {options.r_max}. "
                "Raise r_max, or give a shorter vector that points nearly the same way."
            )
    return directions


def _parsed(value: Any, ndim: int) -> str | tuple[Shape, ...]:
    if isinstance(value, str) and value in NAMED:
        return "axes" if value == "auto" else value  # until a first pass chooses
    several = isinstance(value, Iterable) and not isinstance(value, str)
    listed = list(itertools.islice(value, MOST_LISTED + 1)) if several else []
    if not 1 <= len(listed) <= MOST_LISTED:
        raise InputError(
            f"directions is {value!r:.60}. Give 'auto', 'axes', 'lattice', 'all', or a list of "
            f"up to {MOST_LISTED} vectors such as [{(1, -1, 0)[:ndim]}]."
        )
    if not any(isinstance(item, Iterable) for item in listed):  # one vector by itself
        listed = [tuple(listed)]
    vectors = tuple(sorted({shortest(parse_vector(each, ndim)) for each in listed}, reverse=True))
    return "axes" if vectors == axis_vectors(ndim) else vectors


def _from_text(words: Sequence[str]) -> Any:
    listed = [items_in(word.strip("()[]")) for word in words]
    return listed[0][0] if len(listed) == len(listed[0]) == 1 else listed


DIRECTIONS = Option(
    "directions",
    "auto",
    "auto, axes, lattice or all; or a vector such as 1,-1,0, which may be repeated.",
    "WHICH",
    parse=_directions,
    conflicts=(
        Conflict(
            "method='paper'",
            lambda options: options.method != "refined" and options.directions != "axes",
            "The paper's method samples the axes only. Leave out method, or directions.",
        ),
        Conflict(
            "line_step, if 'all'",
            lambda options: options.line_step > 1 and options.directions == "all",
            "directions='all' takes every pair of voxels, not lines. Leave out line_step, or give "
            "directions='lattice'.",
        ),
    ),
    repeats=True,
    from_text=_from_text,
)
