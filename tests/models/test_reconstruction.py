import io
import time
import zipfile

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from scipy import ndimage

import dask_surfcorr as sc
from dask_surfcorr._cli import main

LIMITS = {"specific_surface": 0.005, "s2": 0.003, "fsv": 0.007, "fss": 0.01}


def measure(medium, **options):
    usual = {"void": 0, "r_max": 12, "boundary": "periodic", "mask": None, "directions": "axes"}
    return sc.correlate(medium, **usual | options)


def misfit(found, wanted, name):
    return np.nanmean(abs(getattr(found, name) / getattr(wanted, name) - 1))


def assert_fits(found, wanted, slack=1):
    for name in filter(lambda name: hasattr(found, name), LIMITS):
        assert misfit(found, wanted, name) < slack * LIMITS[name], name


@pytest.fixture(scope="module")
def disks():
    image = sc.models.overlapping_spheres((400, 400), radius=5, eta=0.7).digitize()
    return measure(image, voxel_size="2um")


def test_an_image_of_odd_sides(disks):
    medium, stated = sc.models.reconstruct(disks, (151, 190), return_misfit=True)
    assert (medium.shape, medium.dtype) == ((151, 190), np.uint8)
    found = measure(medium, voxel_size="2um")
    assert found.porosity == pytest.approx(disks.porosity, abs=1e-4)
    assert_fits(found, disks)
    assert stated["specific_surface"] == pytest.approx(
        misfit(found, disks, "specific_surface"), abs=1e-4
    )


def test_the_seed_decides(disks, capsys):
    first, again, other = (sc.models.reconstruct(disks, (96, 96), seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert np.mean(first != other) > 0.3
    assert not capsys.readouterr().err
    sc.models.reconstruct(disks, (96, 96), progress=True)
    assert "Reconstructing" in capsys.readouterr().err


def test_a_volume_of_unequal_voxels():
    sizes = (2, 1, 1)
    wanted = measure(
        sc.models.overlapping_spheres((96,) * 3, radius=6, eta=1).digitize(sizes), voxel_size=sizes
    )
    assert_fits(measure(sc.models.reconstruct(wanted, (31, 56, 60)), voxel_size=sizes), wanted)


def test_a_section_gives_a_volume_with_such_sections():
    section = sc.models.lazy_overlapping_spheres((2, 1500, 1500), radius=5, eta=1)[0]
    wanted = sc.correlate(section, void=0, r_max=12, mask=None)
    found = measure(sc.models.reconstruct(wanted, (50, 50, 50)))
    exact = sc.analytic.overlapping_spheres(found.r[3:], radius=5, eta=1)
    assert found.specific_surface == pytest.approx(exact.specific_surface, rel=0.02)
    for name in ("s2", "fsv", "fss"):
        assert np.mean(abs(getattr(found, name)[3:] / getattr(exact, name) - 1)) < 0.03


@pytest.mark.parametrize(("directions", "slack"), [("all", 2), ("lattice", 3)])
def test_a_tilted_medium_keeps_its_tilt(directions, slack):
    field = sc.models.stretched_gaussian_field((512, 512), lengths=(7, 3), rotation=0.7)
    wanted = measure(np.uint8(field > 0.3), directions=directions)
    found = measure(sc.models.reconstruct(wanted, (256, 256)), directions=directions)
    assert misfit(wanted.along((1, 1)), wanted.along((1, -1)), "s2") > 0.1
    for vector in (1, 0), (1, 1), (1, -1):
        assert_fits(found.along(vector), wanted.along(vector), slack)


def test_a_poor_fit_is_warned_of(disks):
    with pytest.warns(RuntimeWarning, match="misses .* larger shape"):
        sc.models.reconstruct(disks, (8, 8, 8))


def test_refusals(disks):
    volume = measure(sc.models.gaussian_field((24,) * 3, length=2) > 0, void=True)
    for result, shape, options, words in [
        (sc.analytic.overlapping_disks([1, 2], radius=1, eta=1), (32, 32), {}, "on voxels"),
        (measure(np.ones((32, 32), bool), void=True), (32, 32), {}, "no interface"),
        (measure(np.eye(32, dtype=np.uint8), r_max=2), (32, 32), {}, "r_max"),
        (volume, (32, 32), {}, "three sides"),
        (disks, (4, 64), {}, "too small"),
        (disks, (10**5,) * 3, {}, "smaller shape"),
        (disks, (32, 32), {"fit": "fss"}, "Add 's2'"),
        (disks, (32, 32), {"fit": ["s2", "chords"]}, "fit is 'chords'"),
    ]:
        with pytest.raises(sc.InputError, match=words):
            sc.models.reconstruct(result, shape, **options)


@pytest.mark.parametrize("name", ["medium.zarr", "medium.tif", "medium.npy"])
def test_the_command(disks, tmp_path, name):
    disks.save(saved := tmp_path / "result.nc")
    words = [
        "reconstruct",
        str(saved),
        "--shape",
        "96",
        "80",
        "--seed",
        "3",
        "-o",
        str(tmp_path / name),
    ]
    assert "Misfit: s2" in CliRunner().invoke(main, words).stdout
    written = sc.open_volume(tmp_path / name)
    np.testing.assert_array_equal(written[:, :], sc.models.reconstruct(disks, (96, 80), 3))
    if name.endswith("zarr"):
        assert measure(tmp_path / name).voxel_size == disks.voxel_size
    assert "--overwrite" in CliRunner().invoke(main, words).stderr
    assert CliRunner().invoke(main, [*words, "--overwrite"]).exit_code == 0


def chord_gap(one, other):
    """The share of the grains' chords that would have to change their length."""
    a, b = (
        measure(x, void=1, r_max=60, extras="chord_length").extras["chord_length"]
        for x in (one, other)
    )
    return np.nansum(abs(a - b)) / 2


def rebuilt(wanted, **options):
    start = time.process_time()
    medium = sc.models.reconstruct(wanted, (128,) * 3, **options)
    seconds = time.process_time() - start
    found = measure(medium, r_max=24, directions=wanted.options["directions"])
    print(f"{seconds:.0f} s;", *(f"{name} {misfit(found, wanted, name):.2%}" for name in LIMITS))
    return medium, found


@pytest.mark.validation
def test_hard_spheres_need_the_surface_functions():
    spheres = sc.models.hard_spheres((128,) * 3, radius=6, packing_fraction=0.4).digitize()
    medium, found = rebuilt(wanted := measure(spheres, r_max=24))
    gaps = chord_gap(spheres, medium), chord_gap(spheres, rebuilt(wanted, fit="s2")[0])
    print("chords", gaps)
    assert_fits(found, wanted)
    assert gaps[0] < 0.08
    assert gaps[1] > 0.3


@pytest.mark.validation
def test_overlapping_spheres_at_every_lag():
    spheres = sc.models.overlapping_spheres((128,) * 3, radius=6, eta=1.047).digitize()
    _, found = rebuilt(wanted := measure(spheres, r_max=24, directions="all"))
    assert_fits(found, wanted)
    for vector in (1, 0, 0), (0, 0, 1), (1, -1, 0), (1, 1, 1):
        a, b = found.along(vector), wanted.along(vector)
        print(vector, *(f"{misfit(a, b, name):.2%}" for name in ("s2", "fsv", "fss")))
        assert_fits(a, b)


@pytest.mark.validation
def test_berea_stays_connected(shared):
    with zipfile.ZipFile(shared / "data/segmented/berea.zip") as archive:
        scan = tifffile.imread(io.BytesIO(archive.read(archive.namelist()[0])))
    medium, found = rebuilt(wanted := sc.correlate(scan, void=0, r_max=24))
    assert_fits(found, wanted)
    sizes = np.bincount(ndimage.label(medium == 0)[0].ravel())[1:]
    print("connected", sizes.max() / sizes.sum())
    assert sizes.max() > 0.97 * sizes.sum()
