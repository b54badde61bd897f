"""Every direction's sums, against their definitions on whole arrays."""

import itertools
from unittest import mock

import brute_force
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from media import blobs

import dask_surfcorr as sc
from dask_surfcorr._slabs import schedules
from dask_surfcorr._slabs.task import Walk
from dask_surfcorr._slabs.tiling import TaskGrid, Tiling


@st.composite
def samples(draw, longest=26):
    shape = tuple(draw(st.lists(st.integers(5, longest), min_size=2, max_size=3)))
    void = blobs(shape, draw(st.integers(0, 99))) < 0
    sizes = draw(st.sampled_from([(1, 1, 1), (2, 1, 1), (1, 1, 1.3)]))[-len(shape) :]
    options = {"voxel_size": sizes, "boundary": draw(st.sampled_from(["walls", "periodic"]))}
    return void, options | ({"mask": blobs(shape, 1, 3) < 1.2} if draw(st.booleans()) else {})


def in_any_split(data, void, **options):
    def any_layout(sample, axes, memory, threads):
        sides = [
            (n, data.draw(st.sets(st.integers(0, n), max_size=2))) for n in sample.recipe.shape
        ]
        slab, extra, layer = (data.draw(st.integers(1, 9)) for _ in range(3))
        edges = tuple(tuple(sorted({0, n, *cuts})) for n, cuts in sides)
        return Tiling((TaskGrid(edges, (Walk((0, 1, 2), axes, slab, slab + extra - 1, layer),)),))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedules, "plan_tiling", any_layout)
        return sc.correlate(void, **options)


class Reference:
    def __init__(self, void, options, surface):
        self.periodic = options["boundary"] == "periodic"
        self.valid = options.get("mask", np.ones(void.shape, bool))
        self.void, self.inner = void & self.valid, brute_force.inner(self.valid, self.periodic)
        area = brute_force.area(self.void, options["voxel_size"], self.valid, self.periodic)
        area = area * self.inner
        self.area = area * (surface * self.inner.sum() / area.sum() if area.any() else 0)

    def total(self, first, second, lag):
        return (1.0 * first * brute_force.moved(second, lag, self.periodic)).sum()

    def at(self, lag, senses=(1,)):
        def mean(first, second, first_known, second_known, lags):
            count = sum(self.total(first_known, second_known, each) for each in lags)
            return (
                sum(self.total(first, second, each) for each in lags) / count if count else np.nan
            )

        area, void, inner, valid = self.area, self.void, self.inner, self.valid
        return (
            mean(area, area, inner, inner, [lag]) if any(lag) else np.nan,
            mean(area, void, inner, valid, [np.multiply(lag, sense) for sense in senses]),
            mean(void, void, valid, valid, [lag]),
        )

    def check(self, along, vector):
        expected = [self.at(np.multiply(vector, n), (1, -1)) for n in range(len(along.r))]
        found = np.transpose([along.fss, along.fsv, along.s2])
        np.testing.assert_allclose(found, expected, rtol=1e-10, err_msg=str(vector))


@settings(max_examples=14)
@given(samples(), st.data())
def test_lines_along_any_vectors(sample, data):
    void, options = sample
    moves = st.lists(st.integers(-3, 3), min_size=void.ndim, max_size=void.ndim)
    vectors = data.draw(st.lists(moves.filter(any), min_size=1, max_size=3))
    r_max = data.draw(st.integers(8, 30))
    result = in_any_split(data, void, directions=vectors, r_max=r_max, **options)
    reference = Reference(void, options, result.specific_surface)
    for vector in vectors:
        along = result.along(vector)
        step = np.linalg.norm(np.multiply(vector, options["voxel_size"]))
        np.testing.assert_allclose(along.r, step * np.arange(len(along.r)))
        assert along.r[-1] > r_max - step
        reference.check(along, vector)


@pytest.mark.parametrize("boundary", ["walls", "periodic"])
def test_lines_longer_than_the_kernels_vectors(boundary):
    void, options = blobs((700, 450), length=4) < 0, {"boundary": boundary, "voxel_size": (1, 1)}
    result = sc.correlate(void, directions="lattice", r_max=100, **options)
    reference = Reference(void, options, result.specific_surface)
    for vector, lag in itertools.product([(1, 1), (1, -1)], [1, 63, 64, 65, 71]):
        along = result.along(vector)
        expected = reference.at(np.multiply(vector, lag), (1, -1))
        assert (along.fss[lag], along.fsv[lag], along.s2[lag]) == pytest.approx(expected, rel=1e-10)


@settings(max_examples=10)
@given(samples(), st.data())
def test_every_lag_vector(sample, data):
    void, options = sample
    r_max = data.draw(st.integers(2, 9))
    result = in_any_split(data, void, directions="all", r_max=r_max, **options)
    reference, vector = Reference(void, options, result.specific_surface), result.vector
    found = np.stack([vector[name].values for name in ("fss", "fsv", "s2")], -1)
    places = list(np.ndindex(found.shape[:-1]))
    for index in np.random.default_rng(0).permutation(places)[:80]:
        lag = index - np.array(found.shape[:-1]) // 2
        within = np.linalg.norm(lag * options["voxel_size"]) <= r_max + 1e-9
        expected = reference.at(lag) if within else [np.nan] * 3
        np.testing.assert_allclose(found[tuple(index)], expected, rtol=1e-10, err_msg=str(lag))
    if r_max > 2:
        reference.check(result.along((1, -1, 0)[: void.ndim]), (1, -1, 0)[: void.ndim])
    whole = sc.correlate(void, directions="all", r_max=r_max, **options)
    for name in ("fss", "fsv", "s2"):
        np.testing.assert_array_equal(getattr(result, name), getattr(whole, name))
        np.testing.assert_allclose(result.stderr(name), whole.stderr(name), rtol=1e-6, atol=1e-14)


def test_all_agrees_with_axes_in_blocks_deeper_than_one_transform():
    void = blobs((400, 300), length=3) < 0
    axes, every = (sc.correlate(void, r_max=20, directions=d) for d in ("axes", "all"))
    for axis, name in enumerate(["lag0", "lag1"]):
        line = every.vector.sel({"lag0": 0, "lag1": 0} | {name: slice(None)})
        np.testing.assert_allclose(line.s2[20:], axes.along(axis).s2, rtol=1e-12)
        np.testing.assert_allclose(line.fss[20:], axes.along(axis).fss, rtol=1e-12)


@settings(max_examples=8)
@given(samples(longest=14), st.data())
def test_chords_and_lineal_path_by_direction(sample, data):
    void, options = sample
    vector = np.array(
        data.draw(st.sampled_from([(1, 1, -1), (0, 1, -1), (1, -2, 1)]))[-void.ndim :]
    )
    extras = ["lineal_path", "chord_length"]
    with mock.patch("dask_surfcorr._features.chords._reweighting", return_value=1.0):
        result = in_any_split(data, void, directions=[vector], extras=extras, r_max=12, **options)
    along, reference = result.along(vector), Reference(void, options, 1)

    def moved(array, steps):
        return brute_force.moved(array, steps * vector, reference.periodic)

    solid, rates = reference.valid & ~void, []
    in_void, inside, chord = reference.void, reference.valid, solid
    with np.errstate(invalid="ignore"):
        for lag in range(len(along.r)):
            in_void, inside = (
                in_void & moved(reference.void, lag),
                inside & moved(reference.valid, lag),
            )
            expected = in_void.sum() / inside.sum()
            assert along.extras["lineal_path"][lag] == pytest.approx(expected, nan_ok=True)
            if lag:  # a chord of lag - 1 voxels ends here; all chords start at lag 1
                ends = chord & moved(reference.void if lag == 1 else solid, lag)
                rates.append(ends.sum() / inside.sum())
                chord = chord & moved(reference.void, lag)
        density = np.divide(rates[1:], rates[0]) / along.r[1]
    np.testing.assert_allclose(along.extras["chord_length"][1:-1], density)
