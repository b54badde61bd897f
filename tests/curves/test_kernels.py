"""Each kernel's sums, taken through the tasks, against the brute-force definition."""

import itertools
import os
import subprocess
import sys

import brute_force as bf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from media import assert_same, blobs, histogram_of_box
from scipy import ndimage

import dask_surfcorr as sc
from dask_surfcorr._curves.kernels.pairs import add_pair_sums
from dask_surfcorr._curves.surface import (
    ON_CUBES,
    counted_offsets,
    offset_weights,
    offsets,
    solve_weights,
)
from dask_surfcorr._sample.level.histogram import Histogram, ValueCounter
from dask_surfcorr._slabs.kernels.codes import MAX_AREA, SLACK
from dask_surfcorr._slabs.kernels.lines import Lines
from dask_surfcorr._slabs.kernels.smooth import gaussian_taps, smooth_planes


@st.composite
def cases(draw, longest=150):
    """A field, a mask and options. One axis is long enough to span several words and batches."""
    sides = draw(st.lists(st.integers(2, 20), min_size=1, max_size=2))
    shape = draw(st.permutations([*sides, draw(st.integers(4, longest))]))
    seed = draw(st.integers(0, 999))
    field = blobs(shape, seed, draw(st.sampled_from([0.1, 1.5]))).astype(float)
    valid = blobs(shape, seed + 1, 4) < draw(st.sampled_from([9, 1.0]))
    spacing = draw(
        st.permutations([1.0, *draw(st.sampled_from([(1.0, 1.0), (1.7, 1.0)]))][: len(shape)])
    )
    options = {
        "boundary": draw(st.sampled_from(["walls", "periodic"])),
        "r_max": draw(st.sampled_from([1, 7, 64, 65, 140] if longest > 100 else [1, 7, 20])),
        "voxel_size": spacing,
        "mask": valid,
    }
    return field, valid, options


@given(cases(), st.booleans())
def test_refined_sums(case, segmented):
    field, valid, options = case
    periodic, void = options["boundary"] == "periodic", (field <= 0) & valid
    if segmented:
        result = sc.correlate(field <= 0, **options)
    else:
        result = sc.correlate(field, level=0, void="below", **options)
    sums, core = result._sums.pooled(), bf.inner(valid, periodic)
    area = bf.area(field <= 0, options["voxel_size"], valid, periodic) * core
    for axis in range(field.ndim):
        lags = len(result.along(axis).r) - 1
        expected = bf.pair_tables(area, void, core, valid, axis, lags, periodic)
        np.testing.assert_array_equal(sums[f"pairs{axis}"], expected)
        assert sums[f"area{axis}"] == area.sum()
    counted = counted_offsets(options["voxel_size"])
    expected = [bf.offset_counts(void, valid, d, periodic) for d in offsets(field.ndim)[counted]]
    np.testing.assert_array_equal(sums["offsets"].T[counted], expected)


@given(cases(longest=30), st.sampled_from([2, 100]))
def test_paper_sums(case, max_weight):
    field, valid, options = case
    result = sc.correlate(
        field, level=0, void="below", method="paper", max_weight=max_weight, **options
    )
    sums, periodic = result._sums.pooled(), options["boundary"] == "periodic"
    for axis in range(field.ndim):
        lags = len(result.along(axis).r) - 1
        fss, fsv, total = bf.paper_sums(
            field, valid, axis, options["voxel_size"], lags, periodic, max_weight
        )
        np.testing.assert_allclose(sums[f"pairs{axis}"][0, :2], [fss, fsv], rtol=1e-10)
        assert sums[f"area{axis}"] == pytest.approx(total, rel=1e-10)


def test_narrow_accumulators_do_not_overflow_on_the_densest_interface():
    void = np.indices((5, 5, 3000)).sum(0) % 2 == 0
    valid = np.ones_like(void)
    core = bf.inner(valid, False)
    sums = sc.correlate(void, r_max=70)._sums.pooled()
    expected = bf.pair_tables(
        bf.area(void, (1, 1, 1), valid, False) * core, void, core, valid, 2, 70, False
    )
    np.testing.assert_array_equal(sums["pairs2"], expected)


def test_nor_do_they_on_very_long_lines():
    count, length, lags = 8, 70_000, np.arange(4)
    sites = 2 * MAX_AREA + np.arange(count * length + SLACK, dtype=np.uint8) % 2
    sums, counts = np.zeros((2, 3, len(lags)))
    add_pair_sums(sites, Lines(0, length, length, 1, count, length, 1, 0), sums, counts, True)
    np.testing.assert_array_equal(sums[0, 1:], MAX_AREA**2 * count * (length - lags[1:]))
    np.testing.assert_array_equal(sums[1], MAX_AREA * count * (length - lags))


def test_the_kept_weights_for_cubes_are_the_solvers():
    kinds = tuple(tuple((1.0, step) for step in kind) for kind in ON_CUBES)
    assert list(ON_CUBES.values()) == pytest.approx(solve_weights(kinds), abs=1e-6)


@pytest.mark.parametrize(
    ("spacing", "worst"), [((1, 1, 1), 0.028), ((2, 1, 1), 0.043), ((1, 1), 0.015)]
)
def test_the_weights_give_the_area_of_any_plane(spacing, worst):
    steps = offsets(len(spacing)) * spacing
    usable = np.isin(range(len(steps)), counted_offsets(spacing))
    normals = np.random.default_rng(0).normal(size=(5000, len(spacing)))
    normals = np.vstack([normals, np.eye(len(spacing))])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    error = abs(abs(normals @ steps.T) @ offset_weights(spacing, usable) - 1).max()
    print(f"worst error on a plane {error:.2%}")
    assert error < worst


@pytest.mark.parametrize(
    ("spacing", "worst"), [((1, 1, 1), 0.05), ((2, 1, 1), 0.09), ((1, 1), 0.04)]
)
def test_the_voxels_areas_favour_no_tilt(spacing, worst):
    """Of one plane through a ball, whose true area is the same at any tilt."""
    x = (np.moveaxis(np.indices((100,) * len(spacing)), 0, -1) - 49.37) * spacing
    window = np.maximum(0, 1 - (x**2).sum(-1) / 45**2)
    normals = np.random.default_rng(0).normal(size=(12, len(spacing)))
    normals = np.vstack([normals, np.eye(len(spacing)), np.ones(len(spacing))])
    areas = np.array([(bf.area(x @ n > 0, spacing) * window).sum() for n in normals])
    assert abs(areas / areas.mean() - 1).max() < worst


def test_census():
    void, valid = blobs((32, 48, 160)) < 0, blobs((32, 48, 160), 1) < 1
    census = sc.correlate(void, mask=valid, r_max=4, task_memory="2MB")._sums.totals["census"]
    expected = np.reshape([void & valid, valid], (2, 16, 2, 16, 3, 16, 10)).sum((2, 4, 6))
    np.testing.assert_array_equal(census, expected)


def flat(array):
    return np.pad(array.ravel(), (0, SLACK))


@pytest.mark.parametrize("repeats", [[1] * 20, [10, 10], [1, 18, 1]])
def test_smoothing_is_a_gaussian_mean_over_the_sample(repeats):
    values = blobs((20, 21, 22), length=0.1)
    valid = np.repeat(blobs((20, 21, 22), 1)[:: 20 // len(repeats)][: len(repeats)] < 1, repeats, 0)
    sigmas = 0.7, 1.0, 1.4
    out, outside = np.zeros(values.size + SLACK, np.float32), flat((~valid).view(np.uint8))
    taps = tuple(map(gaussian_taps, sigmas))
    smooth_planes(flat(np.where(valid, values, np.nan)), outside, (3, 17), (462, 22, 1), taps, out)
    total, weight = (ndimage.gaussian_filter(1.0 * a, sigmas) for a in (values * valid, valid))
    middle = np.s_[3:-3, 4:-4, 6:-6]
    error = abs(out[:-SLACK].reshape(values.shape) - total / weight)[middle][valid[middle]]
    assert error.max() < 2e-3


@given(st.integers(0, 99), st.sampled_from([1e-9, 1, 1e12]), st.integers(1, 19))
def test_histograms_add_to_that_of_the_whole(seed, scale, cut):
    rng = np.random.default_rng(seed)
    values = np.sort(scale * (rng.standard_normal((20, 30, 30)) + seed % 5), axis=0)
    outside = (rng.random(values.shape) < 0.2).view(np.uint8)
    whole = histogram_of_box(values, outside)
    parts = histogram_of_box(values[:cut], outside[:cut]) + histogram_of_box(
        values[cut:], outside[cut:]
    )
    for name in ("count", "least", "greatest"):
        np.testing.assert_array_equal(getattr(parts, name), getattr(whole, name))
    inside = np.sort(values[outside == 0])
    np.testing.assert_array_equal(
        np.cumsum(whole.count), np.searchsorted(inside, whole.greatest, "right")
    )


@given(
    st.integers(0, 99), st.lists(st.sampled_from([0.01, 1, 1.05, 3, 1e9]), min_size=3, max_size=5)
)
def test_boxes_that_share_bins_count_as_they_do_apart(seed, spreads):
    rng, counter = np.random.default_rng(seed), ValueCounter()
    boxes = [(spread * rng.uniform(-1, 2, (30, 30, 30))).astype("f4") for spread in spreads]
    outside = np.zeros((30, 30, 30), np.uint8)
    for box in boxes:
        counter.add(box, outside)
    apart = sum((histogram_of_box(box, outside) for box in boxes), Histogram())
    found, values = counter.histogram(void=0), np.sort(boxes, axis=None).astype(float)
    for name in ("count", "least", "greatest"):
        np.testing.assert_array_equal(getattr(found, name), getattr(apart, name))
    np.testing.assert_array_equal(
        np.cumsum(found.count), np.searchsorted(values, found.greatest, "right")
    )


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2"])
def test_narrow_integers_are_counted_one_by_one(dtype):
    rng, ends = np.random.default_rng(0), np.iinfo(dtype)
    values = rng.integers(ends.min, ends.max, (9, 20, 30), dtype, endpoint=True)
    values[0, 0, :2], outside = (ends.min, ends.max), rng.random(values.shape) < 0.2
    found = histogram_of_box(values, outside.view(np.uint8))
    expected = np.unique(values[~outside], return_counts=True)
    np.testing.assert_array_equal([found.least, found.count], expected)


@pytest.mark.parametrize("boundary", ["walls", "periodic"])
def test_extras(boundary):
    field, valid = blobs((12, 14, 40)), blobs((12, 14, 40), 1, 4) < 1.2
    periodic, void, lags = boundary == "periodic", (field <= 0) & valid, 9
    extras = ["fssv", "fsvv", "lineal_path", "chord_length"]
    result = sc.correlate(field <= 0, mask=valid, r_max=lags, boundary=boundary, extras=extras)
    core = bf.inner(valid, periodic)
    area = bf.area(field <= 0, (1, 1, 1), valid, periodic) * core
    area *= result.specific_surface * core.sum() / area.sum()

    def mean_product(*factors):
        """Each factor is a lag, an array, and where that array is known."""
        means = []
        for step in np.eye(3, dtype=int):
            product, known = (
                np.prod([bf.moved(f[i], f[0] * step, periodic) for f in factors], axis=0)
                for i in (1, 2)
            )
            means.append(product.sum() / known.sum())
        return np.array(means)

    for i, j in itertools.product((1, 4, lags), (0, 1, 6, lags)):
        first, third = (0, area, core), (j, void, valid)
        fssv, fsvv = (
            mean_product(first, (i, area, core), third),
            mean_product(first, (i, void, valid), third),
        )
        assert result.extras["fssv"][i, j] == pytest.approx(fssv.mean(), rel=1e-12)
        assert result.extras["fsvv"][i, j] == pytest.approx(fsvv.mean(), rel=1e-12)
    solid = valid & ~void
    for n in range(lags + 1):
        path = mean_product(*((k, void, valid) for k in range(n + 1)))
        assert result.extras["lineal_path"][n] == pytest.approx(path.mean(), rel=1e-12)
    for n in range(1, lags):
        run = [(k + 1, void, valid) for k in range(n)]
        chords = mean_product((0, solid, valid), *run, (n + 1, solid, valid))
        density = chords / mean_product((0, solid, valid), run[0])
        assert result.extras["chord_length"][n] == pytest.approx(density.mean(), rel=1e-12)


def _in_new_process(folder, **environment):
    script = (
        "import numpy as np, dask_surfcorr as sc;"
        "sc.correlate(np.load('field.npy'), level=0, void='below').save('out.nc')"
    )
    subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=os.environ | environment, check=True
    )
    return sc.load_result(folder / "out.nc")


def test_a_cpu_without_extensions_gives_the_same_bits(tmp_path):
    field = blobs((40, 70, 90))
    np.save(tmp_path / "field.npy", field)
    plain = _in_new_process(tmp_path, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    assert_same(plain, sc.correlate(field, level=0, void="below"), rtol=0)


def test_a_damaged_or_unwritable_cache_only_costs_a_compilation(tmp_path):
    script = (
        "import numpy as np; from dask_surfcorr._sample.level.kernels import value_range;"
        "print(value_range(np.arange(8.).reshape(2, 2, 2), np.zeros((2, 2, 2), 'u1')))"
    )

    def run(**environment):
        done = subprocess.run(
            [sys.executable, "-c", script],
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )
        assert done.stdout == "(0.0, 7.0)\n", done.stderr

    run(NUMBA_CACHE_DIR=str(tmp_path))
    for pattern in ("*.nbc", "*.nbi"):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(file.read_bytes()[:40])
        run(NUMBA_CACHE_DIR=str(tmp_path))
    run(NUMBA_CACHE_DIR="/dev/null/cache", NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator")
