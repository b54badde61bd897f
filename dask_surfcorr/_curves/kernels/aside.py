"""Compiles the largest kernel in a second process, while this one compiles the others.

Numba compiles one function at a time in a process. The code comes back through the cache, so if
anything goes wrong, it is only compiled here as well.
"""

import contextlib
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np

from dask_surfcorr._curves.kernels.pairs import add_pair_sums
from dask_surfcorr._slabs.kernels.lines import Lines


def _signature() -> tuple[Any, ...]:
    table = np.zeros((3, 1))
    return tuple(map(numba.typeof, (np.zeros(1, np.uint8), Lines(*[0] * 8), table, table, True)))  # type: ignore[arg-type]


def compile_aside() -> None:
    """It returns at once, and does nothing if the kernel is at hand."""
    kernel: Any = add_pair_sums
    # A program that embeds Python may give its own name.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    with contextlib.suppress(AttributeError, OSError):  # no cache, or no new process
        cache = kernel._cache
        if kernel.signatures or cache.maker or not is_python:
            return
        if not cache.holds(_signature(), kernel.targetctx):
            cache.maker = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )


if __name__ == "__main__":
    add_pair_sums.compile(_signature())  # type: ignore[attr-defined]
