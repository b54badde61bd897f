"""Derived quantities of measured curves, with their errors and verdicts."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import dask_surfcorr as sc
from dask_surfcorr._cli import main
from dask_surfcorr._result.text import with_error

A, ETA = 6, 1.047
EXACT = sc.analytic.overlapping_spheres([0, 4 * A], radius=A, eta=ETA)


def spheres(side, seed=0, ndim=3):
    return sc.models.overlapping_spheres((side,) * ndim, radius=A, eta=ETA, seed=seed).digitize()


@pytest.fixture(scope="module")
def result():
    return sc.correlate(spheres(256), void=0, r_max=48)


def assert_close(found, exact, name, bias, largest_error):
    value, truth, error = getattr(found, name), getattr(exact, name), found.stderr(name)
    assert np.all((error > 0) & (error < largest_error * abs(truth)))
    assert np.all(abs(value - truth) < 3 * error + bias * abs(truth))


def test_a_good_sample_converges_soon_after_the_diameter(result):
    bounds = sc.derived.permeability_bounds(result)
    assert bounds.converged is True
    assert 2 * A < bounds.r_cut < 3 * A
    for name in ("interfacial", "void"):
        assert_close(bounds, sc.derived.permeability_bounds(EXACT), name, 0.04, 0.04)
    assert not sc.derived.permeability_bounds(result, 1.5 * A).converged


def test_variances_spectra_and_curvature(result):
    variances, k = sc.derived.local_variances(result, [A, 1.5 * A]), [0.3, 0.5]
    for name in ("volume", "surface"):
        assert_close(variances, sc.derived.local_variances(EXACT, variances.radii), name, 0.05, 0.1)
        spectra = (sc.derived.spectral_densities(curves, k) for curves in (result, EXACT))
        assert_close(*spectra, name, 0, 0.12)  # their errors hold the voxels' bias
    curvatures = map(sc.derived.mean_curvature, (result, EXACT))
    assert_close(*curvatures, "value", 0.08, 0.05)


@pytest.mark.filterwarnings("ignore:Windows of radius above 24")
def test_a_window_wider_than_curves_that_have_decayed(result):
    found, exact = (sc.derived.local_variances(curves, 10 * A) for curves in (result, EXACT))
    assert_close(found, exact, "volume", 0.02, 0.1)


def test_the_solids_fsv_is_what_the_other_void_gives():
    void, solid = (
        sc.correlate(spheres(48), void=label, r_max=12, boundary="periodic") for label in (0, 1)
    )
    found = sc.derived.fsv_of_solid(void)
    assert found.fsv == pytest.approx(solid.fsv)
    assert found.stderr("fsv")[0] == pytest.approx(solid.stderr("fsv")[0], rel=0.05)


def test_an_image_has_variances_but_no_bounds():
    result = sc.correlate(spheres(1500, ndim=2), void=0, r_max=24)
    exact = sc.analytic.overlapping_disks([0], radius=A, eta=ETA)
    for name in ("volume", "surface"):
        pair = (sc.derived.local_variances(curves, 2 * A) for curves in (result, exact))
        assert_close(*pair, name, 0.06, 0.05)
    with pytest.raises(sc.InputError, match="3D"):
        sc.derived.permeability_bounds(result)


def test_exact_geometry():
    model = sc.models.overlapping_spheres((50 * A,) * 3, radius=A, eta=ETA)
    bounds = sc.derived.permeability_bounds(sc.correlate_geometry(model, lines=60_000))
    assert bounds.converged
    assert_close(bounds, sc.derived.permeability_bounds(EXACT), "interfacial", 0.04, 0.05)


def test_physical_units():
    volume = spheres(64)
    plain, scaled = (
        sc.derived.permeability_bounds(sc.correlate(volume, void=0, voxel_size=size), cut)
        for size, cut in ((None, 15), ("2.5um", 37.5))
    )
    assert scaled.unit == "um"
    assert scaled.interfacial == pytest.approx(plain.interfacial * 2.5**2)
    assert scaled.stderr("void") == pytest.approx(plain.stderr("void") * 2.5**2)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_sample_has_not_converged(seed):
    result = sc.correlate(spheres(48, seed), void=0, r_max=60)
    assert np.isnan(result.s2[-1])
    bounds = sc.derived.permeability_bounds(result)
    assert not bounds.converged
    assert np.isfinite(bounds.interfacial)
    assert bounds.r_cut < 48


def test_large_pores_among_small_ones_keep_the_integrals_growing():
    large = sc.models.overlapping_spheres((192,) * 3, radius=40, eta=0.15).digitize()
    bounds = sc.derived.permeability_bounds(
        sc.correlate(spheres(192) > large, void=False, r_max=32)
    )
    assert not bounds.converged
    assert "still moves" in bounds.verdict or "of noise" in bounds.verdict  # it has few large pores


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("void", [True, False])
def test_one_phase(void):
    result = sc.correlate(np.full((24, 24, 24), void))
    for bounds in sc.derived.permeability_bounds(result), sc.derived.survival_time_bounds(result):
        assert np.isnan([bounds.interfacial, bounds.void]).all()
        assert not bounds.converged
        assert "no interface" in bounds.verdict
    variances = sc.derived.local_variances(result, [3, 100])
    assert (variances.volume == 0).all()
    assert np.isnan(variances.surface).all()
    assert not sc.derived.spectral_densities(result).volume.any()
    assert np.isnan(sc.derived.hyperuniformity(result).volume)
    assert np.isnan(sc.derived.mean_curvature(result).value)


def derive(result, folder, *flags):
    result.save(folder / "result.nc")
    return CliRunner().invoke(main, ["derive", str(folder / "result.nc"), *flags])


def test_the_command_prints_what_the_functions_return(tmp_path):
    result = sc.correlate(spheres(64), void=0, voxel_size="2um", r_max=8)
    flags = ["--r-cut", "0.014mm", "--radii", "6 3voxel", "--radii", "500", "--diffusivity", "4"]
    flags += ["--k", "0.5", "--scattering", "2", "0", "0"]
    run = derive(result, tmp_path, *flags, "--json")
    printed = json.loads(run.stdout, parse_constant=pytest.fail)
    bounds = sc.derived.permeability_bounds(result, 14)
    assert printed["permeability_bounds"]["interfacial"] == pytest.approx(bounds.interfacial)
    assert printed["permeability_bounds"]["stderr"]["void"] == pytest.approx(bounds.stderr("void"))
    assert printed["permeability_bounds"]["converged"] is False
    time = bounds.i1 / result.porosity / 4
    assert printed["survival_time_bounds"]["interfacial"] == pytest.approx(time)
    variance = pytest.approx(sc.derived.local_variances(result, 6).volume[0])
    assert printed["local_variances"]["volume"] == [variance, variance, None]
    assert "are NaN" in run.stderr
    (density,) = printed["spectral_densities"]["volume"]
    assert printed["scattering_intensity"]["intensity"] == pytest.approx([2 * density])

    shown = derive(result, tmp_path, *flags).stdout
    assert with_error(bounds.interfacial, bounds.stderr("interfacial")) in shown
    assert "µm²" in shown
    assert "Not converged" in shown


@pytest.mark.parametrize(
    ("volume", "r_max", "words"),
    [
        (spheres(64, ndim=2) == 0, 16, "hold for 3D media"),
        (np.ones((16, 16, 16), bool), 8, "no interface"),
        (spheres(32) == 0, 3, "needs 4"),
    ],
)
def test_the_command_prints_what_it_can(tmp_path, volume, r_max, words):
    run = derive(sc.correlate(volume, r_max=r_max), tmp_path)
    assert run.exit_code == 0, run.output
    assert words in run.output
    assert "Local variances" in run.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--r-cut", "99"], "end at 8"),
        (["--r-cut", "1mm"], "cannot express"),
        (["--radii", "1,2"], "comma"),
        (["--diffusivity", "0"], "diffusivity is 0"),
    ],
)
def test_the_command_refuses_bad_flags(tmp_path, flags, message):
    run = derive(sc.correlate(spheres(16), void=0), tmp_path, *flags)
    assert run.exit_code == 2
    assert message in run.stderr
