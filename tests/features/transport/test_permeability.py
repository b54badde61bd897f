"""The estimate against published Stokes flow, and as users meet it."""

import csv
import json
import math
import re

import numpy as np
import pytest
from click.testing import CliRunner
from media import spheres

import dask_surfcorr as sc
from dask_surfcorr._cli import main
from dask_surfcorr._plot.canvas import offscreen
from dask_surfcorr._result.report import report_html

# Solid fraction, and k over the squared radius (Zick and Homsy 1982).
CUBIC_ARRAYS = {0.125: 0.41421, 0.216: 0.13824, 0.343: 0.04207, 0.45: 0.017574, 0.5236: 0.010081}
BY_SURFACE = "porosity and specific surface"


def within(factor, one, other):
    return abs(np.log(np.divide(one, other))) <= np.log(factor)


@pytest.fixture(scope="module")
def result():
    extras = ["critical_radius", "pore_size", "c2"]
    return sc.correlate(spheres(96, 6), void=0, voxel_size="2um", r_max=24, extras=extras)


@pytest.mark.parametrize("side", [32, 45])
@pytest.mark.parametrize("solid", CUBIC_ARRAYS)
def test_cubic_arrays(solid, side):
    radius = side * (3 * solid / 4 / math.pi) ** (1 / 3)
    void = ((np.indices((side,) * 3) - (side - 1) / 2) ** 2).sum(0) > radius**2
    result = sc.correlate(void, boundary="periodic", r_max=4, extras="critical_radius")
    np.testing.assert_allclose(result.pores.critical_radius, side / 2**0.5 - radius, atol=0.75)
    exact, plain = CUBIC_ARRAYS[solid] * radius**2, sc.correlate(void, boundary="periodic", r_max=4)
    assert within(1.6, sc.derived.permeability(result).along, exact).all()
    named = sc.derived.permeability(plain, method=BY_SURFACE)
    assert named.low < exact < named.high


@pytest.mark.validation
def test_berea(shared):
    scan, met = np.asarray(sc.open_volume(shared / "data/segmented/berea.zip")[:, :, :]), []
    for row in csv.DictReader((shared / "data/published/berea_stokes.csv").read_text().split()):
        region = [slice(int(row[f"start{a}"]), int(row[f"start{a}"]) + 128) for a in range(3)]
        result = sc.correlate(scan, void=0, region=region, r_max=4, extras="critical_radius")
        published = float(row["effPorosity_published"])
        np.testing.assert_allclose(result.pores.connected_porosity, published, atol=1e-6)
        stokes = [float(row[f"K{axis}_voxel2"]) for axis in "ZYX"]
        met += within(1.6, sc.derived.permeability(result).along, stokes).tolist()
    assert len(met) == 81
    assert np.mean(met) >= 0.9


def test_a_sealed_sample_lets_nothing_through(result):
    solid = spheres(96, 6)
    solid[:, 50] = 1
    sealed = sc.correlate(solid, void=0, r_max=24, extras="connectivity")
    for factor in (None, 10):
        estimate = sc.derived.permeability(sealed, factor, method=BY_SURFACE)
        assert (estimate.along > 0).tolist() == [True, False, True]
    for verdict in (estimate.verdict, sc.derived.permeability_bounds(sealed).verdict):
        assert "does not percolate along axis 1" in verdict
    assert "percolate" not in sc.derived.permeability_bounds(result).verdict


def test_closed_pores_get_no_permeability(tmp_path):
    np.save(tmp_path / "a.npy", void := (np.indices((32,) * 3) % 8 < 5).all(axis=0))
    shown = CliRunner().invoke(main, ["correlate", str(tmp_path / "a.npy"), "--void", "1"]).stdout
    assert "Porosity" in shown and "Permeability" not in shown
    table = sc.correlate_many([void]).to_dataframe()
    assert not [name for name in table if "permeability" in name]
    for extra in ("critical_radius", "permeability"):
        assert sc.derived.permeability(sc.correlate(void, extras=extra)).high == 0


@pytest.mark.parametrize("extras", [[], ["tortuosity"]])
@pytest.mark.parametrize(("kind", "size"), [("tubes", 3), ("tubes", 8), ("slits", 5)])
def test_the_range_holds_straight_channels(kind, size, extras):
    y, x = np.indices((40, 40)) % 20 - 9.7
    void = np.broadcast_to(np.hypot(y * (kind == "tubes"), x) < size, (16, 40, 40))
    result = sc.correlate(void, r_max=8, mask=None, extras=["critical_radius", *extras])
    exact = result.porosity * size**2 / (8 if kind == "tubes" else 3)
    for method in (None, BY_SURFACE):
        found = sc.derived.permeability(result, method=method)
        assert within(found.high / found.value, found.along[0], exact)


def test_formulas(result):
    radius, phi, s = result.pores.critical_radius, result.porosity, result.specific_surface
    estimate = sc.derived.permeability(result, formation_factor=[10, 20, 40])
    np.testing.assert_allclose(estimate.along, 0.24 * radius**2 / [10, 20, 40])
    assert (estimate.method, estimate.value) == ("critical radius", estimate.along.mean())
    assert estimate.low < estimate.value < estimate.high
    assert estimate.kozeny_carman == pytest.approx(phi**3 / 5 / s**2)
    exact = sc.analytic.overlapping_spheres(result.r, radius=12, eta=1.047, unit="um")
    by_surface = sc.derived.permeability(exact, method=BY_SURFACE)
    assert by_surface.value == pytest.approx(0.25 * math.exp(-2 * 1.047) * (4 / 1.047) ** 2)
    lower = sc.derived.pore_size_bound(result, diffusivity=2)
    assert lower.value == result.pores.mean_size**2 / 2
    assert lower.value < sc.derived.survival_time_bounds(result, diffusivity=2).interfacial


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("m2", 1e-12), ("m²", 1e-12), ("m^2", 1e-12), ("µm²", 1), ("D", 1.01325), ("mD", 1013.25)],
)
def test_units(result, unit, factor):
    own, other = (sc.derived.permeability(result, unit=u) for u in (None, unit))
    for name in ("value", "along", "low", "high", "kozeny_carman"):
        np.testing.assert_allclose(getattr(other, name), factor * getattr(own, name), 1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "cannot tell closed pores"),
        ({"method": "critical radius"}, "has no critical radius"),
        ({"method": "Kozeny"}, "Stokes flow"),
        ({"unit": "mD"}, "voxel_size"),
        ({"unit": "kg"}, "'mD'"),
        ({"formation_factor": 0.04}, "at least 1"),
        ({"formation_factor": [5, 5]}, "each axis"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(sc.InputError, match=words):
        sc.derived.permeability(sc.correlate(spheres(32, 4), void=0), **options)


def test_the_command_line_leads_with_the_estimate(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", spheres(96, 6))
    words = "correlate a.npy --void 0 --voxel-size 2um --r-max 24 -o a.nc"
    words += " --extras critical_radius,pore_size"
    estimate, bound = sc.derived.permeability(result), sc.derived.permeability_bounds(result)
    shown = CliRunner().invoke(main, words.split()).stdout
    assert re.match(rf"Permeability +{estimate.value:.2g} µm² \(", shown.splitlines()[3])
    assert f"{bound.interfacial / estimate.value:.2g} times the estimate" in shown
    printed = json.loads(CliRunner().invoke(main, [*words.split(), "--json"]).stdout)
    assert printed["permeability"]["high"] == estimate.high
    assert printed["pores"]["percolates"] == [True] * 3

    words = "derive a.nc --formation-factor 12 --permeability-unit mD"
    printed = json.loads(CliRunner().invoke(main, [*words.split(), "--json"]).stdout)
    assert printed["permeability"]["value"] == sc.derived.permeability(result, 12, "mD").value
    assert printed["pore_size_bound"]["value"] == result.pores.mean_size**2
    shown = CliRunner().invoke(main, words.split()).stdout
    assert " mD (" in shown
    assert f"{bound.interfacial / estimate.value:.2g} times the estimate" in shown


def test_the_report_and_the_plot(result):
    page, estimate = report_html(result), sc.derived.permeability(result)
    assert page.index(f"estimated: {estimate.value:.2g} µm²") < page.index("Porosity")
    for words in ("times the estimate", "Extras", "no flow was computed"):
        assert words in page
    with offscreen():
        (ax,) = sc.plot.permeability(result).axes
    assert [estimate.low, estimate.high] in [list(line.get_xdata()) for line in ax.lines]
