"""Which files in a folder are measured, and that what an error suggests works."""

import re
import shutil

import format_writers as writers
import h5py
import numpy as np
import pytest
import tifffile
from io_checks import check_reads, noise
from PIL import Image

from dask_surfcorr._io import open_volume
from dask_surfcorr._io.volume import Remark
from dask_surfcorr.errors import InputError

DATA, VIEWS = noise((11, 13, 17)), noise((30, 9, 10), seed=1)


def write(folder, pattern, images=DATA, first=1, step=1):
    folder.mkdir(exist_ok=True)
    for number, image in enumerate(images):
        Image.fromarray(image).save(folder / pattern.format(first + step * number))
    return folder


def refusal(source, match, **options):
    with pytest.raises(InputError, match=match) as caught:
        open_volume(source, **options)
    return str(caught.value)


def suggested(source, match):
    return re.search(r"as in '(.+)'\.$", refusal(source, match))[1]


def warnings_of(volume):
    return [note for note in volume.notes if not isinstance(note, Remark)]


LOGS = {
    "core.xtekct": (writers.header_for(writers.XTEKCT, DATA), "core_{:04}.tif"),
    "core.pca": ("[CT]\nNumberImages=30\n", "core{:05}.tif"),
    "core.pcr": (writers.header_for(writers.PCR, DATA), "core{:05}.tif"),
    "core.log": ("[Acquisition]\nFilename Prefix=core\n", "core{:08}.tif"),
    "core.info": ("TOMO_N=  30\n", "core{:04}.tif"),
}


@pytest.mark.parametrize("log", LOGS)
def test_projections_are_refused_and_their_reconstruction_is_found(tmp_path, log):
    text, pattern = LOGS[log]
    (write(tmp_path, pattern, VIEWS) / log).write_text(text)
    write(tmp_path, "dark{}.tif", VIEWS[:2])
    by_force = check_reads(suggested(tmp_path, f"projections, as {log} shows"), VIEWS)
    assert "projections" in warnings_of(by_force)[0]
    write(tmp_path / "CentreSlice", "trial.tif", DATA[:1])
    refusal(tmp_path, "no reconstruction")
    write(tmp_path / "core_Rec", "s{}.tif")
    assert warnings_of(check_reads(tmp_path, DATA)) == []


@pytest.mark.parametrize("kinds", [["xtekct", "vgi"], ["pcr"]])
def test_a_raw_volume_among_its_projections(tmp_path, kinds):
    for kind in kinds:
        writers.WRITERS[kind][0](write(tmp_path, "core_{:04}.tif", VIEWS), DATA)
    volume = check_reads(tmp_path, DATA)
    assert volume.unit == "mm" and warnings_of(volume) == []


def test_slices_named_like_projections_are_told_by_their_shape(tmp_path):
    (write(tmp_path, "core_{:04}.tif") / "core.xtekct").write_text(LOGS["core.xtekct"][0])
    assert check_reads(tmp_path, DATA).voxel_size == writers.SPACING


def test_without_a_log_the_user_chooses(tmp_path):
    write(write(tmp_path, "p{}.tif", VIEWS) / "recon", "s{}.tif")
    listed = re.findall(r"\n  (\S+)", refusal(tmp_path, "Choose one"))
    for dataset, expected in zip(listed, (VIEWS, DATA), strict=True):
        check_reads(tmp_path, expected, dataset=dataset)
    (tmp_path / "recon").rename(tmp_path / "other")
    assert "also holds other" in warnings_of(check_reads(tmp_path, VIEWS))[0]


def write_hdf5(folder, voxels):
    with h5py.File(folder / "core.h5", "w") as file:
        file["data"] = voxels


SCANS = {kind: writers.WRITERS[kind][0] for kind in ("vgi", "named raw", "DICOM series", "nii.gz")}
SCANS |= {"hdf5": write_hdf5, "tiff": lambda folder, x: tifffile.imwrite(folder / "core.tif", x)}


@pytest.mark.parametrize("kind", SCANS)
@pytest.mark.parametrize("preview", ["preview.png", "slice_100.tif"])
def test_a_preview_never_stands_for_the_scan(tmp_path, kind, preview):
    SCANS[kind](write(tmp_path, preview, VIEWS[:1]), DATA)
    left_out = check_reads(tmp_path, DATA).notes[-1]
    assert isinstance(left_out, Remark) and preview in left_out
    write(tmp_path, "view{}.png", VIEWS[:3])
    if kind == "DICOM series":
        check_reads(tmp_path, DATA)
    else:
        refusal(tmp_path, "Choose one")


@pytest.mark.parametrize(("name", "message"), [("a.raw", "shape and dtype"), ("a.czi", "Choose")])
def test_nor_for_a_scan_that_cannot_be_opened(tmp_path, name, message):
    DATA.tofile(write(tmp_path, "preview.png", VIEWS[:1]) / name)
    refusal(tmp_path, message)
    check_reads(tmp_path, DATA, shape=DATA.shape, dtype="u2", dataset=name)
    (tmp_path / name).rename(tmp_path / "notes.txt")
    check_reads(tmp_path, VIEWS[0])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("recon_{:05}.tiff", "mask_{:05}.tiff"),
        ("a_{:08}.tif", "a_rec{:08}.tif"),
        ("a_rec{:08}.tif", "a_rec_pp{}.tif"),
        ("s{}.tif", "s{}_mask.tif"),
        ("scan [2] {}.TIF", "scan [2] b{}.TIF"),
        ("t1_z{}.tif", "t10_z{}.tif"),
        ("z{}_c0.tif", "z{}_c1.tif"),
    ],
)
def test_the_suggested_pattern_opens_one_series(tmp_path, first, second):
    write(write(tmp_path, first), second, DATA[:4] + 1)
    check_reads(suggested(tmp_path, "pattern"), DATA)


@pytest.mark.parametrize("name", ["a.npz", "a.nc", "a.pcr", "a.vol.info"])
def test_nor_for_a_small_packed_scan_or_a_header_without_its_data(tmp_path, name):
    (write(tmp_path, "preview.png", VIEWS[:1]) / name).write_text("short")
    refusal(tmp_path, f"(?s)Choose one.*{name}")


def test_a_faulty_log_costs_only_the_voxel_size(tmp_path):
    log = writers.skyscan(tmp_path, DATA)
    log.write_text(log.read_text().replace("=0.25", "=small"))
    volume = check_reads(tmp_path, DATA)
    assert volume.voxel_size is None and "'small'" in volume.notes[0]


def test_a_skyscan_folder(tmp_path):
    log = writers.skyscan(tmp_path, DATA)
    write(write(tmp_path, "core{:08}.tif", VIEWS), "core_rec_pp{}.png", VIEWS[:2])
    write(tmp_path, "core_rec_spr.tif", VIEWS[:1])
    assert warnings_of(check_reads(tmp_path, DATA)) == []
    for number in range(28, 38, 2):
        (tmp_path / f"core_rec{number:08}.tif").unlink()
    volume = check_reads(log, DATA[::2])
    assert volume.voxel_size == (0.5, 0.25, 0.25) and "lists 11 slices, but 6" in str(volume.notes)


def test_resized_skyscan_slices_have_no_voxel_size(tmp_path):
    writers.skyscan(tmp_path, DATA[:, ::2, ::2].copy()).write_text(
        writers.header_for(writers.SKYSCAN, DATA)
    )
    volume = check_reads(tmp_path, DATA[:, ::2, ::2])
    assert volume.voxel_size is None and "another shape" in volume.notes[0]


def test_parts_of_a_tiff_stack(tmp_path):
    writers.tiff_parts(tmp_path, DATA)
    assert "joined along axis 0" in warnings_of(check_reads(tmp_path, DATA))[0]
    tifffile.imwrite(tmp_path / "part1.tif", DATA[5:10, 1:], photometric="minisblack")
    refusal(tmp_path, r"part1\.tif differs")
    (tmp_path / "part1.tif").rename(tmp_path / "part3.tif")
    refusal(tmp_path, "missing")


@pytest.mark.parametrize(("pattern", "data"), [("a_t{}", DATA), ("a_C{}", DATA), ("ch{}", DATA[0])])
def test_times_and_channels_are_not_joined(tmp_path, pattern, data):
    for number in range(3):
        tifffile.imwrite(tmp_path / f"{pattern.format(number)}.tif", data + number)
    check_reads(suggested(tmp_path, "channels"), data)


@pytest.mark.parametrize("suffix", ["rec.DMP", "edf", "001"])
def test_raw_slices_of_any_suffix(tmp_path, suffix):
    for number, image in enumerate(DATA):
        (tmp_path / f"v_{number}.{suffix}").write_bytes(b"header" + image.tobytes())
    (tmp_path / "v.log").write_text("a log")
    for source in (tmp_path, tmp_path / f"*.{suffix}"):
        check_reads(source, DATA, shape=(13, 17), dtype="u2", offset=6)


def test_raw_slices_with_their_shape_in_their_names(tmp_path):
    for number, image in enumerate(DATA):
        image.tofile(tmp_path / f"v_17x13_{number}.raw")
    check_reads(tmp_path, DATA)


def test_a_pattern_where_a_star_is_no_valid_name(tmp_path, monkeypatch):
    """As on Windows."""
    from dask_surfcorr._io.storage.location import LocalLocation

    def size(location, plain=LocalLocation.size):
        if "*" in location.name:
            raise OSError(22, "The filename syntax is incorrect")
        return plain(location)

    monkeypatch.setattr(LocalLocation, "size", size)
    check_reads(write(tmp_path, "s{}.tif") / "s*.tif", DATA)


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("a.isq", b"CTDATA-HEADER_V1", "Scanco.*Export"),
        ("a", b"ZISRAWFILE", "CZI.*Fiji"),
        ("a.vgl", b"\x1f\x8b\x08", r"VGStudio project.*\.vol"),
        ("a.raw.gz", b"\x1f\x8b\x08", "gzip.*Unpack"),
        ("a.nc", b"CDF\x01", "NetCDF.*xarray"),
        ("a.czi", b"version https://git-lfs", "git lfs pull"),
        ("a.tif", b"\0\0", "named like a TIFF"),
        ("a.vtu", b'<VTKFile type="UnstructuredGrid"/>', "UnstructuredGrid.*Resample"),
    ],
)
def test_formats_that_are_not_read_are_named(tmp_path, name, start, message):
    (tmp_path / name).write_bytes(start + b" " * 99)
    refusal(tmp_path / name, message)


def test_two_raw_volumes_are_listed_once_each(tmp_path):
    writers.WRITERS["vgi"][0](tmp_path, DATA)
    np.zeros(DATA.shape, "u1").tofile(tmp_path / "mask_17x13x11.raw")
    shutil.copy(tmp_path / "core.vgi", tmp_path / "copy.vgi")
    listed = re.findall(r"\n  (\S+)", refusal(tmp_path, "Choose one"))
    assert listed == ["core.vol", "mask_17x13x11.raw"]
