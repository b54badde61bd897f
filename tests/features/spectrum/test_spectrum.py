import numpy as np
import pytest

import dask_surfcorr as sc
from dask_surfcorr._features.spectrum import long_waves
from dask_surfcorr._slabs.lattice import on_three_axes

NAMES = ("volume", "surface", "cross")
OVERLAPPING = sc.analytic.overlapping_spheres([0, 30], radius=6, eta=1.047)


def measure(volume, **options):
    usual = {"void": 0, "r_max": 28, "extras": "spectrum", "mask": None, "directions": "axes"}
    return sc.correlate(volume, **usual | options)


def cell_sums(result):
    grid = long_waves.WaveCells.covering(result.shape, result.voxel_size)
    return grid.joined(on_three_axes(result.shape, 1), result._sums.totals)


def assert_near_theory(result, exact):
    """Some wavenumbers must miss two standard errors, or those would be too large."""
    found = sc.derived.spectral_densities(result)
    wanted = sc.derived.spectral_densities(exact, found.k)
    for name in NAMES:
        truth, error = getattr(wanted, name), found.stderr(name)
        gap = abs(getattr(found, name) - truth)
        assert np.mean(gap <= np.maximum(0.05 * abs(truth), 2 * error)) > 0.93, name
        assert (gap <= np.maximum(0.05 * abs(truth), 3.5 * error)).all(), name
        assert np.median(error) < 0.12 * abs(truth).max(), name


@pytest.fixture(scope="module")
def overlapping():
    return sc.models.overlapping_spheres((128, 120, 141), radius=6, eta=1.047, seed=1).digitize()


@pytest.fixture(scope="module")
def stealthy():
    return sc.models.stealthy_spheres((80,) * 3, count=150, chi=0.3, radius=4).digitize()


@pytest.mark.parametrize(
    ("shape", "most"), [((20, 31, 70), 2**18), ((47, 900), 2**18), ((40, 41, 42), 8)]
)
def test_cells_hold_their_own_voxels(shape, most, monkeypatch):
    monkeypatch.setattr(long_waves, "MOST_CELLS", most)
    void = sc.models.gaussian_field(shape, length=2) > 0.3
    found = cell_sums(measure(void, void=True, r_max=6, boundary="periodic"))
    found = found if len(shape) == 3 else found[:, 0]
    places = np.ix_(
        *(np.arange(n) * count // n for n, count in zip(shape, found.shape, strict=False))
    )
    for kind, values in ((0, void), (2, 1)):
        wanted = np.zeros(found.shape[:-1])
        np.add.at(wanted, places, values)
        np.testing.assert_array_equal(found[..., kind], wanted)


def test_a_flat_interface_puts_its_area_in_the_cells_beside_it():
    layers = np.zeros((30, 12, 12), np.uint8)
    layers[6:16] = 1
    area = cell_sums(measure(layers, r_max=4, boundary="periodic"))[..., 1].sum((1, 2))
    np.testing.assert_allclose(area / area.sum(), [0, 0.25, 0.25, 0, 0, 0.5, 0, 0, 0, 0])


def test_any_split_gives_the_same_cells(overlapping, cluster, tmp_path):
    whole = measure(overlapping, mask="cylinder", r_max=8)
    split = measure(
        overlapping,
        mask="cylinder",
        r_max=8,
        task_memory="12MB",
        client=cluster,
        checkpoint=tmp_path,
    )
    assert sc.plan(overlapping, void=0, r_max=8, extras="spectrum", task_memory="12MB").tasks > 1
    for other in split, sc.load_result(tmp_path):
        np.testing.assert_array_equal(cell_sums(other), cell_sums(whole))


@pytest.mark.parametrize("shape", [(10240,) * 3, (4, 10**5, 10**5), (10**6, 10**6), (10**7, 9, 9)])
def test_the_cells_do_not_grow_with_the_sample(shape):
    grid = long_waves.WaveCells.covering(shape, (1.0,) * len(shape)).grid(on_three_axes(shape, 1))
    assert 2**17 < np.prod(grid) <= 2**18


@pytest.mark.parametrize("options", [{"boundary": "periodic"}, {}, {"mask": "cylinder"}])
def test_overlapping_spheres(overlapping, options):
    result = measure(overlapping, **options)
    assert_near_theory(result, OVERLAPPING)
    assert sc.derived.hyperuniformity(result).volume > 0.5


@pytest.mark.validation
@pytest.mark.parametrize("kind", ["overlapping", "hard"])
def test_the_errors_are_honest_over_many_seeds(kind):
    k, scores = np.append(0, np.geomspace(0.05, 2.2, 30)), []
    dense = {"eta": 1.047} if kind == "overlapping" else {"packing_fraction": 0.3}
    exact = getattr(sc.analytic, f"{kind}_spheres")([0, 30], radius=6, **dense)
    wanted = sc.derived.spectral_densities(exact, k)
    for seed in range(8):
        volume = getattr(sc.models, f"{kind}_spheres")(
            (128,) * 3, radius=6, seed=seed, **dense
        ).digitize()
        result = measure(volume[:120, :110]) if seed % 2 else measure(volume, boundary="periodic")
        found = sc.derived.spectral_densities(result, k)
        scores += [abs(getattr(found, n) - getattr(wanted, n)) / found.stderr(n) for n in NAMES]
    print(f"within two errors {np.mean(np.less(scores, 2)):.1%}, worst {np.max(scores):.1f}")
    assert np.mean(np.less(scores, 2)) > 0.95
    assert np.median(scores) > 0.25


def test_unequal_voxels_in_a_unit(overlapping):
    exact = sc.analytic.overlapping_spheres([0, 90], radius=18, eta=1.047)
    assert_near_theory(measure(overlapping[::2], voxel_size=(6, 3, 3), unit="um"), exact)


def test_cells_far_wider_than_the_grains(overlapping, monkeypatch):
    monkeypatch.setattr(long_waves, "MOST_CELLS", 12**3)
    assert_near_theory(measure(overlapping), OVERLAPPING)


def test_hard_spheres():
    model = sc.models.hard_spheres((90,) * 3, radius=6, packing_fraction=0.3, sweeps=60)
    exact = sc.analytic.hard_spheres([0, 30], radius=6, packing_fraction=0.3)
    assert_near_theory(measure(model.digitize(), boundary="periodic"), exact)


def test_overlapping_disks():
    result = measure(sc.models.overlapping_spheres((700, 500), radius=8, eta=0.8).digitize())
    assert_near_theory(result, sc.analytic.overlapping_disks([0, 30], radius=8, eta=0.8))
    assert result.volume_hyperuniformity > 0.5


def test_stealthy_spheres_are_told(stealthy):
    periodic = sc.derived.hyperuniformity(measure(stealthy, boundary="periodic"))
    assert periodic.converged
    for name in NAMES[:2]:
        assert getattr(periodic, name) < 0.01
        assert periodic.stderr(name) < 0.01
    for result in measure(stealthy[:68, :60, :72]), measure(stealthy, mask="cylinder"):
        index = sc.derived.hyperuniformity(result)
        assert index.volume < min(0.15, 2 * index.stderr("volume"))


def test_without_the_extra_they_are_nan_with_the_remedy(stealthy):
    result = measure(stealthy, boundary="periodic", extras=None)
    index = sc.derived.hyperuniformity(result)
    assert np.isnan(index.volume)
    assert not index.converged
    assert "extras='spectrum'" in index.verdict
    assert np.isnan(sc.derived.spectral_densities(result, [0, 0.5]).volume).tolist() == [
        True,
        False,
    ]
    assert result.volume_hyperuniformity is None


def test_scattering_is_the_densities_sum_with_a_joint_error(stealthy):
    result, k = measure(stealthy, boundary="periodic"), [0.4, 1.0]
    each = sc.derived.spectral_densities(result, k)
    mixed = sc.derived.scattering_intensity(result, k, volume=4, surface=9, cross=12)
    np.testing.assert_allclose(
        mixed.intensity, 4 * each.volume + 9 * each.surface + 12 * each.cross
    )
    # The void and the surface of a sphere scatter in opposite senses, so their scatter cancels.
    assert mixed.stderr("intensity")[0] < 12 * each.stderr("cross")[0]


def test_it_is_saved_printed_and_compared(stealthy, overlapping, tmp_path):
    result = measure(stealthy, boundary="periodic")
    result.save(tmp_path / "result.nc")
    loaded = sc.load_result(tmp_path / "result.nc")
    assert loaded.volume_hyperuniformity == sc.derived.hyperuniformity(result).volume
    assert "χ(0)/peak" in repr(loaded)
    comparison, name = sc.compare(loaded, measure(overlapping)), "volume_hyperuniformity"
    assert abs(comparison.difference(name)) > 3 * comparison.stderr(name)


@pytest.mark.parametrize("volume", [np.zeros((40, 40, 40), bool), np.eye(9, dtype=bool)])
def test_a_sample_without_long_waves_has_no_index(volume):
    assert np.isnan(measure(volume, void=True, r_max=4).volume_hyperuniformity)
    assert "χ(0)/peak" in repr(measure(volume, void=True, r_max=2))
