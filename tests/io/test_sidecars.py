"""Raw files that a header beside them, or their name, describes."""

import re

import format_writers as writers
import numpy as np
import pytest
from io_checks import check_reads, noise
from media import blobs

from dask_surfcorr._io import open_volume
from dask_surfcorr._io.volume import Remark
from dask_surfcorr.errors import InputError

DATA = noise((11, 13, 17))
HEADERS = ["vgi", "pcr", "xtekct", "vol.info"]
SPELLINGS = {
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "decimal commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text).encode(),
    "capitals and spaces": lambda text: text.upper().replace("=", "\t= ").encode(),
    "colons": lambda text: text.replace("=", ":").encode(),
}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


@pytest.mark.parametrize("kind", [*HEADERS, "SkyScan"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(tmp_path, kind, spelling):
    write, *voxel = writers.WRITERS[kind]
    header = write(tmp_path, DATA)
    header.write_bytes(SPELLINGS[spelling](header.read_text()))
    volume = check_reads(tmp_path if kind == "SkyScan" else tmp_path / "core.vol", DATA)
    assert [volume.voxel_size, volume.unit] == voxel


@pytest.mark.parametrize("kind", HEADERS)
def test_a_header_that_does_not_fit_is_named(tmp_path, kind):
    header = writers.WRITERS[kind][0](tmp_path, DATA)
    for wrong in (DATA[1:], np.concatenate([DATA, DATA[:1]])):
        wrong.tofile(tmp_path / "core.vol")
        with pytest.raises(InputError, match=header.name):
            open_volume(tmp_path / "core.vol")
    check_reads(tmp_path / "core.vol", wrong, shape=wrong.shape, dtype="u2")
    header.write_text("")
    with pytest.raises(InputError, match=header.name):
        open_volume(tmp_path / "core.vol")


def test_the_vgi_is_preferred_and_another_header_adds_the_voxel_size(tmp_path):
    header = writers.WRITERS["xtekct"][0](tmp_path, DATA)
    assert "states no type" in check_reads(header, DATA).notes[0]
    vgi = edit(writers.WRITERS["vgi"][0](tmp_path, DATA), "unsigned", "signed")
    edit(vgi, "0.25 0.5 2", "1 1 1")
    assert open_volume(vgi).voxel_size is None
    for source in (header, tmp_path / "core.vol"):
        assert check_reads(source, DATA.view("i2")).voxel_size == writers.SPACING


def test_a_vgi_of_another_name_with_a_header_to_skip_and_two_files(tmp_path):
    vgi = writers.WRITERS["vgi"][0](tmp_path, DATA[:4]).rename(tmp_path / "scene.vgi")
    check_reads(tmp_path / "core.vol", DATA[:4])
    (tmp_path / "rest.raw").write_bytes(b"abc" + DATA[4:].tobytes())
    second = "Name = D:\\rest.raw\nSize = 17 13 7\nSkipHeader = 3\nBitsPerElement = 16\n"
    edit(vgi, "{volumep", f"[file2]\n{second}Datatype = unsigned integer\n{{volumep")
    assert check_reads(vgi, DATA).voxel_size == writers.SPACING


def test_big_endian_floats_from_esrf(tmp_path):
    data = DATA.astype(">f4")
    check_reads(edit(writers.WRITERS["vol.info"][0](tmp_path, data), "LOW", "HIGH"), data)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Rec=0.25", "Rec=0.25 um", "not a plain number"),
        ("Format=5", "Format=5\nVoxelSizeRec=3", "twice"),
        ("Volume_SizeY=13", "", "lacks the field"),
        ("SizeY=13", "SizeY=1.3", "no count"),
    ],
)
def test_a_doubtful_field_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        open_volume(edit(writers.WRITERS["pcr"][0](tmp_path, DATA), old, new))


def test_the_data_file_of_a_metaimage_finds_its_header(tmp_path):
    DATA.tofile(tmp_path / "a.raw")
    text = "NDims = 3\nDimSize = 17 13 11\nElementType = MET_USHORT\nElementDataFile = a.raw\n"
    (tmp_path / "a.mhd").write_text(text)
    check_reads(tmp_path / "a.raw", DATA)


FIELD = blobs((20, 30, 44))


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("rock_44x30x20.raw", (FIELD > 0).astype("u1")),
        ("rock_20x30x44.raw", (FIELD > 0).astype("u1")),
        ("2um_44_30_20_16bit.raw", (30_000 + 3000 * FIELD).astype("<u2")),
        ("rock_44x30x20_uint16.raw", (30_000 + 3000 * FIELD).astype(">u2")),
        ("rock_44x30x20_int16_be.bin", (3000 * FIELD).astype(">i2")),
        ("rock_44x30x20_16bit.raw", (3000 * FIELD).astype("<i2")),
        ("rock_44x30x20_16bit.raw", (FIELD > 0).astype(">u2")),
        ("rock_44x30x20.vol", FIELD.astype("<f4")),
        ("rock_44x30x20.dat", FIELD.astype(">f4")),
        ("rock_44x30x20.raw", (FIELD > 0).astype("<i4")),
        ("rock_20cubed.raw", (FIELD[:, :20, :20] > 0).astype("u1")),
    ],
)
def test_the_shape_in_a_name(tmp_path, name, data):
    data.tofile(tmp_path / name)
    (note,) = check_reads(tmp_path / name, data).notes
    assert isinstance(note, Remark) and " × ".join(map(str, data.shape)) in note


def test_a_name_that_the_voxels_cannot_confirm_is_a_warning(tmp_path):
    DATA.tofile(tmp_path / "a_17x13x11.raw")
    assert not isinstance(check_reads(tmp_path / "a_17x13x11.raw", DATA).notes[0], Remark)
    check_reads(tmp_path / "a_17x13x11.raw", DATA.view("i2"), dtype="i2")


@pytest.mark.parametrize("name", ["a_17x13x12.raw", "a_17x13x11_float32.raw", "a_17x13x11_8bit"])
def test_a_name_that_the_size_contradicts(tmp_path, name):
    DATA.tofile(tmp_path / name)
    with pytest.raises(InputError, match="does not fit the shape"):
        open_volume(tmp_path / name)


@pytest.mark.parametrize("end", [b"", b"\n", b"\r\n"])
def test_the_suggested_offset_is_right(tmp_path, end):
    path = writers.saved(tmp_path / "a", b"some header\n" + DATA.tobytes() + end)
    with pytest.raises(InputError, match=r"offset=12\."):
        open_volume(path, shape=DATA.shape, dtype="u2")
    check_reads(path, DATA, shape=DATA.shape, dtype="u2", offset=12)
    with pytest.raises(InputError, match="Avizo file, so leave out shape"):
        open_volume(writers.amira(tmp_path, DATA), shape=DATA.shape, dtype="u2")
