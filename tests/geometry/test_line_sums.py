"""The sums along a line against brute force, and the tasks that gather them."""

import dataclasses

import numpy as np
import pytest

from dask_surfcorr import models
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._geometry.crossings import SphereCells, SphereColumns, in_3d
from dask_surfcorr._geometry.curves import curves_from
from dask_surfcorr._geometry.draws import RandomLines
from dask_surfcorr._geometry.pair_kernels import MOMENTS, TOTALS, add_lines
from dask_surfcorr._geometry.sphere_kernels import probe_dilated
from dask_surfcorr.models._spheres import with_images

SIDE, BINS, WIDTH = 10.0, 13, 0.7


def curves_of_one_line(places, cosines, begins_void, periodic, limit=1e-3, drop=False, ndim=3):
    totals, pairs = np.zeros(TOTALS), np.zeros((BINS, MOMENTS))
    crossings = np.array([0, len(places)]), places, cosines, np.array([begins_void])
    add_lines(*crossings, SIDE, periodic, ndim, limit, drop, WIDTH, totals, pairs)
    options = {"box": [SIDE], "bin_width": WIDTH, "boundary": "periodic" if periodic else "walls"}
    tables = {"totals": totals[None], "pairs": pairs[None]}
    return curves_from(tables, Provenance("lines", ndim, None, "", options))


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("begins_void", [True, False])
@pytest.mark.parametrize("count", [0, 2, 11, 12])
def test_bin_means_equal_dense_sampling(count, begins_void, periodic):
    random = np.random.default_rng(count)
    count -= count % 2 * periodic
    places, cosines = np.sort(random.random(count)) * SIDE, random.uniform(0.05, 1, count)
    ours = curves_of_one_line(places, cosines, begins_void, periodic, limit=0.2, drop=True)
    weights = np.where(cosines > 0.2, 1 / cosines, 0)

    def void(x):
        x = x % SIDE if periodic else x
        return (np.searchsorted(places, x) % 2 != begins_void) & (x >= 0) & (x < SIDE)

    x = (np.arange(4000) + 0.5) * SIDE / 4000
    apart = places - places[:, None]
    apart = apart % SIDE if periodic else apart
    for k in range(BINS):
        r = (k + (np.arange(2000) + 0.5) / 2000)[:, None] * WIDTH
        length = SIDE if periodic else SIDE - r.mean()
        inside = (apart > k * WIDTH) & (apart < (k + 1) * WIDTH)
        fss = np.outer(weights, weights)[inside].sum() / WIDTH if k else np.nan
        fsv = ((1.0 * void(places + r) + void(places - r)) @ weights).mean() / 2
        s2 = (void(x) & void(x + r[12::25])).mean() * SIDE
        assert ours.fss[k] * length == pytest.approx(fss, nan_ok=True)
        assert ours.fsv[k] * length == pytest.approx(fsv, abs=5e-3)
        assert ours.s2[k] * length == pytest.approx(s2, abs=8e-3)
    assert ours.porosity == pytest.approx(void(x).mean(), abs=1e-3)
    assert ours.specific_surface == pytest.approx(weights.sum() / SIDE)


@pytest.mark.parametrize("limit", [0.5, 0.1])
@pytest.mark.parametrize("ndim", [2, 3])
def test_bounded_weights_have_no_bias_and_dropped_ones_follow_appendix_c(ndim, limit):
    """The cosines are those of evenly spread lines through a sphere or a disk."""
    offsets = (np.arange(2000) + 0.5) / 2000
    cosines = np.sqrt(1 - offsets ** (1 if ndim == 3 else 2))
    bound, dropped = (
        curves_of_one_line(offsets * SIDE, cosines, True, False, limit, drop, ndim).specific_surface
        for drop in (False, True)
    )
    exact, lost = (2, 2 * limit) if ndim == 3 else (np.pi / 2, np.arcsin(limit))
    assert bound * SIDE / 2000 == pytest.approx(exact, rel=2e-3)
    assert dropped * SIDE / 2000 == pytest.approx(exact - lost, rel=2e-3)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("box", [(5.0, 6.0, 7.0), (9.0, 6.0)])
def test_dilation_counts_equal_brute_force(box, periodic):
    random, bins, axis = np.random.default_rng(2), 5, 1
    centers = random.random((14, len(box))) * box
    spheres = models.Spheres(centers, random.uniform(0.5, 1.6, 14), box, periodic)
    index = SphereCells(*with_images(spheres, 0.2), box, 0.2)
    origins, draws = random.random((400, len(box))) * box, random.random((400, 2))
    totals, pairs = np.zeros(3), np.zeros((bins, 3))
    probe_dilated(
        index.spheres,
        index.cells,
        axis,
        6.0,
        periodic,
        in_3d(origins),
        draws,
        0.4,
        0.9,
        totals,
        pairs,
    )

    def void_and_shell(points):
        apart = points[:, None] - centers
        apart -= periodic * np.multiply(box, np.round(apart / box))
        depth = (spheres.radii - np.linalg.norm(apart, axis=2)).max(axis=1)
        inside = periodic | ((points >= 0) & (points < box)).all(axis=1)
        return inside & (depth <= 0), inside & (np.abs(depth) < 0.2)

    void, shell = void_and_shell(origins)
    chosen, within = np.divmod(draws[:, 0] * bins, 1)
    assert totals.tolist() == [400, void.sum(), shell.sum()]
    for k in range(bins):
        partners = origins.copy()
        partners[:, axis] += (k + within) * np.where(draws[:, 1] < 0.5, 0.9, -0.9)
        far_void, far_shell = void_and_shell(partners)
        exact = [shell & far_shell, shell & far_void, bins * (void & far_void & (chosen == k))]
        assert pairs[k].tolist() == np.sum(exact, axis=1).tolist()


def test_the_sums_do_not_depend_on_the_order_of_the_tasks_or_their_batches():
    spheres = models.overlapping_spheres((9, 8, 7), radius=1, eta=0.7)
    columns, runs = SphereColumns(*with_images(spheres), spheres.box), []
    draws = RandomLines(
        box=spheres.box,
        periodic=True,
        lines=2003,
        bins=10,
        bin_width=0.3,
        seed=4,
        geometry=columns,
        max_weight=100,
        drop=False,
        batch=1,
    )
    for order, batch in [(1, 1000), (-1, 2)]:
        measure = dataclasses.replace(draws, batch=batch).measure
        runs.append(sum(map(measure, range(draws.groups)[::order]), Sums()))
    assert runs[0].pooled()["totals"][:, 0].tolist() == [668, 668, 667]
    for name, table in runs[0].tables.items():
        np.testing.assert_array_equal(runs[1].tables[name], table)
