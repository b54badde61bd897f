"""`line_step`: which lines it takes, their sums, and what that does to the answer."""

import itertools
import math

import brute_force as bf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from media import Tiled, assert_same, blobs, spheres

import dask_surfcorr as sc
from dask_surfcorr._core.arrays import boxes_between
from dask_surfcorr._core.vectors import shortest, vector_suffix
from dask_surfcorr._result.methods import methods_paragraph
from dask_surfcorr._sample.arguments import with_defaults
from dask_surfcorr._sample.opening import open_sample
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.lines import comb_for

CURVES = ("fss", "fsv", "s2")


def recipe_of(shape, **options):
    return open_sample(np.zeros(shape, bool), with_defaults(options)).recipe


def picked_in(recipe, vector, block, box):
    comb = comb_for(recipe, on_three_axes(vector, 0), block, box, (0, 1, 2))
    places = np.indices([side.stop - side.start for side in box])
    return (np.tensordot(comb.weights, places, 1) + comb.offset) % comb.period < comb.kept


def picked(recipe, vector):
    """The voxels at which the pairs along a vector start."""
    marks = np.zeros(recipe.shape, bool)
    for block, box in enumerate(boxes_between(recipe.blocks)):
        marks[box] = picked_in(recipe, vector, block, box)
    return marks.reshape(recipe.options.shape)


@given(st.lists(st.integers(-4, 4), min_size=3, max_size=3).filter(any), st.integers(2, 5))
def test_whole_lines_are_taken_and_one_in_so_many(vector, step):
    vector, period = shortest(vector), step**2 + 1
    recipe = recipe_of((64,) * 3, line_step=step)
    marks = picked_in(recipe, vector, 3, (slice(5, 5 + period),) * 3)
    np.testing.assert_array_equal(marks, bf.moved(marks, vector, periodic=True))
    assert marks.sum() == period**2


@pytest.mark.parametrize("step", [2, 3, 4, 8])
def test_neighbouring_lines_are_a_step_apart(step):
    box = slice(0, 1), slice(0, 40), slice(0, 40)
    places = np.argwhere(picked_in(recipe_of((64,) * 3, line_step=step), (1, 0, 0), 0, box))
    squares = ((places[:, None] - places) ** 2).sum(-1)
    assert squares[squares > 0].min() == step**2 + 1
    box = slice(0, 200), slice(0, 1), slice(0, 1)
    rows = np.flatnonzero(picked_in(recipe_of((200, 200), line_step=step), (0, 1), 0, box))
    assert set(np.diff(rows)) == {step, step + 1}


@pytest.mark.parametrize(
    ("shape", "step", "vector", "boundary"),
    [
        ((23, 40, 70), 2, (1, -1, 0), "walls"),
        ((70, 23, 40), 4, (1, 2, -1), "periodic"),
        ((40, 70, 23), 3, (0, 2, 1), "walls"),
        ((90, 150), 3, (1, -2), "walls"),
        ((150, 90), 4, (1, 1), "periodic"),
    ],
)
def test_the_sums_are_those_of_the_picked_lines(shape, step, vector, boundary):
    field, valid, periodic = blobs(shape), blobs(shape, 1, 4) < 1, boundary == "periodic"
    options = {"r_max": 12, "line_step": step, "directions": [vector], "boundary": boundary}
    result = sc.correlate(field <= 0, mask=valid, **options)
    sums, recipe = result._sums.pooled(), recipe_of(shape, **options)
    void, core = (field <= 0) & valid, bf.inner(valid, periodic)
    area = bf.area(field <= 0, (1,) * len(shape), valid, periodic) * core
    axes = {str(axis): bf.unit(len(shape), axis) for axis in range(len(shape))}
    for name, move in (axes | {vector_suffix(vector): np.array(vector)}).items():
        first, found = picked(recipe, tuple(move.tolist())), sums[f"pairs{name}"]
        for (kind, (a, b)), lag in itertools.product(
            enumerate([(area, void), (core, valid)]), range(1, found.shape[-1])
        ):
            here = 1.0 * a[first], 1.0 * b[first]
            there = [bf.moved(each, lag * move, periodic)[first] for each in (a, b)]
            mixed = here[0] @ there[1] + here[1] @ there[0]
            assert list(found[kind, :, lag]) == [here[0] @ there[0], mixed, here[1] @ there[1]]


@pytest.mark.parametrize(
    "options",
    [{"extras": ["chord_length", "fssv"]}, {"method": "paper"}, {"directions": "lattice"}],
)
def test_the_split_does_not_matter(options):
    field = blobs((70, 90, 110), length=2)
    options = {"level": 0, "void": "below", "r_max": 10, "line_step": 3} | options
    whole = sc.correlate(field, **options)
    for chunks, memory in (((16, 16, 16), "4MB"), ((70, 90, 1), "6MB"), ((70, 1, 110), "6MB")):
        source = Tiled(field, chunks=chunks)
        assert sc.plan(source, task_memory=memory, **options).tasks > 1
        parts = sc.correlate(source, task_memory=memory, **options)
        assert_same(parts, whole)
        for name, values in whole.extras.items():
            np.testing.assert_allclose(parts.extras[name], values, 1e-9)


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_the_curves_stay_near_those_of_every_line(method):
    depth = spheres(256, 8, grey=True)
    options = {"level": 0, "void": "below", "r_max": 32, "method": method}
    full, some = (sc.correlate(depth, line_step=step, **options) for step in (1, 4))
    for name in CURVES if method == "refined" else CURVES[1:]:  # the paper's Fss has a long tail
        np.testing.assert_allclose(getattr(some, name), getattr(full, name), 0.02)
    assert some.specific_surface == pytest.approx(
        full.specific_surface, 1e-12 if method == "refined" else 0.01
    )
    assert some.blocks.voxels.sum() == pytest.approx(256**3, 0.01)
    assert "4 voxels apart" in methods_paragraph(some)


def test_the_errors_match_the_scatter_when_the_lines_make_most_of_it():
    found = [
        sc.correlate(spheres(64, 3, seed), void=0, r_max=8, line_step=8, boundary="periodic")
        for seed in range(60)
    ]
    for name in ("porosity", "specific_surface", *CURVES):
        values = np.array([np.atleast_1d(getattr(each, name))[-1] for each in found])
        errors = np.array([np.atleast_1d(each.stderr(name))[-1] for each in found])
        assert 0.75 < np.sqrt(np.mean(errors**2)) / values.std(ddof=1) < 1.35, name


def ball_in_a_cell(period, ndim):
    places = np.indices((period,) * ndim) - 0.45 * period
    return (places**2).sum(0) > (0.36 * period) ** 2


@pytest.mark.parametrize(
    ("cell", "step"),
    [
        (ball_in_a_cell(8, 3), 4),
        (ball_in_a_cell(16, 3), 4),
        (ball_in_a_cell(20, 2), 4),
        (ball_in_a_cell(12, 3), 3),
        (ball_in_a_cell(10, 3), 2),  # a multiple of the turned lattice's period, too
        (ball_in_a_cell(68, 3), 4),
        (np.broadcast_to((np.arange(8) < 3)[:, None], (8, 8, 8)), 4),
        (np.broadcast_to(ball_in_a_cell(8, 2), (8, 8, 8)), 4),
    ],
)
def test_a_period_that_is_a_multiple_of_the_step_is_not_misread(cell, step):
    void = np.tile(
        cell, math.ceil((192 if cell.ndim == 3 else 2000) / len(cell)) * np.ones(cell.ndim, int)
    )
    options = {"r_max": 20, "boundary": "periodic"}
    full, some = (sc.correlate(void, line_step=n, **options) for n in (1, step))
    assert some.porosity == pytest.approx(cell.mean(), 0.005)
    assert some.specific_surface == full.specific_surface
    for name in CURVES:
        ours, true = getattr(some, name)[1:], getattr(full, name)[1:]
        assert abs(ours - true).max() < 0.015 * true.max()


def test_phases_share_their_lines():
    labels = np.digitize(blobs((96,) * 3, length=3), (-0.4, 0.4))
    full, some = (
        sc.correlate_phases(labels, {"a": 0, "b": 1, "c": 2}, r_max=8, line_step=n) for n in (1, 3)
    )
    assert sum(some[name].porosity for name in "abc") == pytest.approx(1, abs=1e-12)
    assert some.area("a", "b") == full.area("a", "b")
    np.testing.assert_allclose(some.s2("a", "c"), full.s2("a", "c"), atol=0.002)


def test_a_checkpoint_does_not_mix_steps(tmp_path):
    void = blobs((40, 40, 40)) < 0
    sc.correlate(void, line_step=2, checkpoint=tmp_path)
    with pytest.raises(sc.InputError, match="line_step"):
        sc.correlate(void, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"line_step": 0}, "line_step"),
        ({"line_step": 2.5}, "line_step"),
        ({"line_step": 10**30}, "at most 9"),
        ({"line_step": 2, "directions": "all"}, "directions='lattice'"),
    ],
)
def test_a_step_that_cannot_work_is_refused(options, remedy):
    with pytest.raises(sc.InputError, match=remedy):
        sc.correlate(np.zeros((40, 40, 90), bool), **options)


def test_a_plan_suggests_a_step_only_where_it_pays():
    def plan(side, **options):
        return sc.plan(Tiled(np.zeros((2, 2, 2), "u1"), (side,) * 3), void=0, **options)

    assert "line_step=4 would save" in str(plan(2048))
    assert plan(2048, line_step=4).seconds < 0.8 * plan(2048).seconds
    for other in (plan(200), plan(2048, line_step=2), plan(2048, directions="all", r_max=8)):
        assert "line_step" not in str(other)
