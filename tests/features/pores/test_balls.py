"""The local thickness and the intrusion, against shapes and brute force."""

import json
import tracemalloc

import dask
import numpy as np
import pores_reference as reference
import pytest
from click.testing import CliRunner
from media import blobs, codes, spheres

import dask_surfcorr as sc
from dask_surfcorr._api.correlating import open_job
from dask_surfcorr._cli import main
from dask_surfcorr._core.arrays import whole
from dask_surfcorr._features.pores import passes, planning
from dask_surfcorr._slabs.lattice import on_three_axes

BOTH = ["thickness", "intrusion"]


def measured(scan, extras=BOTH, **options):
    return sc.correlate(scan, extras=extras, **{"r_max": 2, "mask": None} | options)


def around(side, centre, ndim=3):
    return np.moveaxis(np.indices((side,) * ndim), 0, -1) - side // 2 - np.array(centre[:ndim])


def assert_reads(value, diameter, voxel=1):
    assert abs(value - diameter) <= max(0.04 * diameter, 0.5 * voxel) + 1e-9


def entry(result):
    """The diameter at which most of the void fills."""
    curve = result.pores.intrusion
    return float(curve.diameter[curve.saturation > 0.5].max())


@pytest.mark.parametrize("radius", [6, 7.5, 12, 24])
@pytest.mark.parametrize("centre", [(0, 0, 0), (0.5, 0.5, 0.5), (0.13, 0.41, 0.28)])
def test_balls_disks_and_pipes_read_their_diameter(radius, centre):
    squares = around(int(2 * radius) + 6, centre) ** 2
    pipe = squares[:8, ..., 1:].sum(-1) < radius**2
    for void in (squares.sum(-1) < radius**2, pipe, pipe[0]):
        assert_reads(measured(void, "thickness").pores.mean_thickness, 2 * radius)


@pytest.mark.parametrize("thickness", [1, 2, 5, 8, 13])
def test_slabs_and_ducts_along_the_grid_are_exact(thickness):
    inside = abs(np.arange(20) - 3 - (thickness - 1) / 2) < thickness / 2
    slab = np.broadcast_to(inside[:, None, None], (20, 20, 20))
    for size in (1, 2.5):
        result = measured(slab, voxel_size=(size, 1, 1))
        assert result.pores.mean_thickness == entry(result) == size * thickness
    assert entry(measured(slab & slab.swapaxes(0, 1))) == thickness


@pytest.mark.parametrize("normal", [(0.2, 0.3, 0.93), (0.5, 0.6, 0.62)])
def test_tilted_slabs_and_pipes(normal):
    places = around(48, (0.3, 0.1, 0.2))
    along = places @ normal / np.linalg.norm(normal)
    for void in (abs(along) < 6, (places**2).sum(-1) - along**2 < 36):
        curve = measured(void, "thickness").pores.thickness
        assert_reads(float(curve.diameter[curve.fraction.cumsum() > 0.5][0]), 12)


@pytest.mark.parametrize("neck", [6, 9, 12])
@pytest.mark.parametrize("centre", [(0, 0, 0), (0.5, 0.5, 0.5), (0.13, 0.41, 0.28)])
def test_an_ink_bottle_fills_at_its_neck(neck, centre):
    places = around(44, centre)
    across = (places[..., 1:] ** 2).sum(-1)
    void = ((places**2).sum(-1) < 14**2) | ((across < neck**2 / 4) & (places[..., 0] < 0))
    void[-4:-1, 2:5, 2:5] = True  # closed
    result = measured(void)
    # About a row of voxels, necks that differ by a whole voxel may have the very same voxels.
    assert_reads(entry(result), neck, voxel=1 if any(centre) else 2)
    assert_reads(result.pores.median_entry, entry(result))
    assert result.pores.intrusion.saturation[0] == pytest.approx(1 - 27 / void.sum())
    assert result.pores.mean_thickness > 23


@pytest.mark.parametrize("seed", range(24))
def test_any_split_equals_brute_force(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    ndim, periodic = 2 + bool(seed % 3), seed % 2 == 1
    shape = tuple(rng.integers(6, 18 if ndim == 3 else 50, ndim).tolist())
    field = blobs(shape, seed, rng.choice([0.01, 1.5, 3]))
    void = field < np.quantile(field, rng.choice([0.3, 0.6, 0.95]))
    inside = blobs(shape, seed + 1, 2) < 0.8 if rng.random() < 0.5 else np.ones_like(void)
    spacing = [(1, 1, 1), (2, 2, 2), (1.3, 1, 2.5)][rng.integers(3)][:ndim]
    cuts = [rng.choice(np.arange(1, n), rng.integers(3), replace=False).tolist() for n in shape]
    edges = [(0, *sorted(c), n) for c, n in zip(cuts, shape, strict=True)]
    chosen = {"edges": on_three_axes(edges, (0, 1))}
    chosen["halo"] = on_three_axes([int(rng.integers(4))] * ndim, 0)
    plan = planning.plan_blocks
    monkeypatch.setattr(passes, "plan_blocks", lambda *a: plan(*a)._replace(**chosen))
    options = {"mask": inside, "voxel_size": spacing, "r_max": 2, "extras": BOTH}
    job = open_job(void, options | {"boundary": "periodic" if periodic else "walls"})
    job.run()

    tally, void = job.checkpoint.passes["filling"], void & inside
    filling, _ = job.passes["filling"]._filling(tally.settings)
    balls = filling.balls(0, whole(job.sample.recipe.shape))
    own = whole(job.sample.recipe.shape)
    widths, passages = (x[own].reshape(shape) for x in (balls.widths, balls.passages))
    distance = reference.distances(void, inside, spacing, periodic) / min(spacing)
    assert abs(widths / 4 - 2 * distance).max() < 2.1 * max(spacing) / min(spacing)
    entries = np.minimum(widths, reference.entering(passages, inside, periodic))
    thick, entered = (
        reference.held_by(x, void, spacing, periodic)[void] for x in (widths, entries)
    )
    boundary = reference.to_boundary(inside, spacing, periodic)[void] / min(spacing)
    near = (cut_off := np.ceil(4 * boundary.clip(max=999) - 1e-9).astype(int)) <= thick
    counts = tally.total.for_cut(0).pooled()
    rows = [*counts["thickness_counts"], counts["intrusion_counts"]]
    for row, bins in zip(rows, (thick, thick[near], cut_off[near], entered), strict=True):
        np.testing.assert_array_equal(row, np.bincount(bins, minlength=len(row)))


def test_walls_and_masks_do_not_move_the_thickness():
    medium, y = spheres(128, 4), np.arange(128)[:, None]
    mask = np.broadcast_to(y % 64 < 56, medium.shape)
    endless, walled, masked = (
        measured(medium == 0, "thickness", **options).pores.mean_thickness
        for options in ({"boundary": "periodic"}, {}, {"boundary": "periodic", "mask": mask})
    )
    assert [walled, masked] == pytest.approx([endless] * 2, rel=0.015)


def test_a_periodic_medium_has_no_sides():
    void = blobs((24, 24, 24), 3) < -0.5
    one, other = (measured(x, boundary="periodic") for x in (void, np.roll(void, 7, (0, 2))))
    np.testing.assert_array_equal(one.pores.intrusion.saturation, other.pores.intrusion.saturation)
    assert 0 < one.pores.intrusion.saturation[0] < 1


def test_an_ignored_phase_narrows_the_balls():
    labels = np.broadcast_to(np.uint8([1, 2, 2, 0, 0, 0, 0, 2, 1]), (9, 9, 9))
    result = measured(labels, void=0, ignore=2)
    assert result.pores.mean_thickness == entry(result) == 4


def test_a_single_phase():
    solid, void = (measured(np.full((9, 9, 9), x)) for x in (False, True))
    assert np.isnan([solid.pores.mean_thickness, solid.pores.median_entry]).all()
    assert "r_max_short" in codes(void)


def test_a_cavity_stays_within_the_memory_of_small_blocks():
    void = (around(100, (0.3, 0.1, 0.2)) ** 2).sum(-1) < 46**2
    void[:50, 46:54, 46:54] = True
    expected = measured(void)
    with dask.config.set(num_workers=1):
        measured(void[:40, :40, :40], task_memory="2.3MB")  # compiles
        tracemalloc.start()
        result = measured(void, task_memory="16MB")
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < 16e6
    assert result.pores.thickness.identical(expected.pores.thickness)
    assert result.pores.intrusion.identical(expected.pores.intrusion)


def test_pressures_figures_and_the_shell(tmp_path):
    pipe = (around(20, (0.13, 0.41, 0.28))[..., 1:] ** 2).sum(-1) < 25
    result = measured(pipe, voxel_size="2um", r_max=8)
    curve = sc.derived.capillary_pressure(result)
    washburn = 4 * 0.485 * np.cos(np.radians(40)) / 20e-6
    assert curve.pressure[curve.saturation > 0.5][0] == pytest.approx(washburn, rel=0.05)
    with pytest.raises(sc.InputError, match="unit of length"):
        sc.derived.capillary_pressure(measured(pipe))
    labels = [panel.get_xlabel() for panel in sc.plot.pore_sizes(result).axes]
    assert labels == ["local thickness (µm)", "entry diameter (µm)"]
    assert [panel.get_xlabel() for panel in sc.plot.extras(result).axes] == labels
    assert "Mean thickness (diameter)" in repr(result)
    result.save(path := tmp_path / "pipe.nc")
    printed = CliRunner().invoke(main, ["derive", str(path), "--contact-angle", "140", "--json"])
    assert json.loads(printed.stdout)["capillary_pressure"]["pressure"] == curve.pressure.tolist()
