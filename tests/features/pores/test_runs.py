"""The pores in every kind of run, and in files."""

import csv
import pickle
import tracemalloc

import dask
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from media import Tiled, Watched, blobs, codes, spheres, wait_until

import dask_surfcorr as sc
from dask_surfcorr._features.pores import passes as stages
from dask_surfcorr._features.pores import planning as pore_blocks

ALL = ["pore_size", "connectivity", "c2", "critical_radius", "thickness", "intrusion"]
FIELD = blobs((48, 56, 64), 2, 2)
VOID = FIELD <= -0.5
OPTIONS = {"void": 1, "r_max": 10, "extras": ALL}


@pytest.fixture(scope="module")
def expected():
    return sc.correlate(VOID, **OPTIONS)


def measured_values(pores):
    return {x.name: pores._result._value(x.name) for x in pores._result._measured("pores")}


def assert_same_pores(one, other):
    assert measured_values(one.pores).keys() == measured_values(other.pores).keys()
    for name, value in measured_values(other.pores).items():
        np.testing.assert_array_equal(one._value(name), value)
        np.testing.assert_array_equal(one.stderr(name), other.stderr(name))
    for name, values in other.extras.items():
        np.testing.assert_array_equal(one.extras[name], values)


def test_the_other_curves_keep_their_bits(expected):
    plain = sc.correlate(VOID, r_max=10)
    assert plain.pores is None
    for name in ("fss", "s2", "specific_surface"):
        np.testing.assert_array_equal(getattr(expected, name), getattr(plain, name))
        np.testing.assert_array_equal(expected.stderr(name), plain.stderr(name))


def test_files(expected, tmp_path):
    for name in ("r.nc", "r.csv"):
        expected.save(tmp_path / name)
    assert_same_pores(sc.load_result(tmp_path / "r.nc"), expected)
    assert_same_pores(pickle.loads(pickle.dumps(expected)), expected)
    radius, data = expected.pores.critical_radius, expected.to_xarray()
    assert (data.critical_radius.sel(axis=2), data.mean_square_size.units) == (radius[2], "voxel2")
    first = next(csv.DictReader((tmp_path / "r.csv").read_text().split()))
    assert float(first["critical_radius_axis1"]) == radius[1]
    assert float(first["mean_size_stderr"]) == expected.stderr("mean_size")
    with pytest.raises(ValueError, match="read-only"):
        radius[0] = 1


def test_each_level_of_a_sweep(expected):
    options = OPTIONS | {"void": "below", "task_memory": "3MB"}
    low, high = sc.sweep(FIELD, levels=[-1.8, -0.5], **options)
    assert_same_pores(high, expected)
    assert_same_pores(low, sc.correlate(FIELD <= -1.8, **OPTIONS))


def test_smoothed_phases_are_those_of_the_curves(monkeypatch):
    options = OPTIONS | {"method": "paper"}  # which smooths labels
    whole = sc.correlate(VOID, **options)
    monkeypatch.setattr(pore_blocks, "MOST_VOXELS", 30**3)
    cut = sc.correlate(VOID, **options)
    assert_same_pores(cut, whole)
    assert whole.extras["c2"][0] == pytest.approx(whole.porosity, rel=1e-12)


def test_precision_takes_the_sizes_in_the_blocks_that_it_read():
    tile = spheres(96, 5)
    scan, options = Tiled(tile, (384,) * 3), {"void": 0, "r_max": 12, "extras": "pore_size"}
    early = sc.correlate(scan, precision=0.05, boundary="periodic", **options)
    exact = sc.correlate(tile, boundary="periodic", **options).pores.mean_size
    assert early.coverage < 0.5
    voxels = early._sums.pooled()["pore_sizes"][0].sum()
    assert voxels == pytest.approx(early.porosity * early.coverage * 384**3, rel=1e-12)
    assert abs(early.pores.mean_size - exact) < 4 * early.stderr("mean_size") < 0.1 * exact
    assert "unfinished" not in codes(early)


@pytest.mark.parametrize(
    "options",
    [
        {"extras": "connectivity", "precision": 0.1},
        {"extras": "critical_radius", "precision": 0.1},
        {"extras": "thickness", "precision": 0.1},
        {"extras": "c2", "directions": "lattice"},
    ],
)
def test_what_makes_no_sense_is_refused_before_any_read(options):
    scan = Tiled(VOID)
    with pytest.raises(sc.InputError, match=r"Leave (precision|directions) out"):
        sc.correlate(scan, void=1, **options)
    assert not scan.boxes


def test_oblique_lines_leave_the_pores_alone():
    options = OPTIONS | {"extras": ["pore_size", "critical_radius"]}
    lattice, axes = (sc.correlate(VOID, directions=d, **options) for d in ([(1, 1, 0)], "axes"))
    assert measured_values(lattice.pores).keys() == measured_values(axes.pores).keys()
    np.testing.assert_array_equal(lattice.extras["pore_size"], axes.extras["pore_size"])
    np.testing.assert_array_equal(lattice.pores.connected_porosity, axes.pores.connected_porosity)


@pytest.mark.parametrize("function", ["survey_block", "count_pairs", "find_ways", "fill_block"])
def test_an_interrupted_pass_says_so_and_resumes(function, expected, tmp_path, monkeypatch):
    real, calls = getattr(stages, function), []

    def failing_once(context, task):
        calls.append(task)
        if len(calls) == 7:
            raise KeyboardInterrupt
        return real(context, task)

    monkeypatch.setattr(stages, function, failing_once)
    monkeypatch.setattr(pore_blocks, "MOST_VOXELS", 25**3)
    with pytest.raises(KeyboardInterrupt):
        sc.correlate(VOID, checkpoint=tmp_path, **OPTIONS)
    part = sc.load_result(tmp_path)
    assert "unfinished" in codes(part)
    assert (part.pores is None) == (function == "survey_block")
    assert np.isnan(part.extras["c2"]).all() == (function in ("survey_block", "count_pairs"))
    assert part.mean_thickness is None
    assert_same_pores(sc.correlate(VOID, checkpoint=tmp_path, **OPTIONS), expected)
    blocks = [task[0] if isinstance(task, tuple) else task for task in calls]
    assert len(blocks) - len(set(blocks)) < 6 < len(set(blocks))
    assert_same_pores(sc.load_result(tmp_path), expected)


def test_a_killed_worker(expected, tmp_path, monkeypatch):
    monkeypatch.setattr(pore_blocks, "MOST_VOXELS", 25**3)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster):
        scan = Watched(VOID, tmp_path, delay=0.03)
        run = sc.submit(scan, **OPTIONS)
        executor = run._job.executor
        wait_until(lambda: run.done() or ("pores" in executor.activity and executor.share_done))
        assert not run.done()
        psutil.Process(cluster.workers[0].pid).kill()
        assert_same_pores(run.result(), expected)


def test_a_join_that_the_client_cannot_hold_is_planned_and_refused(monkeypatch):
    noise = np.random.default_rng(0).random((96,) * 3) < 0.31
    options = {"r_max": 2, "extras": "c2", "task_memory": "3MB"}
    assert "more memory in the client" in " ".join(sc.plan(noise, **options).notes)
    monkeypatch.setattr(stages, "free_memory", lambda: 1e6)  # enough for rock, but not for noise
    monkeypatch.setattr(stages, "survey_block", None)
    with pytest.raises(sc.InputError, match="Joining the blocks"):
        sc.correlate(noise, **options)
    with pytest.raises(sc.InputError, match="Joining the blocks"):
        sc.plan(Tiled(noise, (4096,) * 3), **options | {"task_memory": "1GB"})


def test_each_phase_has_the_pores_of_a_run_with_it_as_the_void():
    labels, names = np.digitize(FIELD, [-0.5, 0.4]).astype(np.uint8), ("pore", "binder", "grain")
    options = {"r_max": 10, "extras": ALL, "mask": "cylinder"}
    phases = sc.correlate_phases(labels, phases=dict(zip(names, range(3), strict=True)), **options)
    for label, name in enumerate(names):
        assert_same_pores(phases[name], sc.correlate(labels, void=label, **options))


@pytest.mark.parametrize("extras", [["pore_size"], ALL[:4]], ids=str)
def test_a_task_stays_within_its_memory(extras):
    void = spheres(128, 4) == 1  # the void is the larger phase
    options = {"r_max": 8, "extras": extras, "task_memory": "6MB", "mask": "cylinder"}
    with dask.config.set(num_workers=1):
        sc.correlate(void[:40, :40, :40], **options)  # imports and compiles
        tracemalloc.start()
        sc.correlate(void, **options)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < 6e6
