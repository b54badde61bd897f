"""Runs kernels with a guard page beside every array: `python guarded.py LIBRARY JOB`.

A read or write past an array ends the process with SIGSEGV.
"""

import ctypes
import faulthandler
import importlib
import itertools
import os
import pkgutil
import resource
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import llvmlite.binding
import numba
import numpy as np
from numba.core.runtime import _nrt_python

import dask_surfcorr as sc
from dask_surfcorr._curves.kernels.offsets import add_offset_counts
from dask_surfcorr._curves.kernels.pairs import add_pair_sums
from dask_surfcorr._features.chords.kernels import add_run_counts
from dask_surfcorr._features.places.kernels import add_census
from dask_surfcorr._jit import lanes
from dask_surfcorr._slabs.kernels.area import face_table, sites_from_phases
from dask_surfcorr._slabs.kernels.codes import OUTSIDE_SITE, REACH, RIM_SITE, SLACK
from dask_surfcorr._slabs.kernels.lines import Lines

NUMPY_DEFAULT_HANDLER = 306  # its place in the table of NumPy's C API
# On both sides of the widths of tiles, words, vectors and batches.
SIDES = (1, 2, 3, 7, 15, 16, 17, 25, 26, 27, 31, 32, 33, 63, 64, 65, 97, 127, 128, 129)
OPTIONS = (
    {},
    {"boundary": "periodic"},
    {"mask": "cylinder"},
    {"voxel_size": (2, 1, 1.5)},
    {"smoothing_sigma": 0.8},
    {"method": "paper"},
    {"method": "paper", "boundary": "periodic"},
    {"level": "otsu"},
    {"r_max": 130},
    {"extras": ["lineal_path", "chord_length"]},
    {"extras": ["fssv", "fsvv"], "r_max": 9},
)


def install(path):
    """Returns the switch that says which end of a new array meets its guard page."""
    numba.njit(lambda: 0)()  # Numba registers its own allocator first
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    table = pointer_in(np._core._multiarray_umath._ARRAY_API, None)
    place = ctypes.cast(table, ctypes.POINTER(ctypes.c_void_p))[NUMPY_DEFAULT_HANDLER]
    handler = pointer_in(ctypes.py_object.from_address(place).value, b"mem_handler")
    runtime = ctypes.CFUNCTYPE(ctypes.c_void_p)(_nrt_python.c_helpers["get_api"])()
    library = ctypes.CDLL(path)
    library.install(ctypes.c_void_p(handler), ctypes.c_void_p(runtime))
    allocate = ctypes.cast(library.numba_allocate, ctypes.c_void_p).value
    llvmlite.binding.add_symbol("NRT_MemInfo_alloc_aligned", allocate)
    return ctypes.c_int.in_dll(library, "at_start")


def shapes(count, most):
    """Awkward shapes of up to `most` voxels, each with a seed."""
    fitting = [shape for shape in itertools.product(SIDES, repeat=3) if np.prod(shape) <= most]
    chosen = np.random.default_rng(0).choice(len(fitting), count, replace=False)
    return [(fitting[seed], int(seed)) for seed in chosen]


def flat(array):
    """A copy with exactly the slack that the kernels claim."""
    return np.concatenate([array.ravel(), np.zeros(SLACK, array.dtype)])


def phase_kernels(shape, seed):
    """The margin is the narrowest that the offsets allow. One row stands for a 2D image."""
    margin = (REACH, REACH * (shape[1] > 1), REACH)
    outer = tuple(n + 2 * m for n, m in zip(shape, margin, strict=True))
    strides = (outer[1] * outer[2], outer[2] * (shape[1] > 1), 1)
    phases = flat(np.random.default_rng(seed).integers(0, 2 + seed % 2, outer, np.uint8))
    start, size = REACH * strides[0], shape[0] * strides[0]
    sites = np.zeros(size + SLACK, np.uint8)
    sites_from_phases(phases, start, start + size, strides, face_table((1, 1, 1)), sites)
    offsets = np.array(list(itertools.product(*((-m, 0, m) for m in margin))))
    counts = np.zeros((5, len(offsets)))
    add_offset_counts(phases, int(np.dot(margin, strides)), shape, strides, offsets, counts)
    census = np.zeros((2, 2, 2, 2))
    add_census(phases, strides, tuple(np.array([0, n // 2, n]) for n in outer), census)
    return sites[:size], counts, census


def line_kernels(shape, seed):
    """Lines with no margin at all. Sites that alternate fill the kernels' lists to the brim."""
    random = np.random.default_rng(seed)
    codes = [(2, 3), (250, 251), (3, OUTSIDE_SITE), (0, 1, 40, 41, RIM_SITE, OUTSIDE_SITE)][
        seed % 4
    ]
    picks = np.indices(shape).sum(0) % 2 if len(codes) == 2 else random.integers(0, 6, shape)
    sites, strides = flat(np.array(codes, np.uint8)[picks]), (shape[1] * shape[2], shape[2], 1)
    found = []
    for axis, lags in itertools.product(range(3), (1, 63, 64, 65, 130)):
        sheet, side = (other for other in range(3) if other != axis)
        own = max(1, shape[axis] - int(random.integers(0, lags + 1)) * (seed % 3 > 0))
        across = shape[side], strides[side], shape[sheet], strides[sheet]
        lines = Lines(0, own, shape[axis], strides[axis], *across)
        sums, counts, runs = (
            np.zeros((3, lags + 1)),
            np.zeros((3, lags + 1)),
            np.zeros((3, lags + 2)),
        )
        add_pair_sums(sites, lines, sums, counts, True)
        add_run_counts(sites, lines, runs, np.zeros(lags + 2))
        found += [sums, counts, runs]
    return np.concatenate(found, axis=None)


def whole_run(shape, seed, options):
    shape = tuple(n for n in shape if n > 1)
    options = {"level": 0.5, "void": "below"} | options
    if "voxel_size" in options:
        options["voxel_size"] = options["voxel_size"][: len(shape)]
    result = sc.correlate(np.random.default_rng(seed).random(shape, np.float32), **options)
    return [result.fss, result.fsv, result.s2, *result.extras.values()]


def phases_run(shape, seed):
    labels = np.random.default_rng(seed).integers(3, size=[n for n in shape if n > 1], dtype="u1")
    found = sc.correlate_phases(labels, {"a": 0, "b": 1, "c": 2})
    return [found.fss("a", "b"), found.s2("a", "c"), found.area("b", "c"), found["a"].fsv]


def vector_kernels_not_run():
    """A kernel has run if it was called from Python, or is named by one that has run."""
    modules = pkgutil.walk_packages(sc.__path__, "dask_surfcorr.")
    modules = [module for module in modules if not module.name.endswith("__main__")]
    values = [v for found in modules for v in vars(importlib.import_module(found.name)).values()]
    kernels = {value for value in values if numba.extending.is_jitted(value)}

    def named_by(kernel):
        return [kernel.py_func.__globals__.get(name) for name in kernel.py_func.__code__.co_names]

    run = [kernel for kernel in kernels if kernel.signatures]
    for kernel in run:
        run += [k for k in named_by(kernel) if numba.extending.is_jitted(k) and k not in run]
    unchecked = (lanes.load, lanes.store, lanes.transpose_tiles)
    return [k for k in kernels - set(run) if any(v is u for v in named_by(k) for u in unchecked)]


def at_both_ends(at_start, function, *arguments):
    print(function.__name__, *arguments, flush=True)
    at_start.value = 0
    first = function(*arguments)
    at_start.value = 1
    second, cause = function(*arguments), "memory was read before it was written"
    if "'paper'" in str(arguments):  # its weights round by the order in which tasks end
        for one, other in zip(first, second, strict=True):
            np.testing.assert_allclose(one, other, 1e-13, err_msg=cause)
    else:
        np.testing.assert_equal(second, first, cause)


def kernels(at_start):
    for case in shapes(200, 20_000):
        at_both_ends(at_start, phase_kernels, *case)
        at_both_ends(at_start, line_kernels, *case)


def runs(at_start):
    warnings.simplefilter("ignore")
    cases = [case for case in shapes(80, 30_000) if sorted(case[0])[1] > 3][: 3 * len(OPTIONS)]
    for case, options in zip(cases, OPTIONS * 3, strict=True):
        at_both_ends(at_start, whole_run, *case, options)
    for options in ({}, {"boundary": "periodic", "method": "paper"}):  # many columns and slabs
        small_tasks = options | {"task_memory": "3MB", "r_max": 17}
        at_both_ends(at_start, whole_run, (97, 65, 127), 0, small_tasks)
    for case in cases[:4]:
        at_both_ends(at_start, phases_run, *case)
        for more in (
            {"directions": "lattice"},
            {"directions": "all", "r_max": 5},
            {"map_block": 4},
        ):
            at_both_ends(at_start, whole_run, *case, more)
        for more in ({"directions": "lattice"}, {"method": "paper"}):
            at_both_ends(at_start, whole_run, (31, 33, 65), case[1], more | {"line_step": 3})
        at_both_ends(at_start, whole_run, *case, {"extras": ["pore_size", "c2", "critical_radius"]})
    assert not vector_kernels_not_run(), f"add OPTIONS that reach {vector_kernels_not_run()}"


@numba.njit
def touch(array, index, own, write):
    array = np.zeros(len(array), np.uint8) if own else array
    if write:
        lanes.store(array, index, lanes.splat(1, np.uint8, 32))
    return lanes.bits(lanes.load(array, index, 32) != 0) if not write else array.sum()


def faults(function):
    """Whether it ends a copy of this process, when it runs on a thread as tasks do."""
    if not (child := os.fork()):
        faulthandler.disable()
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        os._exit(ThreadPoolExecutor().submit(function).exception() is not None)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGSEGV), status
    return bool(status)


def overruns(at_start):
    touch(np.zeros(100, np.uint8), 0, False, False)
    for own, write in itertools.product((False, True), repeat=2):
        for at_start.value, index, is_over in ((0, 68, 0), (0, 69, 1), (1, 0, 0), (1, -1, 1)):
            case = index, own, write
            assert faults(lambda c=case: touch(np.zeros(100, np.uint8), *c)) == is_over, case

    def census(slack):
        phases, edges = np.zeros(33 + slack, np.uint8), tuple(np.array([0, n]) for n in (1, 1, 33))
        add_census(phases, (33, 0, 1), edges, np.zeros((2, 1, 1, 1)))

    at_start.value = 0
    census(SLACK)
    assert faults(lambda: census(0))


if __name__ == "__main__":
    {"kernels": kernels, "runs": runs, "overruns": overruns}[sys.argv[2]](install(sys.argv[1]))
