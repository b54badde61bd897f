import functools
import itertools
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from media import assert_same, blobs, spheres
from scipy import ndimage

import dask_surfcorr as sc
from dask_surfcorr._api.correlating import open_job
from dask_surfcorr._core.arrays import whole
from dask_surfcorr._sample.outline.passes import OutlinePass

N = 96
Z, Y, X = np.ogrid[-48:48, -48:48, -48:48]
TILTED = np.hypot(0.96 * Y - 0.28 * Z, X - 3)
SHAPES = {
    "core": TILTED < 36,
    "block": (abs(0.8 * Y - 0.6 * X) < 30) & (abs(0.6 * Y + 0.8 * X) < 28) & (abs(Z) < 40),
    "L": (abs(Y) < 42) & (abs(X) < 42) & ((Y < 0) | (X < 0)),
    "blank slices": Z > -46,
}


@functools.cache
def rock():
    return (blobs((N,) * 3, length=1.7) > -0.4).astype("u1")


def scanned(greys):
    noise = np.random.default_rng(0).normal(0, 0.07, greys.shape)
    return np.uint16(20000 + 8000 * (ndimage.gaussian_filter(np.float32(greys), 0.7) + noise))


def outlined(source, **options):
    job = open_job(source, options)
    job.run([OutlinePass])
    return job.sample


def assert_outline(source, true, least, foreign=0.003, **options):
    sample = outlined(source, **options)
    found = sample.read_mask(whole(sample.recipe.shape), []).reshape(source.shape)
    true = np.broadcast_to(true, source.shape)
    assert (found & ~true).sum() < foreign * found.sum()
    assert (found & true).sum() > least * true.sum()


@pytest.mark.parametrize(("name", "around"), [*zip(SHAPES, (0, 1, 0, 1), strict=True)])
def test_segmented_samples_in_either_phase(name, around):
    assert_outline(np.where(SHAPES[name], rock(), around), SHAPES[name], 0.88, void=0)


@pytest.mark.parametrize("sleeve", [0.5, 1, 4])
def test_a_grey_core_with_a_sleeve_caps_and_padding(sleeve):
    greys = np.where(
        TILTED < 32, np.where(abs(Z) < 40, rock(), 1.2), sleeve * (abs(TILTED - 38) < 3)
    )
    scan = scanned(greys) * (np.hypot(Y, X) < 48)
    true = (TILTED < 32) & (abs(Z) < 40) & (np.hypot(Y, X) < 48)
    assert_outline(scan, true, 0.75, level=24000, void="below")


def test_a_disk_with_dust_and_ignored_corners():
    far = np.hypot(*np.ogrid[-150:150, -140:160])
    dust = np.random.default_rng(0).random(far.shape) < 0.002
    image = np.where(far < 110, blobs(far.shape, length=2) > 0, np.where(far < 160, dust, 7))
    assert_outline(image, far < 110, 0.9, foreign=0.02, void=0, ignore=7)


def filled_views():
    for seed, (radius, eta) in enumerate([(2, 0.003), (8, 0.05), (12, 1), (5, 3), (2, 4.5)] * 2):
        box = (64,) * 3 if seed < 5 else (256, 256)
        yield sc.models.overlapping_spheres(box, radius=radius, eta=eta, seed=seed).digitize()
    yield Z * Z + Y * Y + X * X < 900
    yield (Z % 16 < 6) | (0 * Y * X > 0)
    yield (Z + 0.6 * Y + 0.3 * X) % 12 < 4
    yield sum((u % 8 - 3.5) ** 2 for u in (Z, Y, X)) < 8
    yield rock() * ((Z + 48) ** 2 + (Y + 48) ** 2 + (X + 48) ** 2 > 35**2)  # a vug over a corner


def test_a_filled_view_has_no_outline():
    for view in filled_views():
        assert outlined(view, void=0).mask is None
    stitched = scanned(rock() + 0.7 * (Z > 20))
    assert outlined(stitched, level=24000, void="below").mask is None


def test_a_piece_of_few_grains_is_outlined_or_warned_of():
    inside = Z * Z + Y * Y + X * X < 34**2
    for seed in range(2):
        grains = sc.models.overlapping_spheres((N,) * 3, radius=13, eta=1.1, seed=seed).digitize()
        sample = outlined(grains * inside, void=0)
        assert sample.mask is not None or [w.code for w in sample.warnings] == ["surroundings"]


def test_a_part_that_a_fluid_has_not_reached_is_sample():
    labels = np.where(rock(), 1, np.where(Z < -20, 2, 0))
    assert outlined(labels, void=2).mask is None
    assert outlined(scanned(np.array([0, 1, 0.6])[labels]), level=1, void="below").mask is None


def test_a_third_label_around_labelled_grains():
    grains = ndimage.label(blobs((N,) * 3) > 1.2)[0]
    assert_outline(np.where(SHAPES["core"], grains, -1), SHAPES["core"], 0.88, void=0)


def test_real_scans_that_fill_their_view(shared):
    for name in ("100_fiberform", "bone_trabecular", "cement", "nmc_slice", "asphalt_slice"):
        assert outlined(shared / f"data/grey/{name}.tif", level=1, void="below").mask is None


def test_the_result_is_the_sample_s_for_any_split_and_says_so(tmp_path):
    core, options = rock() * SHAPES["core"], {"void": 0, "r_max": 8}
    result = sc.correlate(core, checkpoint=tmp_path / "c", **options)
    true = sc.correlate(core, mask=SHAPES["core"], **options)
    assert true.sample_share == pytest.approx(SHAPES["core"].mean())
    assert result.sample_share == pytest.approx(true.sample_share, rel=0.05)
    assert result.porosity == pytest.approx(true.porosity, rel=0.01)
    assert result.specific_surface == pytest.approx(true.specific_surface, rel=0.01)
    assert "void surroundings" in str(result)
    assert_same(
        result, sc.correlate(da.from_array(core, (20, 50, 33)), task_memory="9MB", **options)
    )
    assert_same(result, sc.correlate(core, checkpoint=tmp_path / "c", **options))
    assert_same(result, sc.correlate(np.pad(core, 5), region=np.s_[5:-5, 5:-5, 5:-5], **options))
    result.save(tmp_path / "r.nc")
    assert str(sc.load_result(tmp_path / "r.nc")) == str(result)
    assert sc.correlate(core, mask=None, **options).porosity == (core == 0).mean()
    with pytest.raises(sc.InputError, match="other options"):
        sc.correlate(core, mask=None, checkpoint=tmp_path / "c", **options)


def test_several_phases():
    labels = np.digitize(blobs((N,) * 3, length=1.7), [-0.5, 0.5])
    found = sc.correlate_phases(
        np.where(SHAPES["core"], labels, 1), {"a": 0, "b": 1, "c": 2}, r_max=2
    )
    assert found.fraction("b") == pytest.approx((labels[SHAPES["core"]] == 1).mean(), rel=0.02)
    assert found.sample_share == pytest.approx(SHAPES["core"].mean(), rel=0.08)


def test_the_cylinder_fits_a_tilted_core_and_lies_within_a_block():
    assert_outline(rock() * SHAPES["core"], SHAPES["core"], 0.88, void=0, mask="cylinder")
    block = rock() * ((abs(Y - 4) < 35) & (abs(X) < 35))
    assert_outline(block, np.hypot(Y - 4, X) < 37, 0.82, void=0, mask="cylinder")


class Virtual:
    """10240³ voxels of one tile, with air around a tilted core of this radius."""

    shape, dtype, chunks = (10240,) * 3, np.dtype("u1"), (128,) * 3

    def __init__(self, radius):
        self.radius, self.tile, self.read = radius, spheres(128, 6).astype("u1"), set()

    def from_axis(self, z, y, x):
        return np.hypot(y - 5000 - 0.1 * (z - 5120), x - 5200)

    def __getitem__(self, box):
        z, y, x = np.ogrid[box]
        ends = (range(side.start // 128, (side.stop - 1) // 128 + 1) for side in box)
        self.read.update(itertools.product(*ends))
        tile = self.tile[z[:, 0, 0] % 128][:, y[0, :, 0] % 128][:, :, x[0, 0] % 128]
        return tile * (
            self.from_axis(np.float32(z[:1]), np.float32(y), np.float32(x)) < self.radius
        )


def test_a_filled_terabyte_is_known_from_a_few_chunks():
    source = Virtual(np.inf)
    assert outlined(source, void=0).mask is None
    assert len(source.read) < 60


@pytest.mark.validation
def test_a_terabyte_core_is_found_from_a_hundredth_of_its_chunks():
    source = Virtual(4000)
    tracemalloc.start()
    sample = outlined(source, void=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert len(source.read) < 0.01 * 80**3
    z, y, x = np.random.default_rng(0).integers(0, 10240, (3, 3000))
    boxes = (tuple(slice(i, i + 1) for i in at) for at in zip(z, y, x, strict=True))
    found = np.array([sample.read_mask(box, []).item() for box in boxes])
    true = source.from_axis(z, y, x) < 4000
    assert not (found & ~true).any()
    assert found.sum() > 0.88 * true.sum()
