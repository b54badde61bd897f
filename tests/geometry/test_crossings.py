"""Where lines cross spheres and level cuts, against brute force and closed forms."""

import itertools

import numpy as np
import pytest

from dask_surfcorr import models
from dask_surfcorr._geometry.crossings import FieldCutter, SphereColumns
from dask_surfcorr.models._spheres import with_images


def origins_on_face(box, axis, count):
    origins = np.random.default_rng(axis).random((count, len(box))) * box
    origins[:, axis] = 0
    return origins


def line_of(crossings, line):
    own = slice(*crossings.starts[line : line + 2])
    return crossings.places[own], crossings.cosines[own], crossings.begins_void[line]


def brute_force_line(spheres, axis, origin):
    """Solve for every sphere and image, and keep the points that no other sphere covers."""
    shifts = list(itertools.product([-1, 0, 1] if spheres.periodic else [0], repeat=spheres.ndim))
    centers = np.concatenate([spheres.centers + np.multiply(s, spheres.box) for s in shifts])
    radii, direction = np.tile(spheres.radii, len(shifts)), np.eye(spheres.ndim)[axis]

    def void(point):
        return (np.linalg.norm(point - centers, axis=1) > radii - 1e-9).all()

    along = (centers - origin) @ direction
    squares = along**2 - ((centers - origin) ** 2).sum(axis=1) + radii**2
    found = []
    for i, sign in itertools.product(np.flatnonzero(squares > 0), (-1, 1)):
        place = along[i] + sign * np.sqrt(squares[i])
        point = origin + place * direction
        if 0 <= place < spheres.box[axis] and void(point):
            found.append((place, abs((point - centers[i]) @ direction) / radii[i]))
    return *np.reshape(sorted(found), (-1, 2)).T, void(origin)


def unequal_spheres(box, periodic):
    random = np.random.default_rng(3)
    count = 90 if len(box) == 3 else 30
    radii = np.append(random.uniform(0.2, 1.3, count), 3.4)
    centers = random.uniform(-0.1, 1.1, (count + 1, len(box))) * box
    return models.Spheres(centers, radii, box, periodic)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("box", [(7, 9, 11), (15, 8)])
def test_the_cell_list_finds_what_brute_force_finds(box, periodic):
    spheres = unequal_spheres(box, periodic)
    columns = SphereColumns(*with_images(spheres), box)
    for axis in range(len(box)):
        origins = origins_on_face(box, axis, 60)
        crossings = columns.cut(axis, origins)
        assert len(crossings.places) > 100
        for line, origin in enumerate(origins):
            exact = brute_force_line(spheres, axis, origin)
            for ours, theirs in zip(line_of(crossings, line), exact, strict=True):
                np.testing.assert_allclose(ours, theirs, atol=1e-9)


def cutter_of(cut):
    return FieldCutter(cut._along, cut.box, cut.periodic, cut.step)


@pytest.mark.parametrize("box", [(9, 8, 7), (12, 9)])
def test_a_level_cut_finds_chords_far_shorter_than_its_step(box):
    center = np.array([0.6, 4, 3][: len(box)])  # so that a wall cuts the ball

    def ball(*x):
        return 4 - sum((own - middle) ** 2 for own, middle in zip(x, center, strict=True))

    cutter = cutter_of(models.LevelCut(ball, box, step=1.5))
    columns = SphereColumns(center[None], np.array([2.0]), box)
    for axis in range(len(box)):
        origins = origins_on_face(box, axis, 3000)
        found, exact = cutter.cut(axis, origins), columns.cut(axis, origins)
        assert exact.cosines.min() < 0.1  # a chord of under 0.4
        for ours, theirs in zip(found, exact, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_a_crossing_on_the_periodic_face_counts_once():
    for sign in (1, -1):
        cut = models.LevelCut(
            lambda x, y, sign=sign: sign * np.sin(np.pi * x), (4, 4), step=0.25, periodic=True
        )
        places, cosines, _ = line_of(cutter_of(cut).cut(0, np.array([[0, 1.0]])), 0)
        np.testing.assert_allclose(np.sort((places + 0.5) % 4), [0.5, 1.5, 2.5, 3.5], atol=1e-8)
        np.testing.assert_allclose(cosines, 1)


@pytest.mark.parametrize("box", [(8, 9, 10), (20, 15)])
def test_plane_waves_are_cut_as_any_other_function_is(box):
    waves = models.gaussian_waves(box, length=1, level=0.4, waves=30)
    plain = models.LevelCut(waves.function, box, step=0.03, level=0.4, periodic=True)
    for axis in range(len(box)):
        origins = origins_on_face(box, axis, 20)
        found, exact = (cutter_of(cut).cut(axis, origins) for cut in (waves, plain))
        for ours, theirs in zip(found, exact, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-6)
