"""Clean media must not be accused of noise, bad slices or a doubtful level."""

import itertools
from functools import partial

import numpy as np
import pytest
from media import blobs, codes
from scipy import ndimage

import dask_surfcorr as sc

ALARMS = {"noisy_or_unresolved", "abnormal_slices", "one_peak", "many_peaks", "padding"}


def overlapping(side, radius, eta, ndim, seed):
    box = (side,) * ndim
    return sc.models.overlapping_spheres(box, radius=radius, eta=eta, seed=seed).digitize() > 0


def packing(side, radius, fraction, ndim, seed):
    options = {"radius": radius, "packing_fraction": fraction, "sweeps": 20, "seed": seed}
    return sc.models.hard_spheres((side,) * ndim, **options).digitize() > 0


def field(shape, length, level, seed):
    return blobs(shape, seed, length) > level


def cylinders(radius, eta, axis, seed):
    return np.repeat(np.expand_dims(overlapping(160, radius, eta, 2, seed), axis), 48, axis)


def layers(shape, thinnest, slope, seed):
    edges = np.cumsum(np.random.default_rng(seed).integers(thinnest, 4 * thinnest, 99))
    places = np.indices(shape)
    return np.searchsorted(edges, places[seed % len(shape)] + slope * places[-1]) % 2 > 0


def array(shape, period, radius, norm, centres, seed):
    """Balls (`norm` 2) or cubes (infinity), one at each of these places along a cell's diagonal."""
    places = np.indices(shape) + (0.5, 0, 0.31)[seed % 3]
    offsets = ((places - period * at + period / 2) % period - period / 2 for at in centres)
    return np.any([np.linalg.norm(each, norm, 0) < radius for each in offsets], 0)


def woodpile(bar, seed):
    z, y, x = (np.indices((96, 96, 96)) + seed) // bar
    return np.where(z % 2, y, x) % 2 > 0


def gyroid(period, seed):
    z, y, x = (np.indices((96, 96, 96)) + seed / 2) * 2 * np.pi / period
    return np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x) > 0


def coarse(make, step, seed):
    return make(seed)[::step]


def scanned(make, dtype, blur, noise, seed):
    grey = ndimage.gaussian_filter(make(seed).astype("f4"), blur)
    grey += noise * np.random.default_rng(seed).standard_normal(grey.shape, "f4")
    dark, contrast = {"u1": (50, 130), "u2": (9000, 6000), "f4": (-0.002, 0.03)}[dtype]
    return np.clip(dark + contrast * grey, -1, 255 if dtype == "u1" else None).astype(dtype)


def clean_media():
    """How to make each from a seed, and the options of its run."""
    cube, image, ball = (96, 96, 96), (512, 512), partial(overlapping, 112)
    plain = [
        *(partial(ball, r, eta, 3) for r in (7, 10, 14) for eta in (0.02, 0.2, 1, 2, 2.5, 3.5)),
        *(partial(overlapping, 512, r, eta, 2) for r in (7, 14) for eta in (0.02, 0.3, 1, 2.5)),
        *(partial(packing, 96, r, c, 3) for r in (5, 9) for c in (0.1, 0.35, 0.55)),
        *(partial(packing, 400, 8, c, 2) for c in (0.2, 0.65)),
        *(partial(field, s, n, x) for s in (cube, image) for n in (2, 5) for x in (0, 1, -2)),
        partial(field, cube, (8, 2, 2), 0.5),
        *(partial(cylinders, 8, eta, axis) for eta in (0.1, 1, 2.5) for axis in range(3)),
        *(partial(layers, s, n, tilt) for s in (cube, image) for n in (3, 8) for tilt in (0, 0.2)),
        *(
            partial(array, shape, period, share * period, norm, centres)
            for shape in (cube, image)
            for period in (16, 21.3)
            for share, norm, centres in (
                (0.3, 2, [0.5]),
                (0.5, 2, [0.5]),
                (0.6, 2, [0.5]),
                (0.33, 2, [0, 0.5]),
                (0.3, np.inf, [0.5]),
            )
        ),
        partial(woodpile, 8),
        partial(gyroid, 32),
    ]
    rocks = partial(ball, 9, 1.2, 3), partial(field, cube, 3, -0.7), partial(packing, 96, 9, 0.5, 3)
    disks, pores = partial(overlapping, 512, 12, 1, 2), partial(ball, 8, 0.01, 3)
    for make in plain:
        yield make, {"void": False}
    for make in (*rocks, disks, pores, partial(cylinders, 8, 1, 1)):
        yield make, {"void": False, "mask": "cylinder"}
    for make in rocks:
        yield make, {"void": False, "mask": sc.Cylinder(axis=2, radius=30)}
        yield make, {"void": False, "precision": 0.2}
        for step in (2, 3):
            yield partial(coarse, make, step), {"void": False, "voxel_size": (step, 1, 1)}
    greys = ("u1", 0.7, 0.03), ("u2", 1, 0.02), ("f4", 0.8, 0), ("u1", 1.2, 0.1), ("f4", 1, 0.2)
    for make, (dtype, blur, noise) in itertools.product((*rocks, disks, pores), greys):
        options = {"level": "otsu", "void": "above" if make is pores else "below"}
        options["smoothing_sigma"] = 1.0 if noise > 0.05 else 0  # noise that does roughen it
        yield partial(scanned, make, dtype, blur, noise), options


def exact_surface(make):
    """s of packings and of arrays with many balls, whose narrow gaps a voxel may not resolve."""
    if make.func is packing:
        _, radius, fraction, ndim = make.args
        return ndim * fraction / radius
    if make.func is not array:
        return np.nan
    shape, period, radius, norm, centres = make.args
    if norm != 2 or shape[0] < 6 * period:
        return np.nan
    cosine = min(1, period / 2 / radius)  # of the caps that the neighbours cover
    whole = {2: 2 * np.pi - 8 * np.arccos(cosine), 3: 4 * np.pi * radius * (3 * cosine - 2)}
    return len(centres) * radius * whole[len(shape)] / period ** len(shape)


def false_alarms(media, first_seed=0):
    found = []
    for seed, (make, options) in enumerate(media, first_seed):
        result = sc.correlate(make(seed), r_max=4, **options)
        is_wrong = abs(result.specific_surface / exact_surface(make) - 1) > 0.025
        false = ALARMS - {"noisy_or_unresolved"} if is_wrong else ALARMS
        found += [(make, options, seed, w.finding) for w in result.warnings if w.code in false]
    return found


def test_a_few_clean_media():
    assert not false_alarms(itertools.islice(clean_media(), 4, None, 11))


@pytest.mark.validation
def test_many_clean_media():
    media = list(clean_media())
    assert len(media) >= 100
    assert len(found := false_alarms(media)) <= 2, found


@pytest.mark.validation
def test_berea(shared):
    result = sc.correlate(shared / "data/segmented/berea.zip", void=0, r_max=4)
    assert not codes(result) & ALARMS
