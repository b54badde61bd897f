"""Oblique pairs and several phases: on a cluster, and with the planned memory and reading."""

import dask
import numpy as np
import pytest
from media import Tiled, assert_same, blobs

import dask_surfcorr as sc
from dask_surfcorr._curves import measuring as measure

TILE = np.digitize(blobs((32, 32, 32), length=2), [-0.4, 0.5]).astype(np.uint8)
PHASES = {"a": 0, "b": 1, "c": 2}


def test_on_a_cluster(cluster):
    source, options = Tiled(TILE, (40, 48, 44), (16, 16, 16)), {"r_max": 5, "extras": "lineal_path"}
    options |= {"directions": "all", "mask": "cylinder"}
    here = sc.correlate_phases(source, PHASES, **options)
    there = sc.correlate_phases(source, PHASES, client=cluster, **options)
    assert_same(there["b"], here["b"])
    assert there["b"].vector.equals(here["b"].vector)
    assert there.to_xarray().fss.equals(here.to_xarray().fss)


@pytest.mark.parametrize(
    ("memory", "options"),
    [
        ("5MB", {"void": 0, "directions": "lattice", "r_max": 24}),
        ("30MB", {"void": 0, "directions": "all", "r_max": 14, "mask": "cylinder"}),
        ("14MB", {"phases": PHASES, "r_max": 24}),
    ],
)
def test_memory_and_reading_are_as_planned(memory, options, task_peaks):
    run = sc.correlate_phases if "phases" in options else sc.correlate
    source = Tiled(TILE, (100, 150, 140), (20, 32, 32))
    run(TILE, **options)  # loads the kernels
    peaks = task_peaks((measure, "measure"))
    with dask.config.set(num_workers=1):
        plan = sc.plan(source, task_memory=memory, **options)
        run(source, task_memory=memory, **options)
    assert plan.tasks > 1
    assert 0.4 * plan.task_memory < max(peaks) <= plan.task_memory
    assert source.decoded() == pytest.approx(plan.bytes_read, rel=0.03)


@pytest.mark.parametrize("options", [{"directions": "lattice"}, {"directions": "all", "r_max": 32}])
def test_a_terabyte_has_a_plan(options):
    source = Tiled(TILE, (10240,) * 3, (128,) * 3)
    plan = sc.plan(source, void=0, task_memory="2GB", **options)
    assert plan.task_memory <= 2e9
    assert plan.read_amplification < 6
