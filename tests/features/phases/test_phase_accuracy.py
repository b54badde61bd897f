"""Areas, curves and triple lines of media whose values are known."""

import itertools

import numpy as np
import pytest
from media import codes
from scipy import ndimage
from scipy.spatial import cKDTree

import dask_surfcorr as sc
from dask_surfcorr._features.phases.plots import phases_report

PHASES = {"void": 0, "first": 1, "second": 2}
PAIRS = list(itertools.combinations(PHASES, 2))


def exact_contacts(sets, side):
    """This very sample's areas and triple lines, from points on its spheres and their circles."""
    rng, trees = np.random.default_rng(0), [cKDTree(each.centers, boxsize=side) for each in sets]
    radii = [each.radii[0] for each in sets]

    def outside(points, index):
        return np.isinf(
            trees[index].query(points % side, distance_upper_bound=radii[index] - 1e-9)[0]
        )

    def unit(vectors):
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    shares = []
    for index, spheres in enumerate(sets):
        centers = np.repeat(spheres.centers, 150_000 // len(spheres), 0)
        points = centers + radii[index] * unit(rng.normal(size=centers.shape))
        bare, beside_void = outside(points, index), outside(points, 1 - index)
        whole = 4 * np.pi * radii[index] ** 2 * len(spheres) / side**3
        shares.append((whole * (bare & beside_void).mean(), whole * (bare & ~beside_void).mean()))
    near = trees[0].sparse_distance_matrix(trees[1], sum(radii), output_type="ndarray")
    near = np.repeat(near[near["v"] > abs(radii[0] - radii[1])], 12)
    start = sets[0].centers[near["i"]]
    axis = unit((sets[1].centers[near["j"]] - start + side / 2) % side - side / 2)
    height = ((near["v"] ** 2 + radii[0] ** 2 - radii[1] ** 2) / (2 * near["v"]))[:, None]
    circle = np.sqrt(radii[0] ** 2 - height**2)
    points = start + height * axis + circle * unit(np.cross(axis, rng.normal(size=axis.shape)))
    length = 2 * np.pi * circle[outside(points, 0) & outside(points, 1)].sum() / 12
    return (shares[0][0], shares[1][0], shares[0][1]), length / side**3


@pytest.mark.parametrize("radii", [(6, 9), (9, 6)])
def test_two_sets_of_spheres(radii):
    side = 160
    sets = [
        sc.models.overlapping_spheres((side,) * 3, radius=radius, eta=0.5, seed=seed)
        for seed, radius in enumerate(radii)
    ]
    labels = sc.models.three_phase_spheres((side,) * 3, radii=radii, etas=(0.5, 0.5))
    found = sc.correlate_phases(labels, PHASES, r_max=24, boundary="periodic")
    areas, lines = exact_contacts(sets, side)
    assert [found.area(*pair) for pair in PAIRS] == pytest.approx(areas, rel=0.02)
    assert found.triple_line_density == pytest.approx(lines, rel=0.05)
    assert "thin_phase" not in codes(found)

    # Against the medium's values, the sample's own scatter counts too.
    exact = sc.analytic.three_phase_spheres(found.r, radii=radii, etas=(0.5, 0.5))
    error = found.stderr("triple_line_density")
    assert abs(found.triple_line_density - exact.triple_line_density) < 4 * error < 0.15 * lines
    for pair in PAIRS:
        assert abs(found.area(*pair) - exact.area(*pair)) < 4 * found.stderr("area", *pair)
        assert (
            abs(found.s2(*pair) - exact.s2(*pair)) <= 4 * found.stderr("s2", *pair) + 1e-15
        ).all()
        shape, true = (each.fss(*pair) / each.area(*pair) ** 2 for each in (found, exact))
        smooth = [r for r in range(4, 25) if r not in (12, 18)]  # Fss jumps at a diameter
        np.testing.assert_allclose(shape[smooth], true[smooth], rtol=0.1)


def test_disks_on_unequal_pixels():
    model = {"radii": (10, 14), "etas": (0.4, 0.6)}
    labels = sc.models.three_phase_spheres((2400, 2400), voxel_size=(1.5, 1), **model)
    found = sc.correlate_phases(labels, PHASES, r_max=4, voxel_size=(1.5, 1))
    exact = sc.analytic.three_phase_spheres(found.r, ndim=2, **model)
    for pair in PAIRS:
        assert found.area(*pair) == pytest.approx(exact.area(*pair), rel=0.04)
    assert found.triple_line_density == pytest.approx(exact.triple_line_density, rel=0.05)


@pytest.mark.parametrize("thickness", [1, 2])
def test_a_thin_coat_gives_no_negative_area_and_is_named(thickness):
    depth = sc.models.overlapping_spheres((96,) * 3, radius=10, eta=0.4).digitize(grey=True)
    grains = depth > 0
    labels = 1 * grains + ndimage.binary_dilation(grains, iterations=thickness)
    found = sc.correlate_phases(labels, {"pore": 0, "coat": 1, "grain": 2}, r_max=4)
    assert found.area("pore", "grain") == 0
    assert not found.fss("pore", "grain")[1:].any()
    for name in ("pore", "grain"):  # each faces only the coat
        assert found.area(name, "coat") == pytest.approx(found[name].specific_surface)
    (thin,) = [warning for warning in found.warnings if warning.code == "thin_phase"]
    assert "'coat'" in str(thin)
    assert thin.value == pytest.approx(thickness, rel=0.35)


def test_errors_match_the_scatter_between_samples():
    runs = [
        sc.correlate_phases(
            sc.models.three_phase_spheres((400, 400), radii=(5, 6), etas=(0.5, 0.5), seed=seed),
            PHASES,
            r_max=6,
        )
        for seed in range(24)
    ]
    for name, pair, at in [
        ("area", PAIRS[2], ()),
        ("s2", PAIRS[0], 2),
        ("fss", PAIRS[1], 5),
        ("triple_line_density", (), ()),
    ]:
        values = [
            np.asarray(getattr(x, name)(*pair) if pair else getattr(x, name))[at] for x in runs
        ]
        errors = [np.asarray(x.stderr(name, *pair))[at] for x in runs]
        assert 0.65 < np.std(values, ddof=1) / np.mean(errors) < 1.45, name


@pytest.mark.parametrize(("angle", "error"), [(20, 0.1), (30, 0.06), (90, 0.03), (150, 0.06)])
def test_a_drops_contact_line_at_any_angle(angle, error):
    place, lengths = np.indices((80,) * 3, dtype="f4") - np.float32(39.37), []
    for normal in np.random.default_rng(0).normal(size=(3, 3)):
        height = np.tensordot(normal / np.linalg.norm(normal), place, 1)
        fluids = np.where((place**2).sum(0) < 36**2, 1, 2)
        labels = np.where(height < 36 * np.cos(np.radians(angle)), 0, fluids)
        lengths.append(sc.correlate_phases(labels, PHASES, r_max=2).triple_line_density * 79**3)
    assert np.mean(lengths) == pytest.approx(2 * np.pi * 36 * np.sin(np.radians(angle)), rel=error)


def test_the_methods_claim_only_the_junctions_that_were_found():
    labels = sc.models.three_phase_spheres((48, 48), radii=(8, 6), etas=(0.5, 0.5))
    three = phases_report(sc.correlate_phases(labels, PHASES, r_max=4))
    two = phases_report(sc.correlate_phases(labels, {"a": 0, "b": [1, 2]}, r_max=4))
    assert "Triple points were" in three
    assert "Triple" not in two
    assert "ermeability" not in two + three
