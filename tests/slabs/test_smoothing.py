import numpy as np
import pytest
from media import assert_same, blobs
from scipy import ndimage

import dask_surfcorr as sc
from dask_surfcorr._curves.measuring import MeasurePass
from dask_surfcorr._slabs.task import Task, Walk

SHAPE, SIZES = (24, 26, 28), (1, 1.5, 1)
GREY = np.rint(120 + 25 * blobs(SHAPE, length=1).astype(float)).clip(0, 255)
MASK = blobs(SHAPE, 1, 3) < 1
OPTIONS = {"void": "below", "smoothing_sigma": 1, "r_max": 4, "voxel_size": SIZES, "mask": MASK}


@pytest.fixture
def smoothed(monkeypatch):
    """The values that a run would cut, as a walk in this order of the axes gives them."""
    samples = []

    def keep(stage):
        samples.append(stage.sample)
        raise sc.InputError("that is far enough")

    def run(values, order=(0, 1, 2), slab=32):
        with pytest.raises(sc.InputError, match="far enough"):
            sc.correlate(values, level=0, **OPTIONS)
        task = Task(tuple(slice(0, n) for n in SHAPE), (Walk(order, (), slab, slab, slab),))
        ((_, _, slabs),) = task.slabs(samples[-1])
        parts = [slabs.column.own_part(each, each.values).copy() for each in slabs]
        return np.concatenate(parts).transpose(np.argsort(order))[MASK]

    monkeypatch.setattr(MeasurePass, "settle", keep)
    return run


@pytest.mark.parametrize(
    ("dtype", "offset", "unit"),
    [
        ("f8", 1e12, 1),
        ("f8", 1000, 2.0**-30),
        ("f8", 65450, 1),  # only some of the values fit 16 bits
        ("i4", -2e9, 1),
        ("i4", 1e7, 1),
        ("u4", 4e9, 1),
        ("i8", 1e14, 1),
    ],
)
def test_it_keeps_the_contrast_and_its_bits_in_any_walk(smoothed, dtype, offset, unit):
    values = (offset + unit * GREY).astype(dtype)
    sigmas = np.divide(1, SIZES)
    total, weight = (
        ndimage.gaussian_filter(1.0 * a, sigmas, mode="constant") for a in (GREY * MASK, MASK)
    )
    found = smoothed(values)
    np.testing.assert_allclose((found - offset) / unit, total[MASK] / weight[MASK], atol=0.08)
    for order, slab in (((1, 0, 2), 5), ((2, 0, 1), 1)):
        np.testing.assert_array_equal(smoothed(values, order, slab), found)


def test_the_type_in_which_a_scan_is_saved_changes_no_bit(smoothed):
    for dtype in ("i4", "f8"):
        np.testing.assert_array_equal(smoothed(GREY.astype(dtype)), smoothed(GREY.astype("u1")))


@pytest.mark.parametrize("value", [0.1, 1e9 + 1 / 3])
def test_a_constant_stays_what_it_is(smoothed, value):
    assert (smoothed(np.where(MASK, value, np.nan)) == value).all()


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_an_offset_changes_no_result(method):
    options = OPTIONS | {"level": "otsu", "method": method}
    plain, shifted = (sc.correlate(GREY + x, **options) for x in (0.5, 1e9))
    assert shifted.level - 1e9 == pytest.approx(plain.level - 0.5, abs=0.05)
    assert_same(plain, shifted, rtol=0.01, errors=False)


@pytest.mark.parametrize("dtype", ["u1", "f8"])
def test_a_checkpoint_that_was_smoothed_in_single_precision(dtype, monkeypatch, tmp_path):
    def run():
        return sc.correlate(GREY.astype(dtype), level=120, checkpoint=tmp_path, **OPTIONS)

    def as_version_1(stage, settle=MeasurePass.settle):
        return settle(stage) | {"smoothed_as": "float32"}

    with monkeypatch.context() as patch:
        patch.setattr(MeasurePass, "settle", as_version_1)
        patch.setattr(MeasurePass, "_require_same_smoothing", lambda *_: None)
        first = run()
    if dtype == "u1":
        assert_same(run(), first, rtol=0)
    else:
        with pytest.raises(sc.InputError, match="single precision"):
            run()
