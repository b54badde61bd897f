"""Results against theory and published data."""

import subprocess
import sys

import numpy as np
import pytest
from media import ETA, Tiled, assert_same, codes, spheres
from scipy import ndimage

import dask_surfcorr as sc
from dask_surfcorr._slabs.task import Walk
from dask_surfcorr._slabs.tiling import TaskGrid, Tiling


def mean_error(got, true, judged):
    return abs(got[judged] / true[judged] - 1).mean()


def test_the_outside_accuracy_check(shared):
    done = subprocess.run(
        [sys.executable, "-B", shared / "checks/accuracy.py"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("name", ["berea", "ketton"])
def test_s2_of_real_rock_equals_the_published_curves(shared, name):
    published = np.loadtxt(shared / f"data/published/{name}_s2.csv", delimiter=",", skiprows=1)
    result = sc.correlate(shared / f"data/segmented/{name}.zip", void=0, r_max=len(published) - 1)
    for column, axis in enumerate((0, 2, 1)):
        np.testing.assert_allclose(result.along(axis).s2, published[:, column], rtol=0, atol=1e-9)


def test_the_five_berea_crops_give_one_result(shared):
    files = [f for f in (shared / "data/containers/berea_crop").iterdir() if f.suffix != ".raw"]
    results = [sc.correlate(f, void=0, voxel_size=(10.69, 5.345, 5.345), unit="um") for f in files]
    assert len(results) == 5
    assert results[0].porosity == pytest.approx(0.195422, abs=1e-6)
    for result in results[1:]:
        assert_same(result, results[0], rtol=0)


def test_otsu_on_a_real_grey_scan(shared):
    result = sc.correlate(shared / "data/grey/soil_bean_bucket_100", level="otsu", void="below")
    assert (result.level, round(result.porosity, 4)) == (128, 0.3851)


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize(("ndim", "side"), [(3, 320), (2, 6000)])
def test_overlapping_particles_against_exact_curves(ndim, side, grey):
    radius = 6
    count = round(ETA * (side / radius) ** ndim / {2: np.pi, 3: 4 * np.pi / 3}[ndim])
    volume = sc.models.overlapping_spheres((side,) * ndim, radius=radius, count=count).digitize(
        grey=grey
    )
    phases = {"level": 0, "void": "below"} if grey else {"void": 0}
    result = sc.correlate(volume, r_max=4 * radius, boundary="periodic", **phases)
    formulas = sc.analytic.overlapping_spheres if ndim == 3 else sc.analytic.overlapping_disks
    exact = formulas(result.r, radius=radius, eta=ETA)
    judged = (result.r >= radius / 2) & (abs(result.r - 2 * radius) > 1.1)
    assert result.specific_surface == pytest.approx(exact.specific_surface, rel=0.005)
    assert mean_error(result.fss, exact.fss, judged) < 0.015
    assert mean_error(result.fsv, exact.fsv, judged) < 0.01


def test_the_papers_method_is_right_on_a_finely_resolved_ball():
    radius, side = 50, 128
    depth = radius - np.linalg.norm(np.indices((side,) * 3) - 63.7, axis=0)
    result = sc.correlate(
        depth, level=0, void="below", method="paper", boundary="periodic", r_max=25
    )
    s, r = 4 * np.pi * radius**2 / side**3, result.r[5:]
    assert result.specific_surface == pytest.approx(s, rel=0.03)
    np.testing.assert_allclose(result.fsv[5:], s * (0.5 + r / 4 / radius), rtol=0.05)


def test_smoothing_segmented_input_keeps_its_porosity():
    volume = spheres(96, 8)
    result = sc.correlate(volume, void=0, method="paper")
    assert result.options["smoothing_sigma"] == 1
    assert result.porosity == pytest.approx(1 - volume.mean(), abs=2e-4)


class TestATiledMedium:
    """Any large part of it has the tile's own curves."""

    @pytest.fixture(scope="class")
    @staticmethod
    def tile():
        volume = spheres(128, 12, seed=3)
        return volume, sc.correlate(volume, void=0, boundary="periodic", r_max=48)

    @staticmethod
    def check(result, own):
        assert result.specific_surface == pytest.approx(own.specific_surface, rel=0.01)
        for name in ("fss", "fsv", "s2"):
            assert mean_error(getattr(result, name), getattr(own, name), slice(1, None)) < 0.015

    def test_with_walls(self, tile):
        self.check(sc.correlate(np.tile(tile[0], (3, 3, 3)), void=0, r_max=48), tile[1])

    def test_inside_a_cylinder_with_rubbish_around_it(self, tile):
        volume = np.tile(tile[0], (2, 4, 4))
        outside = np.hypot(*(np.indices((512, 512)) - 255.5)) > 256
        volume[:, outside] = np.random.default_rng(0).integers(0, 256, outside.sum())
        self.check(sc.correlate(volume, void=0, r_max=48, mask="cylinder"), tile[1])

    def test_with_every_second_slice_dropped(self, tile):
        volume = np.tile(tile[0], (3, 3, 3))[::2]
        self.check(sc.correlate(volume, void=0, r_max=48, voxel_size=(2, 1, 1)), tile[1])


def test_a_ball_between_walls():
    ball = np.linalg.norm(np.indices((64,) * 3) - 31.5, axis=0) <= 20
    assert sc.correlate(~ball).specific_surface == pytest.approx(0.019175, rel=0.015)


@pytest.mark.parametrize("axis", range(3))
def test_a_flat_interface_on_unequal_voxels(axis):
    shape, sizes = (40, 50, 60), (2, 1, 1)
    result = sc.correlate(np.indices(shape)[axis] < 17, voxel_size=sizes)
    assert result.specific_surface == pytest.approx(1 / (shape[axis] * sizes[axis]), rel=0.05)


def test_s2_of_a_short_row():
    volume = np.broadcast_to(np.array([1, 1, 0, 0, 0, 1], np.uint8), (4, 5, 6))
    s2 = sc.correlate(volume, void=1, r_max=7).along(2).s2
    np.testing.assert_allclose(s2, [0.5, 0.2, 0, 0, 0.5, 1, np.nan, np.nan])


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_an_all_void_volume(method):
    result = sc.correlate(np.ones((20, 20, 20), bool), method=method)
    assert (result.porosity, result.specific_surface, result.warnings) == (1, 0, ())
    assert np.isnan(result.fss[0])
    np.testing.assert_array_equal([result.fss[1:], result.fsv[1:], 1 - result.s2[1:]], 0)


def test_more_than_2_to_the_32_voxels_in_one_task_and_block(monkeypatch):
    monkeypatch.setattr("dask_surfcorr._slabs.recipe.MOST_BLOCKS", 1)
    row = np.arange(2048) % 1024 != 0
    volume = np.broadcast_to(row, (1040, 2048, 2048))
    one_task = TaskGrid(
        tuple((0, n) for n in volume.shape), (Walk((0, 1, 2), (0, 1, 2), 16, 16, 16),)
    )
    monkeypatch.setattr(
        "dask_surfcorr._slabs.schedules.plan_tiling", lambda *_: Tiling((one_task,))
    )
    result = sc.correlate(volume, r_max=1, task_memory="2GB")
    assert result._sums.pooled()["pairs0"][0, 2, 0] == 1040 * 2048 * 2046 > 2**32
    assert result.s2[0] == result.porosity == 1023 / 1024


def test_the_remedy_for_noise_restores_s():
    clean = ndimage.gaussian_filter(spheres(160, 12).astype(np.float32), 1, mode="wrap")
    noisy = clean + 0.15 * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    options = {"level": 0.5, "void": "below", "r_max": 40}
    true, first = sc.correlate(clean, **options), sc.correlate(noisy, **options)
    assert (codes(true), codes(first) - {"blurred"}) == ({"blurred"}, {"noisy_or_unresolved"})
    (noise,) = (w for w in first.warnings if w.code == "noisy_or_unresolved")
    sigma = float(noise.remedy.split("smoothing_sigma=")[1].rstrip("."))
    mended = sc.correlate(noisy, smoothing_sigma=sigma, **options)
    assert mended.specific_surface == pytest.approx(true.specific_surface, rel=0.05)
    assert codes(mended) == {"blurred"}


def test_the_extras_of_overlapping_spheres():
    radius, extras = 6, ["fssv", "fsvv", "lineal_path", "chord_length"]
    result = sc.correlate(
        spheres(192, radius), void=0, r_max=36, boundary="periodic", extras=extras
    )
    s, porosity, r = result.specific_surface, result.porosity, result.r
    assert result.extras["fssv"][16:20, 33:].mean() == pytest.approx(s * s * porosity, rel=0.02)
    assert result.extras["fsvv"][16:20, 33:].mean() == pytest.approx(s * porosity**2, rel=0.02)
    rate = -0.75 * np.log(porosity) / radius  # of spheres met along a line
    np.testing.assert_allclose(
        result.extras["lineal_path"][:16], porosity * np.exp(-rate * r[:16]), 0.04
    )
    chords = result.extras["chord_length"]
    assert -np.polyfit(r[2:20], np.log(chords[2:20]), 1)[0] == pytest.approx(rate, rel=0.05)
    assert np.nansum(chords) == pytest.approx(1, abs=0.02)


def test_a_virtual_tiling_equals_its_tile():
    tile = spheres(48, 5)
    options = {"void": 0, "boundary": "periodic", "r_max": 60}
    tiled = sc.correlate(Tiled(tile, (96, 144, 192)), **options)
    assert_same(tiled, sc.correlate(tile, **options), 1e-12, errors=False)
