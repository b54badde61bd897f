"""What holds for each of the scanners' and the field's formats."""

import contextlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from format_writers import SPACING, WRITERS
from hypothesis import given, settings
from hypothesis import strategies as st
from io_checks import check_reads, noise
from loopback_http import serve

from dask_surfcorr._io import open_volume
from dask_surfcorr.errors import InputError

DATA = noise((11, 47, 53))
DATA[3:5] = 0  # runs
OTHER_TOOLS = Path(__file__).parent / "data" / "other_tools"
THEIR_VOXELS = (np.arange(60).reshape(3, 4, 5) * 517 - 9000).astype("i2")
each_format = pytest.mark.parametrize("kind", WRITERS)


def files_by_size(folder):
    return sorted(folder.iterdir(), key=lambda file: (file.stat().st_size, file.name))


@each_format
def test_voxels_and_their_size_from_the_file_its_folder_and_a_zip(tmp_path, kind):
    write, *voxel = WRITERS[kind]
    (folder := tmp_path / "scan").mkdir()
    source = write(folder, DATA)
    archive = shutil.make_archive(tmp_path / "a", "zip", folder)
    for place in (source, folder, archive):
        volume = check_reads(place, DATA)
        assert [volume.voxel_size, volume.unit] == voxel
    places = open_volume(source).locations()
    is_stream = kind in ("am text", "am RLE", "am zip", "nii.gz", "mrc.gz", "mat zlib")
    assert any(place.streamed for place in places) == is_stream
    stamped = {Path(place.name, key) for place in places for key in place.stamps()}
    assert stamped == set(folder.iterdir())


@pytest.mark.parametrize("kind", ["vgi", "txm", "am RLE", "DICOM frames", "vti zlib", "nii.gz"])
def test_from_a_web_server(tmp_path, kind):
    source = WRITERS[kind][0](tmp_path, DATA)
    with serve(tmp_path) as server:
        np.testing.assert_array_equal(open_volume(f"{server.url}/{source.name}")[:], DATA)


@each_format
@pytest.mark.parametrize("share", [0.002, 0.45, 0.98])
def test_a_cut_file_is_refused(tmp_path, kind, share):
    source = WRITERS[kind][0](tmp_path, DATA)
    file = files_by_size(tmp_path)[-1]
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(InputError) as refusal:
        open_volume(source)[:]
    assert "may be sound" not in str(refusal.value)


SPLICES = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 4),
        st.binary(max_size=4)
        | st.sampled_from([b"-1", b"0", b"9" * 12, b"nan", b"\xff" * 4, b"\n"]),
    ),
    min_size=1,
    max_size=3,
)


def survives_splices(file, source):
    sound = file.read_bytes()

    @settings(max_examples=15)
    @given(SPLICES, st.booleans())
    def check(splices, keep_length):
        data = bytearray(sound)
        for share, length, new in splices:
            at = int(share**2 * min(len(data), 1500))
            data[at : at + (len(new) if keep_length else length)] = new
        file.write_bytes(data)
        with contextlib.suppress(InputError):
            volume = open_volume(source)
            assert volume.size <= 10_000 * len(sound) and volume[:].shape == volume.shape

    check()


@each_format
def test_a_changed_header_raises_nothing_but_input_errors(tmp_path, kind):
    source = WRITERS[kind][0](tmp_path, DATA[:6, :5, :7].copy())
    survives_splices(source if source.is_file() else files_by_size(tmp_path)[-1], source)


@pytest.mark.parametrize("name", ["vtk_ascii.vtk", "vtk_ascii.vti", "vtk_inline_zlib.vti"])
def test_a_changed_vtk_file_raises_nothing_but_input_errors(tmp_path, name):
    survives_splices(Path(shutil.copy(OTHER_TOOLS / name, tmp_path)), tmp_path / name)


@pytest.mark.parametrize(
    ("name", "voxel"),
    [
        *((file.name, (SPACING, None)) for file in sorted(OTHER_TOOLS.glob("*.vt?"))),
        *((f"itk{end}", (SPACING, "mm")) for end in (".nii.gz", ".hdr", ".img", "_dicom")),
        ("itk.mrc", (SPACING, "angstrom")),
        ("tomoscan_edf", (SPACING, "um")),
        ("tomoscan.tiff", (SPACING, "um")),
        ("tomoscan.vol", ((0.25,) * 3, "um")),
    ],
)
def test_files_that_other_tools_wrote(name, voxel):
    expected = THEIR_VOXELS.astype("f4" if "tomoscan" in name else "i2")
    volume = check_reads(OTHER_TOOLS / name, expected)
    assert (volume.voxel_size, volume.unit) == voxel
    if name.startswith("vtk"):
        check_reads(OTHER_TOOLS / name, np.ones((3, 4, 5), "f4"), dataset="flow", channel=2)


def test_importing_loads_no_library_of_a_format():
    code = "import sys, dask_surfcorr._io; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    libraries = {"PIL", "fabio", "h5py", "mrcfile", "nibabel", "olefile", "pydicom", "tifffile"}
    assert "numpy" in loaded and not {*libraries, "scipy", "zarr"} & set(loaded.split())


@pytest.mark.parametrize(
    ("kind", "module"),
    [
        ("nii", "nibabel"),
        ("txm", "olefile"),
        ("DICOM series", "pydicom"),
        ("mrc", "mrcfile.dtypes"),
        ("EDF slices", "fabio.edfimage"),
    ],
)
def test_an_absent_library_is_named(tmp_path, monkeypatch, kind, module):
    source = WRITERS[kind][0](tmp_path, DATA)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"package {module.split('.')[0]}\. .*\[formats\]"):
        open_volume(source)
