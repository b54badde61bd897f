"""Corrected curves against exact geometry, and the scans that must be refused."""

import numpy as np
import pytest

import dask_surfcorr as sc

GREY = {"level": "otsu", "void": "below", "blur": "auto"}
PERIODIC = GREY | {"boundary": "periodic", "r_max": 8}


def error(result, truth, name, scale=1):
    """The mean relative one, from half a radius on and without the jump at a diameter."""
    r = np.array([lag for lag in range(5, 31) if abs(lag - 20) > 1])
    return abs(
        getattr(result, name)[r] * scale / np.interp(r, truth.r, getattr(truth, name)) - 1
    ).mean()


def test_the_samples_own_curves_come_back(scanned, truth):
    """With more noise, what it adds would make up for the blur by chance."""
    image = scanned(blur=1.0, noise=0.03, grain=0.5)
    corrected = sc.correlate(image, **PERIODIC | {"r_max": 30}, voxel_size="2um")
    assert 2 * corrected.specific_surface == pytest.approx(truth.specific_surface, rel=0.02)
    assert corrected.porosity == pytest.approx(truth.porosity, rel=0.01)
    assert error(corrected, truth, "fss", 4) < 0.04
    assert error(corrected.uncorrected, truth, "fss", 4) > 0.15
    assert error(corrected, truth, "fsv", 2) < 0.02
    assert error(corrected, truth, "s2") < 0.01
    assert (corrected.blur, corrected.target_blur) == pytest.approx((2, 0), rel=0.04)
    assert 0.01 < corrected.systematic("specific_surface") / corrected.specific_surface < 0.055


def test_the_curves_keep_their_identities(corrected):
    assert corrected.s2[0] == corrected.porosity
    assert corrected.fsv[0] == pytest.approx(corrected.specific_surface / 2, rel=0.02)
    for name in ("fss", "fsv", "s2"):
        axes = [getattr(corrected.along(axis), name) for axis in range(3)]
        np.testing.assert_allclose(np.mean(axes, 0), getattr(corrected, name))


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({"blur": 1.1, "noise": 0.03, "fringe": 2.5}, {}),
        ({"blur": 1.0}, {"blur": 1.0, "level": 170}),
        ({"blur": 0.7, "noise": 0.2}, {"smoothing_sigma": 0.5}),
    ],
    ids=["fringes", "stated blur and a poor level", "heavy noise, smoothed"],
)
def test_other_scanners(scanned, truth, settings, options):
    result = sc.correlate(scanned(**settings), **PERIODIC | options)
    assert result.specific_surface == pytest.approx(truth.specific_surface, rel=0.035)
    assert result.porosity == pytest.approx(truth.porosity, rel=0.015)


def test_thick_slices():
    grains = sc.models.overlapping_spheres((144, 144, 144), radius=12, eta=1.0, seed=1)
    image = sc.models.scan(grains, blur=(1.3, 0.8, 0.8), noise=0.04, voxel_size=(2, 1, 1))
    truth = sc.correlate_geometry(grains, lines=20_000, r_max=2)
    result = sc.correlate(image, **PERIODIC, voxel_size=(2, 1, 1))
    assert result.specific_surface == pytest.approx(truth.specific_surface, rel=0.035)
    assert len(result.along(0).systematic("fsv")) == 5


@pytest.mark.parametrize("target", [0.6, 1.8])
def test_a_target_gives_what_such_a_scanner_would_see(image, scanned, target):
    seen = sc.correlate(scanned(blur=target), **PERIODIC | {"level": 200, "blur": None})
    result = sc.correlate(image, **PERIODIC, target_blur=f"{target}mm", voxel_size="1mm")
    assert result.specific_surface == pytest.approx(seen.specific_surface, rel=0.012)
    assert result.fss[3:] == pytest.approx(seen.fss[3:], rel=0.04)
    assert result.target_blur == pytest.approx(target)


def test_a_bright_void_in_an_image_beyond_the_boxes_reach():
    """Overlapping disks have s = 2 η φ / a and Fss → s², and the image is sampled, not covered."""
    disks = sc.models.overlapping_spheres((700, 700), radius=12, eta=0.9, seed=1)
    truth = sc.correlate_geometry(disks, lines=30_000, r_max=2)
    image = np.tile(sc.models.scan(disks, noise=0.05, levels=(9, 1)), (4, 4))
    result = sc.correlate(image, **GREY | {"void": "above"}, r_max=1000)
    s = truth.specific_surface
    assert result.specific_surface == pytest.approx(s, rel=0.02)
    assert result.fss[850:].mean() == pytest.approx(s * s, rel=0.04)
    assert result.fsv[850:].mean() == pytest.approx(s * truth.porosity, rel=0.025)
    assert result.uncorrected.fss[850:].mean() < 0.95 * s * s


def test_air_at_the_masks_edge_adds_no_surface(grains):
    fine = grains.digitize(1 / 3)
    y, x = np.indices(fine.shape[1:]) - 143.5
    image = sc.models.scan(fine & (np.hypot(y, x) <= 120), voxel_size=3, noise=0.03)
    truth = sc.correlate(fine, void=0, r_max=2, mask=sc.Cylinder(radius=120))
    result = sc.correlate(image, **GREY, r_max=4, mask=sc.Cylinder(radius=40))
    assert result.specific_surface == pytest.approx(3 * truth.specific_surface, rel=0.03)


def test_the_standard_error_is_that_of_the_corrected_surface(scanned, grains):
    """Heavy noise spreads false surface evenly, so the plain scatter between blocks is too low."""
    ideal = sc.correlate(grains.digitize(), void=0, boundary="periodic", r_max=8)
    result = sc.correlate(scanned(blur=0.7, noise=0.2), **PERIODIC)
    wanted, found, plain = (
        r.stderr("specific_surface") / r.specific_surface
        for r in (ideal, result, result.uncorrected)
    )
    assert found == pytest.approx(wanted, rel=0.3)
    assert plain < found


@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (lambda g: g.digitize(), {"level": 0.5}, "already segmented"),
        (lambda g: g.digitize(grey=True), {"level": 0}, "such as a distance map"),
        (lambda g: np.random.default_rng(0).random((40, 40, 40)), {}, "No two phases"),
        (lambda g: sc.models.scan(g), {"blur": 2.35}, "not its width at half height"),
        (lambda g: sc.models.scan(g), {"level": 5}, "no edge at this level"),
    ],
)
def test_a_blur_that_makes_no_sense_is_refused(grains, make, options, words):
    with pytest.raises(sc.InputError, match=words):
        sc.correlate(make(grains), **GREY | options, r_max=4)


def test_two_real_scans_of_one_rock_agree(shared):
    fine, coarse = (
        sc.correlate(
            shared / f"data/grey/bentheimer_grey_{size}.tif",
            **GREY,
            voxel_size=size,
            target_blur="6um",
            r_max=4,
        )
        for size in ("2um", "6um")
    )
    assert fine.specific_surface == pytest.approx(coarse.specific_surface, rel=0.05)
    assert fine.uncorrected.specific_surface > 1.2 * coarse.uncorrected.specific_surface
    assert "fringes" in {warning.code for warning in fine.uncorrected.warnings}
