"""Blocks that are joined by their faces give the whole array's answer, however it is cut."""

import functools
import operator

import numpy as np
import pores_reference as reference
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from media import Tiled, blobs, codes

import dask_surfcorr as sc
from dask_surfcorr._api.correlating import open_job
from dask_surfcorr._core.arrays import even_edges
from dask_surfcorr._features.pores import passes as stages
from dask_surfcorr._features.pores.sizes import BINS_PER_VOXEL
from dask_surfcorr._slabs.lattice import on_three_axes

ALL = ["pore_size", "connectivity", "c2", "critical_radius"]


@pytest.fixture(scope="module")
def cut_at():
    """Overrules the planner's blocks and halo."""
    plan_blocks = stages.plan_blocks
    with pytest.MonkeyPatch.context() as patch:

        def cut(edges, halo):
            chosen = {"edges": on_three_axes(edges, (0, 1))}
            chosen["halo"] = on_three_axes([halo] * len(edges), 0)
            patch.setattr(stages, "plan_blocks", lambda *a: plan_blocks(*a)._replace(**chosen))

        yield cut


def assert_like_scipy(result, void, inside=None):
    inside = np.ones_like(void) if inside is None else inside
    void, periodic = void & inside, result.options["boundary"] == "periodic"
    spacing, axes, r_max = result.voxel_size, range(void.ndim), result.options["r_max"]
    connected = [reference.spanning(void, inside, a, periodic).sum() / inside.sum() for a in axes]
    np.testing.assert_allclose(result.pores.connected_porosity, connected, 1e-12)
    np.testing.assert_array_equal(result.pores.percolates, np.greater(connected, 0))
    assert ("not_percolating" in codes(result)) == (min(connected) == 0)
    closed = void & ~reference.open_to(void, inside, periodic)
    assert result.pores.closed_porosity == pytest.approx(closed.sum() / inside.sum(), 1e-12)
    assert result.pores.euler_number == reference.euler_number(void, periodic)
    if "c2" in result.extras:
        c2 = reference.c2(void, inside, spacing, r_max, periodic)
        np.testing.assert_allclose(result.extras["c2"], c2, 1e-12)
    distance = reference.distances(void, inside, spacing, periodic)
    if result.pores.critical_radius is not None:
        radii = [reference.critical_radius(distance, inside, a, periodic) for a in axes]
        np.testing.assert_allclose(result.pores.critical_radius, radii, 1e-12)
    if "pore_size" in result.extras:
        counts = result._sums.pooled()["pore_sizes"]
        last, boundary = counts.shape[1] - 1, reference.to_boundary(inside, spacing, periodic)
        own, other = (
            np.ceil(d[void] / min(spacing) * BINS_PER_VOXEL - 1e-9).clip(max=last).astype(int)
            for d in (distance, boundary)
        )
        near = (other <= own) & (other < last)
        expected = [np.bincount(bins, minlength=last + 1) for bins in (own, own[near], other[near])]
        np.testing.assert_array_equal(counts, expected)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_any_split_of_any_medium(cut_at, seed):
    rng = np.random.default_rng(seed)
    ndim = rng.choice([2, 3, 3])
    shape = tuple(rng.integers(5, 20 if ndim == 3 else 50, ndim).tolist())
    length, threshold = (0.01, (0.59, 0.31)) if rng.random() < 0.3 else (1.5, (0.5, 0.2))
    field = blobs(shape, seed, length)
    void = field < np.quantile(field, rng.choice([threshold[ndim - 2]] * 2 + [0.65, 0.97]))
    inside = blobs(shape, seed + 1, 3) < 1 if rng.random() < 0.5 else None
    if inside is not None and rng.random() < 0.5:
        inside[:2] = inside[..., -1:] = False
    cuts = [rng.choice(np.arange(1, n), rng.integers(3), replace=False).tolist() for n in shape]
    cut_at([(0, *sorted(c), n) for c, n in zip(cuts, shape, strict=True)], int(rng.integers(4)))
    result = sc.correlate(
        void,
        mask=inside,
        r_max=int(rng.choice([2, 7, 25])),
        boundary=str(rng.choice(["walls", "periodic"])),
        voxel_size=[(1, 1, 1), (2, 2, 2), (1.3, 1, 2.5)][rng.integers(3)][:ndim],
        extras=[ALL, ALL, ["c2"], ["connectivity", "pore_size"]][rng.integers(4)],
    )
    assert_like_scipy(result, void, inside)


def spiral(turns=5, width=3):
    """A square spiral channel from the top, in to the middle, and from there to the bottom."""
    side = 4 * turns * (width + 1) + width + 2
    plane, place, step = np.zeros((side, side), bool), np.array([1, 0]), np.array([0, 1])
    lengths = np.arange(side - width - 2, 0, -(width + 1)).repeat(2)
    for length in (lengths[0] + 1, *lengths):
        for _ in range(length):
            place += step
            plane[place[0] : place[0] + width, place[1] : place[1] + width] = True
        step = np.array([step[1], -step[0]])
    void = np.zeros((width + 4, side, side), bool)
    void[2:-2] = plane
    void[:2, 1 : 1 + width, 1 : 1 + width] = True
    void[-2:, place[0] : place[0] + width, place[1] : place[1] + width] = True
    return void


@pytest.mark.parametrize("parts", [(1, 2, 2), (2, 5, 3)])
@pytest.mark.parametrize(("gap", "radius"), [(3, 2), (1, 1), (0, 0)])
def test_a_spiral_that_crosses_every_block_many_times(cut_at, parts, gap, radius):
    void = spiral()
    void[:, 9 + gap : 12, 40] = False
    cut_at([even_edges(0, n, count) for n, count in zip(void.shape, parts, strict=True)], 1)
    result = sc.correlate(void, extras=ALL, r_max=12)
    assert result.pores.critical_radius.tolist() == [radius, 0, 0]
    assert_like_scipy(result, void)


def test_touching_both_sides_of_a_periodic_volume_is_not_percolating(cut_at):
    void = np.zeros((12, 12), bool)
    void[:6, 2] = void[5, 2:8] = void[5:, 7] = True  # its two ends do not meet
    cut_at([(0, 5, 12), (0, 12)], 1)
    for boundary, expected in (("walls", [True, False]), ("periodic", [False, False])):
        result = sc.correlate(void, extras="connectivity", boundary=boundary)
        assert result.pores.percolates.tolist() == expected
    void[0, 7:] = void[0, :2] = True  # now they do, after one lap along each axis
    result = sc.correlate(void, extras="connectivity", boundary="periodic")
    assert result.pores.percolates.tolist() == [True, True]


@pytest.mark.parametrize("boundary", ["walls", "periodic"])
def test_networks_add_in_any_order_and_forget_closed_faces(cut_at, boundary):
    void = blobs((24, 24, 24), 3) < -0.4
    cut_at([even_edges(0, 24, 3)] * 3, 2)
    job = open_job(void, {"extras": ALL, "boundary": boundary})
    job.run()
    tally = job.checkpoint.passes["pores"]
    work, whole = job.passes[stages.PorePass.name].work(tally.settings), tally.total.networks["0"]
    blocks = [work.function(work.context, task).networks["0"] for _, task in work.schedule.tasks()]
    assert len(whole.ports) == len(whole.links) == 0
    most = max(len(n.ports) for n in np.cumsum(blocks))
    assert most < sum(len(n.ports) for n in blocks) / 3
    rng = np.random.default_rng(0)
    for _ in range(5):
        groups = np.array_split(rng.permutation(blocks), 4)
        total = functools.reduce(operator.add, (group.sum() for group in groups))
        np.testing.assert_array_equal(total.critical, whole.critical)
        np.testing.assert_array_equal(total.spanning, whole.spanning)
        np.testing.assert_array_equal(total.sealed, whole.sealed)
        assert sorted(total.joined.tolist()) == sorted(whole.joined.tolist())


def test_the_planner_s_own_blocks_in_a_region_with_a_cylinder(monkeypatch):
    from dask_surfcorr._features.pores.planning import plan_blocks

    monkeypatch.setattr(stages, "plan_blocks", plan_blocks)
    grey, region = blobs((60, 50, 50), 5, 2), np.s_[3:58, :, :]
    result = sc.correlate(
        Tiled(grey, chunks=(8, 16, 16)),
        level=-0.3,
        void="below",
        mask=sc.Cylinder(radius=20),
        region=region,
        r_max=10,
        task_memory="1.7MB",
        extras=ALL,
    )
    y, x = np.indices((50, 50)) - 24.5
    assert result.pores.percolates.all()  # though the cylinder does not touch the array's sides
    assert_like_scipy(result, grey[region] <= -0.3, np.tile(y**2 + x**2 <= 400, (55, 1, 1)))
