"""Several phases, against single runs and against the definitions on whole arrays."""

import itertools

import brute_force
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from media import assert_same, blobs, histogram_of_box

import dask_surfcorr as sc
from dask_surfcorr._curves.surface import offsets
from dask_surfcorr._features.phases.passes import otsu_levels
from dask_surfcorr._slabs import schedules
from dask_surfcorr._slabs.task import Walk
from dask_surfcorr._slabs.tiling import TaskGrid, Tiling


def cells(shape, count, seed=0, length=2):
    """Each voxel has the phase whose field is greatest there."""
    return np.argmax([blobs(shape, seed + i, length) for i in range(count)], 0).astype(np.uint8)


def junction_count(labels, valid, periodic):
    """In the planes across the first of three axes, or in an image."""
    corners = itertools.product((0, 1), repeat=labels.ndim)
    inside = np.all([brute_force.moved(valid, d, periodic) for d in corners], 0)
    square = [(0, 0, 0), (0, 1, 0), (0, 1, 1), (0, 0, 1)]
    a, b, c, d = (brute_force.moved(labels, step[-labels.ndim :], periodic) for step in square)
    different = 1 + (np.diff(np.sort([a, b, c, d], 0), axis=0) > 0).sum(0)
    return ((different - 2).clip(0) * (a != c) * (b != d) * inside).sum(), inside.sum()


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
@settings(max_examples=10)
@given(
    st.lists(st.integers(8, 40), min_size=2, max_size=3), st.sampled_from([2, 3, 4, 8]), st.data()
)
def test_any_number_of_phases_in_any_split(shape, count, data):
    labels, names = cells(shape, count, data.draw(st.integers(0, 50))), list("abcdefgh"[:count])
    periodic, masked = data.draw(st.booleans()), data.draw(st.booleans())
    valid = blobs(shape, 99, 3) < (1.2 if masked else np.inf)
    options = {"boundary": "periodic" if periodic else "walls", "mask": valid, "r_max": 7}

    def any_layout(sample, axes, memory, threads):
        orders = [(0, 1, 2), (2, 1, 0)] if labels.ndim == 2 else [(0, 1, 2), (1, 0, 2), (2, 0, 1)]
        passes = []
        for some in [(axis,) for axis in axes] if data.draw(st.booleans()) else [axes]:
            cuts = [data.draw(st.integers(0, n)) for n in sample.recipe.shape]
            edges = tuple(
                tuple(sorted({0, c, n})) for c, n in zip(cuts, sample.recipe.shape, strict=True)
            )
            slab = data.draw(st.integers(2, 9))
            passes.append(
                TaskGrid(edges, (Walk(data.draw(st.sampled_from(orders)), some, slab, slab, 4),))
            )
        return Tiling(tuple(passes))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedules, "plan_tiling", any_layout)
        found = sc.correlate_phases(labels, dict(zip(names, range(count), strict=True)), **options)
    i, j = sorted(data.draw(st.permutations(range(count)))[:2])
    one, other = (labels == i) & valid, (labels == j) & valid
    if one.any():
        assert_same(found[names[i]], sc.correlate(labels, void=i, **options), rtol=0)

    def along_axes(first, second):
        rows = (brute_force.products(first, second, a, 7, periodic) for a in range(labels.ndim))
        return np.array(list(rows))

    with np.errstate(invalid="ignore"):
        cross = (along_axes(one, other) + along_axes(other, one)) / 2 / along_axes(valid, valid)
        np.testing.assert_allclose(found.s2(names[i], names[j]), np.nanmean(cross, 0), atol=1e-14)
        inner, ones = brute_force.inner(valid, periodic), (1,) * labels.ndim
        of_one, of_other = (brute_force.area(x, ones, valid, periodic) for x in (one, other))
        if (area := (of_other * one + of_one * other) * inner).any():
            area *= found.area(names[i], names[j]) * inner.sum() / area.sum()
            fss = np.nanmean(along_axes(area, area) / along_axes(inner, inner), 0)
            np.testing.assert_allclose(found.fss(names[j], names[i])[1:], fss[1:], rtol=1e-10)

    changes = found._contacts.sums.pooled()["changes"][i, j]
    for number in np.flatnonzero(found[names[0]]._provenance.offset_weights)[::7]:
        step = offsets(labels.ndim)[number]
        ahead = brute_force.moved(labels, step, periodic)
        between = ((labels == i) & (ahead == j)) | ((labels == j) & (ahead == i))
        weight = (
            4
            - 1 * brute_force.moved(valid, -step, periodic)
            - brute_force.moved(valid, 2 * step, periodic)
        )
        assert (
            changes[number]
            == (weight * between * valid * brute_force.moved(valid, step, periodic)).sum()
        )
    counts = found._junctions.pooled()["junctions"]
    whole = sc.correlate_phases(labels, dict(zip(names, range(count), strict=True)), **options)
    assert found._junctions.pooled()["traced"][0] == whole._junctions.pooled()["traced"][0]
    assert (counts[0], counts[-1]) == junction_count(labels, valid, periodic)


def test_two_phases_have_the_interface_of_a_plain_run():
    labels = cells((40, 40, 40), 2)
    found, plain = sc.correlate_phases(labels, {"a": 0, "b": 1}), sc.correlate(labels, void=0)
    assert found.area("a", "b") == pytest.approx(plain.specific_surface, rel=1e-12)
    assert found.stderr("area", "a", "b") == pytest.approx(plain.stderr("specific_surface"))
    np.testing.assert_allclose(found.fss("a", "b"), plain.fss, rtol=1e-12)
    np.testing.assert_allclose(found.stderr("fss", "a", "b"), plain.stderr("fss"), rtol=0.05)
    assert found.triple_line_density == 0


@pytest.mark.parametrize("directions", ["lattice", "all"])
def test_in_other_directions(directions):
    labels, options = cells((30, 26, 34), 3), {"directions": directions, "r_max": 6}
    options |= {"voxel_size": (1.2, 1, 1), "extras": "lineal_path"}
    found = sc.correlate_phases(labels, {"a": 0, "b": 1, "c": 2}, **options)
    a, b, both = (sc.correlate(labels, void=void, **options) for void in (0, 1, [0, 1]))
    assert_same(found["b"], b, rtol=1e-12)
    np.testing.assert_array_equal(found["a"].extras["lineal_path"], a.extras["lineal_path"])
    np.testing.assert_allclose(found.s2("a", "b"), (both.s2 - a.s2 - b.s2) / 2, atol=1e-14)
    assert (found.stderr("fss", "a", "c")[1:] > 0).all()


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_grey_levels_give_what_their_labels_do(dtype):
    grey = np.rint(blobs((30, 30, 30), length=2.5) * 8 + 100).astype(dtype)
    labels, names = np.digitize(grey, [96, 105], right=True), ["dark", "mid", "bright"]
    found = sc.correlate_phases(grey, names, levels=[96, 105])
    expected = sc.correlate_phases(labels, {"bright": 2, "dark": 0, "mid": 1})
    for name in names:
        assert_same(found[name], expected[name], rtol=0)
    assert found.area("dark", "mid") == pytest.approx(expected.area("mid", "dark"), rel=1e-12)
    assert (found.levels, found["dark"].level, found["mid"].level) == ((96, 105), 96, None)


@given(st.integers(0, 99), st.integers(2, 4))
def test_otsus_levels_are_the_best_of_all(seed, classes):
    values = np.random.default_rng(seed).gamma(3, 2, 400).clip(0, 15).astype(np.uint8)

    def within(levels):
        places = np.digitize(values, levels, right=True)
        return sum(values[places == k].var() * (places == k).sum() for k in np.unique(places))

    histogram = histogram_of_box(values.reshape(1, 1, -1), np.zeros((1, 1, 400), np.uint8))
    best = min(map(within, itertools.combinations(np.unique(values)[:-1], classes - 1)))
    assert within(otsu_levels(histogram, classes)) == pytest.approx(best)


def test_otsu_finds_three_noisy_phases():
    labels = cells((48, 48, 48), 3, length=4)
    noise = np.random.default_rng(0).normal(0, 0.03, labels.shape)
    grey = (np.array([0.1, 0.45, 1.0])[labels] + noise).astype(np.float32)
    found = sc.correlate_phases(grey, ["a", "b", "c"], levels="otsu")
    assert [found.fraction(name) for name in found] == pytest.approx(
        np.bincount(labels.ravel()) / labels.size
    )
