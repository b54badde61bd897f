import dataclasses

import numpy as np
import pytest

import dask_surfcorr as sc
from dask_surfcorr._curves.covariance import shells_of, within_box
from dask_surfcorr._curves.jackknife import Jackknife
from dask_surfcorr._curves.neighbours import with_ends_at_home


def disks(seed, side=192):
    model = sc.models.overlapping_spheres(
        (side, side), radius=5, eta=0.8, periodic=False, seed=seed
    )
    return model.digitize() == 0


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_variance_of_a_box_is_that_of_a_gaussian_covariance(ndim):
    lags, sides = np.arange(-60, 61), [10, 25, 40][:ndim]
    line = np.exp(-(lags**2) / 50)
    expected = np.prod([line @ (1 - abs(lags) / side).clip(0) for side in sides])
    shells = shells_of(line[60:], ndim, 1e15, 0)
    assert within_box(shells, sides) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    "options", [{"boundary": "periodic"}, {"mask": "cylinder", "directions": [(1, -1, 2)]}]
)
def test_moving_the_ends_of_pairs_keeps_the_totals(options):
    result = sc.correlate(np.stack([disks(seed, 48) for seed in range(40)]), r_max=45, **options)
    moved = with_ends_at_home(result._sums, result._provenance)
    assert not np.array_equal(moved.tables["pairs1"], result._sums.tables["pairs1"])
    for name, total in result._sums.pooled().items():
        np.testing.assert_allclose(moved.pooled()[name], total, rtol=1e-9, atol=1e-6)


def test_errors_of_any_function_match_the_scatter_where_the_plain_rule_reads_low():
    def far(curves):
        return curves.s2[32] + curves.porosity**2 / 4

    results = [sc.correlate(disks(seed), r_max=32) for seed in range(150)]
    scatter = np.std([far(result) for result in results], ddof=1)
    plain = [
        Jackknife(r._sums, dataclasses.replace(r._provenance, correlated_blocks=False))(far).stderr
        for r in results[:40]
    ]
    assert np.mean(plain) / scatter < 0.87
    assert 0.9 < np.mean([r.jackknife(far).stderr for r in results[:40]]) / scatter < 1.15


def test_a_sample_of_one_phase_has_errors_of_zero():
    result = sc.correlate(np.ones((64, 64), bool))
    assert result.stderr("porosity") == result.stderr("specific_surface") == 0
