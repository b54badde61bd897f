"""What must hold for any combination of options. New options, extras and values join by themselves.

An option is drawn from its choices, or as a flag. Any other needs its values in `VALUES`.
"""

import contextlib
import functools
import random

import dask
import numpy as np
import pytest
from media import Tiled, blobs
from scipy import ndimage

import dask_surfcorr as sc
from dask_surfcorr._core.feature import declared_extras, declared_options, declared_values
from dask_surfcorr._study.table import results_in

CASES, SCALE = max(18, len(declared_extras()) + 1), 3.0
SHAPES = {2: (90, 76), 3: (34, 30, 38)}
VOIDS = [
    ("labels", {"void": 0}),
    ("grey", {"void": "below"}),
    ("labels", {"void": [1, 2]}),
    ("grey", {"void": "above", "level": 120}),
    ("labels", {"phases": {"a": 0, "b": 1, "c": 2}}),
    ("grey", {"void": "below", "porosity": 0.4}),
    ("labels", {"void": 0, "ignore": 2}),
    ("grey", {"void": "below", "levels": [110, "otsu"]}),
    ("grey", {"void": "below", "level": "otsu", "blur": "auto"}),
    ("grey", {"phases": ["a", "b"], "levels": "otsu"}),
]
VALUES = {
    "r_max": [1, 3, 9],
    "voxel_size": [2.0, (2.0, 1.0, 1.5), (1.0, 1.0, 3.0)],
    "max_weight": [5],
    "smoothing_sigma": [0.8],
    "blur": ["auto", 1.2],
    "target_blur": [2],
    "mask": [None, "cylinder", "array"],
    "region": [np.s_[3:, 1:-2], np.s_[:21]],
    "precision": [0.3],
    "directions": ["axes", "lattice", "all"],
    "line_step": [2],
    "map_block": [7],
    "preprocess": [np.copy],
    "seed": [5],
}
ABSURD = [
    0,
    -1,
    1e-300,
    1e9,
    1e300,
    10**30,
    np.nan,
    np.inf,
    "",
    "1e300m",
    [],
    [10**30] * 3,
    {},
    True,
]


@functools.cache
def scan(kind, ndim):
    field = blobs(SHAPES[ndim], length=3)
    if kind == "labels":
        return np.digitize(field, [0, 1]).astype("u1")
    grey = ndimage.gaussian_filter(np.where(field < 0, 70.0, 170.0), 1)
    return np.random.default_rng(0).normal(grey, 3).astype("u1")


def values_of(option):
    own = option.kind if isinstance(option.kind, tuple) else []
    return VALUES.get(option.name, [not option.default] if type(option.default) is bool else own)


def case(number):
    """Each void and each extra has its turn. A drawn option stays if it goes with the others."""
    rng, extras = random.Random(number), [None, *declared_extras()]
    ndim, (kind, void) = rng.choice([2, 3]), VOIDS[number % len(VOIDS)]
    voxels, options = scan(kind, ndim), {"voxel_size": 1.0, "unit": "um", "r_max": 5, **void}
    if ndim == 2 and rng.random() < 0.5:  # a disk in air
        voxels = np.where(np.hypot(*np.ogrid[-45:45, -38:38]) < 35, voxels, voxels.min())
    wanted = [x for x in (extras[number % len(extras)], rng.choice(extras)) if x]
    drawn = [("extras", wanted[:1]), ("extras", wanted)]
    for name, option in declared_options().items():
        own = random.Random(f"{number} {name}")  # so that a new option leaves the others' draws
        if values_of(option) and own.random() < 0.3:
            drawn.append((name, own.choice(values_of(option))))
    for name, value in drawn:
        if name == "voxel_size":
            value = np.ravel(value)[-ndim:]
        elif name == "mask" and value == "array":
            value = blobs(voxels.shape, 1, 8) < 1
        with contextlib.suppress(sc.InputError):
            sc.plan(voxels, **options | {name: value})
            options[name] = value
    return voxels, options


def measure(source, **options):
    if "phases" in options:
        return sc.correlate_phases(source, **options)
    return (sc.sweep if "levels" in options else sc.correlate)(source, **options)


def least_memory(source, options):
    memory = sc.plan(source, **options).task_memory
    with contextlib.suppress(sc.InputError):
        for _ in range(3):
            memory = sc.plan(source, task_memory=memory * 2 // 3, **options).task_memory
    return 1.2 * memory  # the blur that a run finds may need more than the plan foresaw


def assert_alike(first, second, what, rtol, scale=1.0):
    for one, other in zip(results_in(first), results_in(second), strict=True):
        rough = what != "loaded" and (one.transport is not None)  # it may be solved in blocks
        codes = (
            [x.code for x in each.warnings if not (rough and "transport" in x.code)]
            for each in (one, other)
        )
        assert next(codes) == next(codes), what
        for name, value in declared_values().items():
            assert (one._value(name) is None) == (other._value(name) is None), f"{what}: {name}"
            if one._value(name) is None:
                continue
            both = [{"value": x._value(name), **x._errors(value)} for x in (one, other)]
            if rough and what != "scaled" and value.group == "transport":
                slack = 2 * np.nan_to_num(both[1]["systematic"])
                assert np.isclose(both[1]["value"], both[0]["value"], 0, slack, True).all(), name
                continue
            size = np.nan_to_num(np.asarray(both[0]["value"], float), posinf=0)
            for kind, expected in both[0].items():
                got = np.asarray(both[1][kind], float) / scale**value.power
                slack = rtol * np.abs(size).max(initial=1e-6)
                message = f"{what}: the {kind} of {name}"
                np.testing.assert_allclose(
                    got, np.asarray(expected, float), rtol, slack, True, message
                )


@pytest.mark.parametrize("number", range(CASES))
def test_any_split_file_and_scale_gives_the_same(number, tmp_path):
    voxels, options = case(number)
    print(voxels.shape, {name: x for name, x in options.items() if np.ndim(x) < 2})
    try:
        with dask.config.set(num_workers=1):
            whole = measure(voxels, **options)
    except sc.InputError as error:
        pytest.skip(f"the data is refused: {error}")

    chunked = Tiled(voxels, chunks=(16,) * voxels.ndim)
    chosen = {"directions": results_in(whole)[0].options["directions"]}  # a plan cannot foresee it
    memory = least_memory(chunked, options | chosen)
    split = options | {"task_memory": memory, "checkpoint": tmp_path / "c"}
    for what in ("split", "resumed"):
        assert_alike(whole, measure(chunked, **split), what, 1e-6)

    saved = whole[-1] if isinstance(whole, tuple) else whole
    saved.save(tmp_path / "a.nc")
    assert_alike(saved, loaded := sc.load_result(tmp_path / "a.nc"), "loaded", 0)
    assert loaded.to_xarray().identical(saved.to_xarray())

    larger = options | {"voxel_size": SCALE * options["voxel_size"]}
    assert_alike(whole, measure(voxels, **larger), "scaled", 1e-6, SCALE)


@pytest.mark.parametrize("name", declared_options())
def test_an_absurd_value_works_or_is_refused(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    voxels = scan("grey", 2)[:24, :24]
    needs = {"preprocess_halo": {"preprocess": np.copy}, "target_blur": {"blur": 1}}.get(name, {})
    level = {} if name in ("levels", "porosity", "phases") else {"level": 120}
    options = {"void": "below", "voxel_size": "1um", "r_max": 2, **level, **needs}
    for value in ABSURD:
        print(name, repr(value))
        with contextlib.suppress(sc.InputError):
            repr(measure(voxels, **options | {name: value}))
