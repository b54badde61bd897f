"""Solves as users get them: against theory, and in blocks against the whole."""

import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from media import spheres

import dask_surfcorr as sc
from dask_surfcorr._cli import main
from dask_surfcorr._features.transport.values import transport_methods
from dask_surfcorr._plot.canvas import offscreen
from dask_surfcorr._result.report import report_html

ALL = ["tortuosity", "survival_time", "permeability"]
NAMES = ["formation_factor", "survival_time", "permeability"]


def solve(void, extras=ALL, **options):
    return sc.correlate(void, extras=extras, **{"mask": None, "r_max": 2} | options)


def in_blocks(result):
    return "in blocks" in " ".join(transport_methods(result))


def centred(*shape):
    return np.ix_(*(np.arange(n) - (n - 1) / 2 for n in shape))


@pytest.fixture(scope="module")
def rock():
    return spheres(48, 4) == 0


@pytest.fixture(scope="module")
def result(rock):
    return solve(rock, voxel_size="2um", r_max=12)


@pytest.mark.parametrize("shape", [(6, 5, 60), (6, 60)])
@pytest.mark.parametrize("boundary", ["walls", "periodic"])
def test_a_slit(shape, boundary):
    slit = np.broadcast_to(abs(np.arange(60) - 29.5) < 15, shape)
    sizes = (3.0, 1.0, 0.5)[-len(shape) :]
    found = solve(slit, voxel_size=sizes, boundary=boundary).transport
    along = [True] * (len(shape) - 1) + [False]
    np.testing.assert_allclose(found.formation_factor, np.where(along, 2, np.inf), 1e-4)
    np.testing.assert_allclose(found.tortuosity, np.where(along, 1, np.inf), 1e-4)
    np.testing.assert_allclose(found.permeability, np.where(along, 15**2 / 24, 0), 5e-3)
    assert found.survival_time == pytest.approx(15**2 / 12, 5e-3)
    assert found.systematic("permeability")[-1] == found.stderr("formation_factor")[-1] == 0


@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 1, 1), (1, 1, 2)])
def test_a_cubic_array(sizes):
    """Zick and Homsy's drag, and Rayleigh's conductivity, at a solid fraction of 0.216."""
    radius, at = 32 * (3 * 0.216 / 4 / math.pi) ** (1 / 3), centred(*(32 // h for h in sizes))
    void = sum((x * h) ** 2 for x, h in zip(at, sizes, strict=True)) > radius**2
    found = solve(void, boundary="periodic", voxel_size=sizes).transport
    for name, exact in (("permeability", 0.13824 * radius**2), ("formation_factor", 1 / 0.7068)):
        np.testing.assert_allclose(getattr(found, name), exact, 0.05 if exact > 2 else 0.02)
        assert (abs(getattr(found, name) - exact) < 2 * found.systematic(name)).all()


def test_the_walls_errors_follow_the_slit_s_own_derivative():
    """k goes as the cube of the width, so walls in doubt by 0.22 give 3 × 0.44 / 30."""
    found = solve(np.broadcast_to(abs(np.arange(60) - 29.5) < 15, (6, 60))).transport
    share = found.systematic("permeability")[0] / found.permeability[0]
    assert share == pytest.approx(3 * 0.44 / 30, 0.3)


def test_no_solid_and_no_void():
    empty, full = (solve(np.full((8, 9, 10), x)).transport for x in (True, False))
    np.testing.assert_allclose(empty.formation_factor, 1, 1e-4)
    assert np.isinf([*empty.permeability, empty.survival_time, *full.formation_factor]).all()
    assert not full.permeability.any()


def masks(side):
    z, y, x = centred(side, side, side)
    radius = 0.45 * side
    yield np.broadcast_to(np.hypot(y, x) < radius, (side,) * 3)
    yield (np.hypot(y - 0.1 * z, x) < 0.8 * radius) & (abs(z + 0.2 * y) < 0.8 * radius)
    yield z**2 + y**2 + x**2 < radius**2
    yield np.broadcast_to((z > 0) | (y > 0), (side,) * 3)


@pytest.mark.parametrize("shape", range(4))
def test_a_mask_s_shape_is_no_tortuosity(shape):
    mask = list(masks(64))[shape]
    found = solve(np.ones(mask.shape, bool), ["tortuosity"], mask=mask).transport
    np.testing.assert_allclose(found.formation_factor, 1, 0.02)


def test_a_mask_that_is_a_box_is_a_region(rock):
    mask, region = np.zeros(rock.shape, bool), np.s_[4:40, 3:37, 9:44]
    mask[region] = True
    masked, cut = solve(rock, mask=mask), solve(rock[region])
    for name in NAMES:
        np.testing.assert_allclose(getattr(masked, name), getattr(cut, name), 1e-3)


def cases():
    rock, (z, y, x) = spheres(48, 4) == 0, centred(48, 48, 48)
    seal = abs(z + 0.2 * y + 0.1 * x - 3) < 1
    image = sc.models.overlapping_spheres((400, 360), radius=4, eta=0.5, seed=1).digitize() == 0
    return {
        "crack": (rock | (abs(y + 0.35 * z + 0.2 * x) < 3), {}),
        "seal with a hole": (rock & ~(seal & (np.hypot(y, x) > 8)), {"voxel_size": (1, 2, 1)}),
        "seal": (rock & (z != 3.5), {"boundary": "periodic"}),
        "mask": (rock, {"mask": list(masks(48))[1], "task_memory": "13MB"}),
        "box": (
            rock,
            {
                "mask": (z < 20) & (abs(y) < 19) & (x < 30),
                "boundary": "periodic",
                "task_memory": "18MB",
            },
        ),
        "image": (image, {"boundary": "periodic", "task_memory": "25MB"}),
    }


@pytest.mark.parametrize("case", ["crack", "seal with a hole", "seal", "mask", "box", "image"])
def test_blocks_give_what_the_whole_gives(case):
    void, options = cases()[case]
    whole = solve(void, **options | {"task_memory": "1GB"})
    parts = solve(void, **{"task_memory": "24MB"} | options)
    assert in_blocks(parts)
    assert not in_blocks(whole)
    for name in (name for name in NAMES if getattr(whole, name) is not None):
        np.testing.assert_allclose(getattr(parts, name), getattr(whole, name), 0.03)
        assert np.all(parts.systematic(name) <= 3 * whole.systematic(name))
    assert np.isinf(parts.formation_factor[0]) == (case == "seal")


def test_a_cluster_and_a_checkpoint(rock, cluster, tmp_path):
    options = {"extras": ALL[:2], "task_memory": "13MB"}
    local = solve(rock, **options)
    remote = solve(rock, **options, client=cluster, checkpoint=tmp_path / "run")
    for other in (remote, sc.load_result(tmp_path / "run")):
        np.testing.assert_allclose(other.formation_factor, local.formation_factor, 1e-5)
        assert other.survival_time == pytest.approx(local.survival_time, 1e-9)
    again = solve(rock, extras=ALL[:2], checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(again.formation_factor, remote.formation_factor)


def test_an_early_answer():
    image = sc.models.overlapping_spheres((600, 600), radius=3, eta=0.3, seed=1).digitize() == 0
    whole, early = solve(image), solve(image, precision=0.07, task_memory="14MB")
    assert "sampled_transport" in [warning.code for warning in early.warnings]
    for name in NAMES:
        assert np.all(early.stderr(name) <= 0.07 * getattr(early, name))
        np.testing.assert_allclose(getattr(early, name), getattr(whole, name), 0.12)


def test_each_phase(rock):
    found = sc.correlate_phases(
        rock.view("u1"), {"a": 0, "b": 1}, mask=None, r_max=2, extras=ALL[0]
    )
    for name, void in (("a", ~rock), ("b", rock)):
        expected = solve(void, ALL[0]).transport.tortuosity
        np.testing.assert_array_equal(found[name].transport.tortuosity, expected)


def test_the_plan_and_its_limits():
    huge = sc.models.lazy_overlapping_spheres((10240,) * 3, radius=8, eta=1)
    options = {"void": 0, "mask": None, "extras": ALL}
    assert "blocks, and then as a network" in str(sc.plan(huge, **options, task_memory="4GB"))
    with pytest.raises(sc.InputError, match="Raise task_memory"):
        sc.plan(huge, **options, task_memory="300MB")
    with pytest.raises(sc.InputError, match="applies only to a solve"):
        sc.plan(huge, void=0, staircase=True)


@pytest.mark.validation
@pytest.mark.parametrize("hard", [False, True])
def test_the_paper_s_bounds_lie_above(hard):
    box, models = (128,) * 3, sc.models
    if hard:
        model = models.rsa_spheres(box, radius=6, packing_fraction=0.3)
    else:
        model = models.overlapping_spheres(box, radius=6, eta=0.8)
    result = solve(model.digitize() == 0, boundary="periodic", r_max=48)
    flow, time = sc.derived.permeability_bounds(result), sc.derived.survival_time_bounds(result)
    assert result.transport.permeability.max() < min(flow.interfacial, flow.void)
    assert result.transport.survival_time < min(time.interfacial, time.void)


def test_it_is_saved_tabled_and_compared(result, rock, tmp_path):
    result.save(tmp_path / "a.nc")
    loaded, plain = sc.load_result(tmp_path / "a.nc"), solve(rock)
    for name, power in zip(NAMES, (0, 2, 2), strict=True):
        np.testing.assert_array_equal(loaded.systematic(name), result.systematic(name))
        np.testing.assert_allclose(loaded.to_xarray()[name], 2**power * getattr(plain, name))
    assert not np.any(sc.compare(result, loaded).difference("permeability"))
    known = sc.derived.permeability(loaded, unit="mD")
    np.testing.assert_allclose(known.along, 1013.25 * result.transport.permeability, 1e-6)
    assert known.method == "Stokes flow"
    assert known.low < known.value - 1013.25 * result.systematic("permeability").mean()
    with pytest.raises(sc.InputError, match="was solved for"):
        sc.derived.permeability(result, formation_factor=10)


def test_the_shell_and_the_report_lead_with_it(result, rock, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", rock)
    words = "correlate a.npy --void 1 --voxel-size 2um --r-max 12 -o a.nc --extras permeability"
    value = f"{result.transport.permeability.mean():.3g} µm²"
    shown = CliRunner().invoke(main, words.split()).stdout
    assert shown.splitlines()[3].startswith(f"Permeability      {value}")
    assert shown.count("Permeability") == 1
    assert "times the solved value" in CliRunner().invoke(main, ["derive", "a.nc"]).stdout
    steps = json.loads(CliRunner().invoke(main, [*words.split(), "--staircase", "--json"]).stdout)
    assert np.all(steps["transport"]["permeability"] < result.transport.permeability)
    assert CliRunner().invoke(main, "plot a.nc --kind flux --axis 1 -o a.png").exit_code == 0
    page = report_html(result)
    assert page.index(f"solved: {value}") < page.index("Porosity")
    assert "What carries the flow" in page


def test_the_picture_of_a_slit_is_poiseuille_s():
    x = np.arange(60) - 29.5
    with offscreen():
        figure = sc.plot.flux(solve(np.broadcast_to(abs(x) < 15, (8, 60)), ALL[2]))
    expected = 3 * (1 - (x / 15) ** 2).clip(0)
    np.testing.assert_allclose(
        figure.axes[0].images[0].get_array()[3].filled(0), expected, atol=0.05
    )


def test_standard_errors_cover_the_scatter_between_seeds_of_a_tight_medium():
    fields = (sc.models.lazy_gaussian_field((32,) * 3, length=1.5, seed=n) for n in range(16))
    results = [solve(field[...] < -0.6, r_max=8).transport for field in fields]
    for name in ("formation_factor", "tortuosity", "permeability"):
        values = np.array([getattr(each, name) for each in results])
        shares = np.array([each.stderr(name) for each in results]) / values
        assert 0.6 < np.log(values).std(ddof=1) / np.sqrt(np.mean(shares**2)) < 1.3, name
