"""How kernels are compiled: without the GIL, and cached where that works."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.types import unliteral

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._jit.cache import KernelCache

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def jit(function: Kernel) -> Kernel:
    """Compile on first use. There is no fast-math: results must not depend on the machine."""
    return _cached(function, _compiled(function))


def bare(function: Kernel) -> Kernel:
    """The same for a kernel that makes no array, which compiles in much less time."""
    return _cached(function, _compiled(function, _nrt=False))


def inline(function: Kernel) -> Kernel:
    """A helper that is folded into the kernels that call it. It makes and returns no array."""
    return _compiled(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def _compiled(function: Kernel, **options: Any) -> Kernel:
    kernel = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with contextlib.suppress(AttributeError):  # not public, and it only saves time
        typed = kernel.get_call_template
        # Else Numba compiles a helper again for each constant that it is called with.
        kernel.get_call_template = lambda kinds, named: typed(tuple(map(unliteral, kinds)), named)
    return cast(Kernel, kernel)


def _cached(function: Kernel, kernel: Kernel) -> Kernel:
    with contextlib.suppress(Exception):  # no folder can be written, or Numba changed: just compile
        cast(Any, kernel)._cache = KernelCache(function)
    return kernel


@functools.partial(_compiled, no_cpython_wrapper=True)
def filled(count: int, value: Any) -> Values:
    """For kernels, a flat array of the value's type. It compiles sooner than `np.full` does."""
    array = np.empty(count, type(value))
    for i in range(count):
        array[i] = value
    return array


@inline
def low_bits(count: int) -> int:
    """A word of 64 bits with so many set, or all of them."""
    return (1 << count) - 1 if count < 64 else -1
