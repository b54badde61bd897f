import dataclasses
import functools

import numpy as np
import pytest
from media import blobs, codes, spheres

import dask_surfcorr as sc
from dask_surfcorr._features.places.slices import slice_warnings


@functools.cache
def _rock():
    return spheres(128, 6)


def rock():
    return _rock().copy()


def said(volume, **options):
    result = sc.correlate(volume, **{"void": 0, "r_max": 4} | options)
    return [(w.value, w.finding) for w in result.warnings if w.code == "abnormal_slices"]


@pytest.mark.parametrize("axis", range(3))
def test_each_kind_is_named_on_each_axis(axis):
    volume = rock()
    volume[20], volume[50:53], volume[90:110] = 0, 1, volume[90]
    ((count, text),) = said(np.moveaxis(volume, 0, axis))
    assert count == 1 + 3 + 19
    for part in (f"axis {axis}", "slice 20 is blank", "50 to 52 are solid", "91 to 109 are the"):
        assert part in text


def test_slices_have_their_numbers_in_the_whole_volume():
    volume = rock()
    volume[:, 70] = 0
    assert "slice 70 is blank" in said(volume, region=np.s_[5:, 30:])[0][1]
    assert not said(volume, region=np.s_[:, :70])
    assert not said(volume, mask=np.indices(volume.shape)[1] != 70)


@pytest.mark.parametrize("mask", [None, sc.Cylinder()])
@pytest.mark.parametrize(
    ("where", "text"),
    [(np.s_[:1], "0 is"), (np.s_[-9:], "119 to 127"), (np.s_[20:100], "20 to 99")],
)
def test_solid_ends_and_a_band_of_most_of_the_sample(where, text, mask):
    volume = rock()
    volume[where] = 1
    assert text in said(volume, mask=mask)[0][1]


def test_a_band_that_closes_gradually():
    depth = 5 * np.exp(-(((np.arange(128) - 64) / 8) ** 2))
    assert "seals" in said(blobs((128, 96, 96), length=2) + depth[:, None, None] > 0)[0][1]


def test_one_slice_twice_and_every_slice_twice():
    assert "slice 61 is the same" in said(np.insert(rock(), 60, rock()[60], 0))[0][1]
    doubled = sc.correlate(np.repeat(rock()[::2], 2, 0), void=0, r_max=4)
    assert {x.code: x.value for x in doubled.warnings}["stretched_slices"] == pytest.approx(2, 0.02)


def test_half_a_slice_that_is_lost_and_a_blank_one_that_is_smoothed():
    volume = rock()
    volume[40, :64] = 0
    assert "slices 40 to 41 are of quite another porosity" in said(volume)[0][1]
    volume[40] = 0
    assert " 40" in said(100 * volume, void="below", level=50, smoothing_sigma=0.8)[0][1]


def test_rows_of_an_image():
    image = spheres(1024, 6, ndim=2)
    image[:, 300], image[500:510] = 0, image[500]
    rows, columns = said(image)
    assert ("501 to 509" in rows[1], "slice 300 is blank" in columns[1]) == (True, True)


def test_a_medium_that_is_constant_along_an_axis():
    fibres = np.repeat(spheres(128, 6, ndim=2)[None], 40, 0)
    assert not said(fibres)
    fibres[17] = 0
    assert "slice 17 is blank" in said(fibres)[0][1]


def test_a_mirrored_sample_and_closed_cells_are_meant_so():
    assert not said(np.concatenate([rock()[:60], rock()[59::-1]]))
    assert not said((np.indices((96, 96, 96)) % 16 < 2).any(0))


def test_a_run_that_stops_early():
    volume = np.tile(rock(), (2, 2, 2))
    assert not said(volume, precision=0.05)
    volume[100:140] = 1
    ((_, text),) = said(volume, precision=0.2)
    assert "100 to 139 are solid" in text


def test_a_result_that_was_stored_without_the_counts():
    volume = rock()
    volume[20] = 0
    result = sc.correlate(volume, void=0, r_max=4)
    totals = {name: x for name, x in result._sums.totals.items() if "slices" not in name}
    old = sc.Result._of(dataclasses.replace(result._sums, totals=totals), result._provenance)
    assert "abnormal_slices" in codes(result)
    assert not list(slice_warnings(old))


def test_other_places_are_no_jump():
    """The halves differ, and a mask or an early answer takes now one and now the other."""
    volume = np.concatenate([blobs((64,) * 3, length=1.5) > at for at in (-0.7, 0.7)], 1)
    volume = np.tile(volume, (4, 1, 4))
    mask = np.ones(volume.shape, bool)
    mask[100:, :64] = False
    for options in ({"mask": mask}, {"precision": 0.5, "task_memory": "8MB"}):
        assert not [text for _, text in said(volume, **options) if "axis 1" not in text]
