"""What each argument means, and how a wrong one is refused."""

import numpy as np
import pytest
import tifffile
import zarr
from media import Tiled, assert_same, blobs, codes

import dask_surfcorr as sc

FIELD = blobs((30, 40, 50))
LABELS = np.where(FIELD > 0, 255, 0).astype(np.uint8)
GREY = np.clip(128 + 40 * FIELD, 0, 255).astype(np.uint8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"void": "pore"}, "'below' or 'above'"),
        ({"void": []}, "empty"),
        ({"void": 0, "mask": sc.Cylinder(center=(500, 500))}, "holds no voxel"),
        ({"void": 0, "mask": "cylinder", "region": np.s_[:, :3, :3]}, "holds no voxel"),
        ({"level": 100}, "which side"),
        ({"void": "below", "level": "mean"}, "'otsu'"),
        ({"void": "below", "level": np.nan}, "finite"),
        ({"void": "below", "level": 1, "porosity": 0.2}, "Give one"),
        ({"void": "below", "porosity": 20}, "between 0 and 1"),
        ({"ignore": [0, 1]}, "both void and ignored"),
        ({"r_max": 0}, "above zero"),
        ({"r_max": 0.5}, "from 1"),
        ({"r_max": 1e9}, "from 1"),
        ({"r_max": "1mm"}, "voxel_size and unit"),
        ({"r_max": "far"}, "0.5mm"),
        ({"voxel_size": "5,345"}, r"5\.345"),
        ({"voxel_size": (1, 2)}, "3 axes"),
        ({"voxel_size": -1}, "above zero"),
        ({"voxel_size": 1, "unit": "furlong"}, "um"),
        ({"boundary": "open"}, "'walls' or 'periodic'"),
        ({"method": "fast"}, "'refined' or 'paper'"),
        ({"max_weight": 0.5}, "from 1"),
        ({"smoothing_sigma": -1}, "from 0"),
        ({"mask": np.ones((3, 3))}, r"\(30, 40, 50\), or \(40, 50\)"),
        ({"mask": "cilinder"}, "'cylinder'"),
        ({"region": np.s_[::2]}, "without a step"),
        ({"region": np.s_[40:50]}, "fewer than 2"),
        ({"task_memory": "lots"}, "512MB"),
        ({"task_memory": "10kB"}, "Raise task_memory"),
        ({"precision": 5}, "between 0 and 1"),
        ({"missing_chunks": "skip"}, "'error' or 'fill'"),
        ({"extras": ["fsss"]}, "lineal_path"),
        ({"extras": "fssv", "method": "paper"}, "refined"),
        ({"seed": -1}, "whole number"),
        ({"client": "tcp://host"}, "distributed.Client"),
        ({"checkpoint": "/dev/null/here"}, "/dev/null"),
        ({"checkpoint": True}, "folder"),
        ({"rmax": 5}, "Did you mean r_max"),
        ({"dataset": "a"}, "open_volume"),
    ],
)
def test_a_wrong_argument_is_refused_before_any_voxel_is_read(options, message):
    source = Tiled(LABELS)
    with pytest.raises(sc.InputError, match=message):
        sc.correlate(source, **{"void": 0} | options)
    assert not source.boxes


@pytest.mark.parametrize(
    ("volume", "options", "message"),
    [
        (LABELS, {}, "labels seen are 0, 255"),
        (LABELS // 255 + 1, {}, "labels seen are 1, 2"),
        (LABELS, {"void": 1}, "labels seen are 0, 255"),
        (GREY, {"void": 0}, "void='below'"),
        (FIELD, {"void": 0}, "void='below'"),
        (GREY, {}, "void='below'"),
        (LABELS, {"void": 0, "mask": np.zeros(LABELS.shape)}, "inside the sample"),
        (FIELD * np.nan, {"void": "below", "level": 0}, "inside the sample"),
        (np.where(FIELD > 3, np.inf, FIELD), {"void": "below", "level": 0}, "infinity"),
        (LABELS * 0, {"void": "below", "level": "otsu"}, "only the value 0"),
        (LABELS * 0, {"void": "below"}, "No two phases"),
    ],
)
def test_data_that_does_not_fit_the_arguments(volume, options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.correlate(volume, **options)


def test_a_wrong_label_is_refused_without_reading_a_huge_volume(monkeypatch):
    monkeypatch.setattr("dask_surfcorr._sample.labels.SEARCHED", 2**23)
    source = Tiled(LABELS, (10240,) * 3, chunks=(128,) * 3)
    with pytest.raises(sc.InputError, match="labels seen are 0, 255"):
        sc.correlate(source, void=1)
    assert source.decoded() < 1e8


def test_grey_values_are_found_in_a_scan_that_is_mostly_air():
    scan = np.zeros((200, 200, 200), np.uint8)
    scan[:30, :40, -50:] = GREY
    with pytest.raises(sc.InputError, match="holds grey values"):
        sc.correlate(scan, void=0)


def test_a_rare_void_is_found():
    volume = np.ones((200, 200, 200), np.uint8)
    volume[-1, 3, -2] = 0
    assert sc.correlate(volume, void=0, r_max=2).porosity == 1 / volume.size


def test_a_boolean_file_needs_its_void_named(tmp_path):
    np.save(tmp_path / "v.npy", FIELD < 0)
    with pytest.raises(sc.InputError, match="labels seen are 0, 1"):
        sc.correlate(tmp_path / "v.npy")


def test_several_void_labels_and_an_ignored_one():
    labels = np.digitize(FIELD, [-1, 0, 1.5])
    expected = sc.correlate(labels < 2, mask=labels != 3)
    assert_same(sc.correlate(labels, void=[0, 1], ignore=3), expected, rtol=0)
    assert expected.porosity == (labels < 2).sum() / (labels != 3).sum()


def test_a_region_is_the_cropped_volume_with_the_cropped_mask():
    mask, region = blobs(FIELD.shape, 1, 4) < 1, np.s_[3:-2, :, 10:]
    cropped = sc.correlate(LABELS[region], void=0, mask=mask[region])
    assert_same(sc.correlate(LABELS, void=0, mask=mask, region=region), cropped, rtol=0)


def test_every_form_of_one_mask(tmp_path):
    y, x = np.indices((40, 50))
    disk = np.hypot(y - 18, x - 30.5) <= 15
    tifffile.imwrite(tmp_path / "slice.tif", disk.astype(np.uint8) * 255)
    whole = np.broadcast_to(disk, FIELD.shape).copy()
    zarr.create_array(tmp_path / "mask.zarr", data=whole, chunks=(7, 40, 25))
    expected = sc.correlate(LABELS, void=0, mask=whole)
    assert expected.porosity == (LABELS[whole] == 0).mean()
    cylinder = sc.Cylinder(center=(18, 30.5), radius=15)
    for mask in (disk, tmp_path / "slice.tif", str(tmp_path / "mask.zarr"), cylinder):
        assert_same(sc.correlate(LABELS, void=0, mask=mask), expected, rtol=0)
    turned = sc.Cylinder(axis=2, center=(18, 30.5), radius=15)
    assert_same(
        sc.correlate(LABELS.transpose(1, 2, 0), void=0, mask=turned), expected, errors=False
    )


def test_the_inscribed_cylinder_is_round_on_unequal_voxels():
    result = sc.correlate(np.ones((4, 100, 200), bool), mask="cylinder", voxel_size=(1, 2, 1))
    assert result.blocks.voxels.sum() == pytest.approx(4 * np.pi * 100 * 50, rel=0.002)


def test_nan_is_outside_the_sample():
    hole = blobs(FIELD.shape, 1, 4) > 1
    options = {"level": "otsu", "void": "below", "smoothing_sigma": 0.5}
    result = sc.correlate(np.where(hole, np.nan, FIELD), task_memory="5MB", **options)
    assert_same(result, sc.correlate(FIELD, mask=~hole, **options), rtol=0)
    assert {w.code: w.value for w in result.warnings}["nan_voxels"] == hole.sum()
    meant = sc.correlate(np.where(hole, np.nan, FIELD), ignore=np.nan, **options)
    assert "nan_voxels" not in codes(meant)


@pytest.mark.parametrize("method", ["refined", "paper"])
@pytest.mark.parametrize(("volume", "level"), [(GREY // 32, 3), (np.round(FIELD, 1), 0.1)])
def test_a_level_that_many_voxels_equal(volume, level, method):
    result = sc.correlate(volume, level=level, void="below", method=method)
    assert result.porosity == (volume <= level).mean()
    assert np.isfinite([result.fss[1:], result.fsv[1:]]).all()


@pytest.mark.parametrize(
    ("volume", "level"),
    [
        (LABELS, 0),
        (np.choose(np.digitize(FIELD, [0, 0.3]), [0, 255, 1]), 0.5),
        (np.tanh(5 * FIELD), 0.6),
        (1e-100 * FIELD.astype(float), 0),
    ],
    ids=["two labels", "three labels", "a sharp scan cut near one phase", "tiny values"],
)
def test_a_level_only_segments(volume, level):
    result = sc.correlate(volume, level=level, void="below")
    assert_same(result, sc.correlate(volume <= level), rtol=0)
    assert result.fsv[0] == pytest.approx(result.specific_surface / 2, rel=0.05)


def test_otsu_inside_a_mask_against_a_search_over_all_levels():
    mask = blobs(GREY.shape, 1, 4) < 0.5
    values = GREY[mask].astype(float)

    def spread_within(level):
        return sum(
            part.size * part.var() for part in (values[values <= level], values[values > level])
        )

    result = sc.correlate(np.where(mask, GREY, 0), level="otsu", void="below", mask=mask)
    assert result.level == min(np.unique(values)[:-1], key=spread_within)


@pytest.mark.parametrize("side", ["below", "above"])
def test_the_level_for_a_porosity(side):
    result = sc.correlate(1000 + FIELD, porosity=0.23, void=side)
    assert result.porosity == pytest.approx(0.23, abs=1e-4)
    assert "porosity_missed" in codes(sc.correlate(LABELS, porosity=0.23, void=side))


def test_a_sweep_reads_once_and_equals_single_runs():
    swept, single = Tiled(GREY), Tiled(GREY)
    results = sc.sweep(swept, levels=[110, 128, 150.5], void="below", r_max=9)
    for result, level in zip(results, [110, 128, 150.5], strict=True):
        single.boxes.clear()
        assert_same(result, sc.correlate(single, level=level, void="below", r_max=9), rtol=0)
        assert result.level == result.options["level"] == level
    assert swept.decoded() < 1.3 * single.decoded()


@pytest.mark.parametrize("unit", ["um", "µm", "μm", "micron", "micrometer", "Microns"])
def test_physical_units(unit):
    plain = sc.correlate(LABELS, void=0, r_max=20)
    result = sc.correlate(LABELS, void=0, voxel_size=2.5, unit=unit, r_max="0.05mm")
    assert (plain.unit, result.unit) == ("voxel", "um")
    for name, power in {"r": 1, "fss": -2, "fsv": -1, "s2": 0, "specific_surface": -1}.items():
        np.testing.assert_allclose(getattr(result, name), getattr(plain, name) * 2.5**power)


def test_the_mean_curve_is_over_the_axes_that_reach_each_distance():
    result = sc.correlate(LABELS[:8], void=0, voxel_size=(2, 1, 1), r_max=52)
    coarse, rows, columns = (result.along(axis) for axis in range(3))
    np.testing.assert_array_equal(coarse.r, np.arange(0, 53, 2))
    assert result.s2[3] == pytest.approx((coarse.s2[1:3].mean() + rows.s2[3] + columns.s2[3]) / 3)
    assert result.fss[1] == pytest.approx((rows.fss[1] + columns.fss[1]) / 2)
    assert result.s2[45] == columns.s2[45]
    assert np.isnan(result.s2[50:]).all()


def test_the_default_r_max():
    assert sc.correlate(LABELS, void=0).r[-1] == 25
    assert sc.correlate(np.tile(LABELS[0], (9, 1)), void=0).r[-1] == 64


@pytest.mark.parametrize("depth", [2, 3, 4])
def test_a_thin_volume_still_gives_s(depth):
    field = blobs((depth + 20, 200, 200), length=3)
    thick = sc.correlate(field < 0).specific_surface
    result = sc.correlate(field[10 : 10 + depth] < 0)
    assert result.specific_surface == pytest.approx(thick, rel=0.05)
    assert ("too_thin" in codes(result)) == (depth == 2)


class TestAChunkIsMissing:
    @staticmethod
    def store(folder, volume):
        zarr.create_array(
            folder, data=volume, chunks=(10, 10, 10), config={"write_empty_chunks": True}
        )
        for key in ("c/1/2/3", "c/2/0/0"):
            (folder / key).unlink()
        return folder

    def test_grey_input_is_refused_unless_filling_is_asked_for(self, tmp_path):
        store = self.store(tmp_path, GREY)
        with pytest.raises(sc.InputError, match=r"c/1/2/3|c/2/0/0"):
            sc.correlate(store, level=128, void="below")
        assert "missing_chunks" in codes(
            sc.correlate(store, level=128, void="below", missing_chunks="fill")
        )

    @pytest.mark.parametrize("boundary", ["walls", "periodic"])
    def test_labels_give_a_warning_that_counts_each_chunk_once(self, tmp_path, boundary):
        store = self.store(tmp_path, LABELS)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("dask_surfcorr._slabs.costs.PER_TASK", -1e7)  # as many tasks as may be
            warning = sc.correlate(store, void=0, r_max=9, boundary=boundary).warnings[0]
        assert (warning.code, warning.value) == ("missing_chunks", 2)
        assert "c/1/2/3" in str(warning)
        with pytest.raises(sc.InputError, match=r"c/1/2/3|c/2/0/0"):
            sc.correlate(store, void=0, missing_chunks="error")
