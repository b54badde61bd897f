"""How kernels are compiled: without the GIL, and cached where that works."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from dask_surfcorr._kernels.cache import KernelCache

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def jit(function: Kernel) -> Kernel:
    """Compile on first use. There is no fast-math: results must not depend on the machine."""
    kernel = numba.njit(nogil=True, error_model="numpy")(function)
    with contextlib.suppress(Exception):  # no folder can be written, or Numba changed: just compile
        kernel._cache = KernelCache(function)
    return cast(Kernel, kernel)


def inline(function: Kernel) -> Kernel:
    """A small helper that is always folded into the kernels that call it."""
    return cast(Kernel, numba.njit(error_model="numpy", forceinline=True)(function))
