import numpy as np
import pytest
from media import blobs
from scipy import ndimage

import dask_surfcorr as sc
from dask_surfcorr._plot.interface import measured_cut


def shown(source, **options):
    """The axes, and which voxels are drawn as in the sample and as void."""
    (ax,) = sc.plot.interface(source, **{"axis": 0} | options).axes
    ax.figure.canvas.draw()
    return ax, *(~np.ma.getmaskarray(image.get_array()) for image in ax.images[:2])


@pytest.mark.parametrize("axis", [0, 1, 2, -1])
def test_the_void_mask_and_region_of_each_axis(grey, axis):
    mask, region = np.indices(grey.shape).sum(0) < 90, np.s_[5:40, 8:50, 3:60]
    options = {"mask": mask, "region": region, "axis": axis, "index": 20}
    ax, inside, void = shown(grey, level=0.5, void="above", **options)
    box = list(region)
    box[axis] = 20
    np.testing.assert_array_equal(inside, mask[*box])
    np.testing.assert_array_equal(void, (mask & (grey > 0.5))[*box])
    assert f"porosity {void.sum() / inside.sum():.3f}" in ax.get_title()
    rows, columns = (side for side in box if side != 20)
    assert ax.get_xlim() == (columns.start - 0.5, columns.stop - 0.5)
    assert ax.get_ylim() == (rows.stop - 0.5, rows.start - 0.5)


def test_the_interface_of_a_disk_lies_on_its_circle():
    y, x = np.indices((40, 60))
    ax, _, _ = shown(np.hypot(y - 15, x - 40), level=9.3, void="below", voxel_size=(2, 1))
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert np.hypot(y - 15, x - 40) == pytest.approx(9.3, abs=0.02)
    assert ax.get_aspect() == 2


def test_ignored_labels_and_nan_are_outside():
    labels = np.random.default_rng(0).integers(0, 3, (20, 30)).astype(float)
    labels[3, 4] = np.nan
    _, inside, void = shown(labels, void=1, ignore=2)
    np.testing.assert_array_equal(inside, labels < 2)
    np.testing.assert_array_equal(void, labels == 1)


def test_smoothing_is_in_three_dimensions(grey):
    options = {"smoothing_sigma": 1.5, "boundary": "periodic", "index": 1}
    ax, _, _ = shown(grey, level=0, void="below", **options)
    expected = ndimage.gaussian_filter(grey, 1.5, mode="wrap")[1]
    np.testing.assert_allclose(ax.images[0].get_array(), expected, atol=0.01)


def test_only_the_slices_nearby_are_read_for_a_stated_cut():
    lazy, read = sc.models.lazy_gaussian_field((10**6, 64, 64), length=2), set()

    class Watched:
        shape, dtype = lazy.shape, lazy.dtype

        def __getitem__(self, box):
            read.update(range(*box[0].indices(10**6)))
            return lazy[box]

    _, _, void = shown(Watched(), level=0, void="below", mask=None, index=5000)
    assert read <= set(range(4996, 5005))
    np.testing.assert_array_equal(void, lazy[5000] <= 0)


def drawn(figure):
    """Each slice's tinted labels, with 9 for the rest."""
    return [ax.images[1].get_array().filled(9) for ax in figure.axes if ax.images]


def test_the_overview_and_the_report_show_the_cut_of_the_run():
    drifting = blobs((60, 70, 80)) + np.linspace(-1, 1, 60)[:, None, None]
    options = {"porosity": 0.3, "void": "below", "r_max": 2}
    result = sc.correlate(drifting, task_memory="6MB", **options)
    cut = np.where(drifting <= result.level, 0, 9)
    for figure in (sc.plot.interface(drifting, **options), measured_cut([result])):
        np.testing.assert_equal(drawn(figure), [cut[30], cut[:, 35], cut[:, :, 40]])
        assert figure.axes[3].lines[0].get_xdata()[0] == result.level


def test_several_phases_on_a_slice_that_is_kept_with_a_stride():
    labels = np.digitize(blobs((300, 100)), [-0.5, 0.5])
    phases = {"a": 2, "b": 0, "$c": 1}
    numbers = np.array([1, 2, 0])[labels]
    np.testing.assert_equal(drawn(sc.plot.interface(labels, phases=phases)), [numbers])
    grey = sc.correlate_phases(labels, phases, levels=[0.5, 1.5], r_max=2)
    figure = measured_cut(grey._results)
    np.testing.assert_equal(drawn(figure), [numbers[::3]])
    figure.canvas.draw()


def test_a_large_image_is_drawn_with_a_stride():
    image = np.zeros((4000, 50), bool)
    image[1000:] = True
    ax, _, void = shown(image)
    assert len(void) <= 1500
    assert "porosity 0.750" in ax.get_title()
    assert ax.collections[0].get_paths()[0].vertices[:, 1] == pytest.approx(1000, abs=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"void": 0}, "grey values"),
        ({"level": 0}, "void='below'"),
        ({"level": 0, "void": "below", "index": 48}, "from 0 to 47"),
        ({"level": 0, "void": "below", "axis": 3}, "0, 1 or 2"),
    ],
)
def test_bad_options(grey, options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.plot.interface(grey, **options)
