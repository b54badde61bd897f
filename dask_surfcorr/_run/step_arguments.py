"""The argument `line_step`, and what it cannot be combined with."""

import math
from dataclasses import replace
from typing import Any

from dask_surfcorr._core.boxes import Shape
from dask_surfcorr._core.checks import whole_number
from dask_surfcorr._core.options import Options
from dask_surfcorr._measures.combs import share_of_lines
from dask_surfcorr.errors import InputError

FEWEST_LINES = 16  # along any axis
LONGEST_STEP = 1000


def with_line_step(options: Options, given: Any) -> Options:
    step, shape = whole_number(given, "line_step", 1), options.shape
    if step > 1 and options.directions == "all":
        raise InputError(
            "directions='all' takes every pair of voxels, not lines. Leave out line_step, or give "
            "directions='lattice'."
        )
    if not leaves_lines(step, shape):
        longest = max(n for n in range(1, LONGEST_STEP + 1) if leaves_lines(n, shape))
        raise InputError(
            f"line_step={step} leaves too few lines across a sample of the shape {shape}. Give a "
            f"line_step of at most {longest}."
        )
    return replace(options, line_step=step)


def leaves_lines(step: int, shape: Shape) -> bool:
    lines = math.prod(sorted(shape)[:-1])
    return step == 1 or (
        step <= LONGEST_STEP and lines * share_of_lines(step, len(shape)) >= FEWEST_LINES
    )
