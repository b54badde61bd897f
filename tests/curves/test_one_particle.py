"""A particle that keeps clear of the walls is no sample of an endless medium."""

import numpy as np
import pytest

import dask_surfcorr as sc


def ball(shape, radius, sizes=(1, 1, 1), shift=0.1):
    places = np.ogrid[tuple(map(slice, shape))]
    apart = ((x - n // 2 - shift) * h for x, n, h in zip(places, shape, sizes, strict=False))
    return sum(x**2 for x in apart) <= radius**2


@pytest.mark.parametrize("void", [True, False])
@pytest.mark.parametrize(
    ("shape", "radius", "sizes"),
    [((20, 25, 33), 40, (5, 4, 3)), ((23, 23, 23), 10, (1, 1, 1)), ((23, 23), 10, (1, 1))],
)
def test_its_area_is_whole_however_near_the_walls_are(shape, radius, sizes, void, tmp_path):
    particle = ball(shape, radius, sizes) == void
    result = sc.correlate(particle, voxel_size=sizes)
    area = 4 * np.pi * radius**2 if len(shape) == 3 else 2 * np.pi * radius
    volume = particle.size * np.prod(sizes)
    assert result.specific_surface * volume == pytest.approx(area, rel=0.02)
    result.save(tmp_path / "one.nc")
    assert sc.load_result(tmp_path / "one.nc").specific_surface == result.specific_surface


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_a_mask_or_more_room_leaves_its_area_alone(method):
    areas = []
    for side, mask in ((27, None), (41, None), (41, ball((41,) * 3, 14))):
        result = sc.correlate(ball((side,) * 3, 10), mask=mask, method=method, r_max=4)
        areas.append(result.specific_surface * result.blocks.voxels.sum())
    assert areas == pytest.approx([areas[0]] * 3, rel=1e-3)


def test_several_particles_have_their_own_areas():
    labels = np.concatenate([ball((23,) * 3, 10), 2 * ball((23,) * 3, 8)])
    labels = np.concatenate([labels, 3 * ball((23,) * 3, 9)])
    found = sc.correlate_phases(labels, {"air": 0, "a": 1, "b": 2, "c": 3}, r_max=4)
    areas = np.array([found.area("air", name) * labels.size for name in "abc"])
    assert areas == pytest.approx(4 * np.pi * np.array([10, 8, 9]) ** 2, rel=0.03)


@pytest.mark.parametrize(("shape", "mean"), [((50, 50, 50), 4 / 3), ((50, 60), np.pi / 2)])
@pytest.mark.parametrize("directions", ["axes", "lattice"])
def test_its_chords_are_all_whole(shape, mean, directions):
    result = sc.correlate(ball(shape, 20), r_max=46, extras="chord_length", directions=directions)
    density = result.extras["chord_length"]
    assert np.nansum(density) == pytest.approx(1, abs=0.03)
    assert np.nansum(density * result.r) == pytest.approx(mean * 20, rel=0.03)


def test_the_chords_of_one_that_a_wall_cuts_sum_to_those_that_it_spares():
    """It cuts those along one axis of three, within 12 voxels of the middle."""
    result = sc.correlate(ball((50, 50, 50), 20)[:42], r_max=41, extras="chord_length")
    assert np.nansum(result.extras["chord_length"]) == pytest.approx(1 - 12**2 / 20**2 / 3, 0.02)


@pytest.mark.parametrize("radius", [100.2, 60.1])
def test_the_systematic_error_holds_what_few_lines_do_to_fss(radius):
    disk, lags = ball((420, 420), radius, shift=0), slice(9, int(1.9 * radius))
    result = sc.correlate(disk, boundary="periodic", r_max=int(2 * radius), directions="axes")
    r = result.r[lags]
    exact = 4 * radius**2 / (r * np.sqrt(4 * radius**2 - r**2)) / disk.size
    misses = abs(result.fss[lags] - exact) / result.systematic("fss")[lags]
    assert 0.3 < np.quantile(misses, 0.68) < 1
    assert np.quantile(misses, 0.95) < 2
    assert np.isnan(result.systematic("porosity"))
