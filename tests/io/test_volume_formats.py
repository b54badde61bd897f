"""What is particular to Avizo, NIfTI, MRC, EDF, MATLAB, VTK and Zeiss files."""

import struct
import zlib
from pathlib import Path

import format_writers as writers
import mrcfile
import nibabel
import numpy as np
import pytest
import scipy.io
from io_checks import check_reads, noise

from dask_surfcorr._io import open_volume
from dask_surfcorr.errors import InputError

DATA = noise((6, 7, 9))


def replaced(path, old, new):
    assert old in path.read_bytes()
    return writers.saved(path, path.read_bytes().replace(old, new, 1))


@pytest.mark.parametrize("how", [(), ("HxZip",), ("HxByteRLE",), ("", "ASCII")])
def test_avizo_fields_and_a_wrong_lattice(tmp_path, how):
    labels = (DATA > 30_000).astype("u1")
    path = writers.amira(tmp_path, DATA, *how, Labels=labels)
    with pytest.raises(InputError, match=r"(?s)Labels  uint8.*Data  uint16"):
        open_volume(path)
    check_reads(path, labels, dataset="Labels")
    check_reads(path, DATA, dataset="Data")
    with pytest.raises(InputError, match="damaged"):
        open_volume(replaced(path, b"9 7 6", b"9 7 5"), dataset="Data")[:]


def test_avizo_run_lengths_as_the_format_defines_them(tmp_path):
    runs = bytes([3, 7, 0x82, 1, 2, 127, 0, 4, 9, 0])
    text = "# AmiraMesh 3D BINARY 2.0\r\ndefine Lattice 17 4 2\r\n"
    text += "Lattice { byte Labels } = @1(HxByteRLE,10)\r\n@1\r\n"
    expected = np.uint8([7, 7, 7, 1, 2, *[0] * 127, 9, 9, 9, 9]).reshape(2, 4, 17)
    check_reads(writers.saved(tmp_path / "a.am", text.encode() + runs), expected)


def test_avizo_files_without_a_uniform_lattice(tmp_path):
    with pytest.raises(InputError, match="no uniform lattice"):
        open_volume(replaced(writers.amira(tmp_path, DATA), b'"uniform"', b'"stacked"'))


@pytest.mark.parametrize(
    "name",
    ["anatomical.nii", "functional.nii", "example4d.nii.gz", "example_nifti2.nii.gz"],
)
def test_the_files_of_other_programs_that_nibabel_ships(name):
    image = nibabel.load(path := Path(nibabel.__file__).parent / "tests/data" / name)
    volume = open_volume(path, time=1 if image.ndim == 4 else None)
    expected = image.get_fdata().T
    np.testing.assert_allclose(volume[:], expected[1] if image.ndim == 4 else expected, rtol=1e-6)
    assert volume.voxel_size == pytest.approx(image.header.get_zooms()[2::-1])


def test_nifti_rescale_shear_and_analyze(tmp_path):
    image = nibabel.Nifti1Image(DATA.T, [[1, 0.5, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    image.header.set_slope_inter(0.5, -3)
    image.to_filename(tmp_path / "a.nii")
    assert "sheared" in check_reads(tmp_path / "a.nii", np.float32(DATA / 2 - 3)).notes[0]
    volume = check_reads(
        writers.nifti(tmp_path, DATA.view("i2"), "b.img", "AnalyzeImage"), DATA.view("i2")
    )
    assert (volume.voxel_size, volume.unit) == (writers.SPACING, None)


def test_mrc_axes_byte_order_and_extended_header(tmp_path):
    with mrcfile.new(tmp_path / "a.rec", DATA.astype(">f4")) as file:
        file.set_extended_header(np.zeros(10, "V1"))
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
        file.header.mx, file.header.my, file.header.mz = 7, 6, 9
        file.voxel_size = (1.5, 2.5, 3.5)
    assert check_reads(tmp_path / "a.rec", DATA.astype("f4")).voxel_size == (2.5, 1.5, 3.5)


@pytest.mark.parametrize(("imod_flags", "dtype"), [(None, "i1"), (0, "u1"), (1, "i1")])
def test_the_sign_of_mrc_bytes(tmp_path, imod_flags, dtype):
    path = writers.mrc(tmp_path, DATA.astype("i1"))
    if imod_flags is not None:
        with path.open("r+b") as file:
            file.seek(152)
            file.write(b"IMOD" + struct.pack("<i", imod_flags))
    check_reads(path, DATA.astype(dtype))


@pytest.mark.parametrize("packing", ["None", "ZCompression"])
def test_a_big_endian_edf_volume(tmp_path, packing):
    data = DATA.astype(">f4").tobytes()
    data = data if packing == "None" else zlib.compress(data)
    text = (
        "{\nByteOrder = HighByteFirst ;\nDataType = FloatValue ;\nDim_1 = 9 ;\nDim_2 = 7 ;\n"
        f"Dim_3 = 6 ;\nSize = {len(data)} ;\nCompression = {packing} ;\n"
    )
    path = writers.saved(tmp_path / "a.edf", text.ljust(510).encode() + b"}\n" + data)
    check_reads(path, DATA.astype("f4"))
    with pytest.raises(InputError, match="DataType"):
        open_volume(replaced(path, b"DataType", b"DataKind"))


@pytest.mark.parametrize("version", ["6.1_SOL2", "6.5.1_GLNX86", "7.1_GLNX86", "7.4_GLNX86"])
def test_the_files_of_matlab_that_scipy_ships(version):
    path = Path(scipy.io.__file__).parent / f"matlab/tests/data/test3dmatrix_{version}.mat"
    if not path.exists():
        pytest.skip("SciPy was installed without its test files")
    check_reads(path, np.arange(1.0, 25).reshape((2, 3, 4), order="F"))


def test_matlab_variables(tmp_path):
    variables = {"a": DATA, "mask": DATA > 9, "waves": 1j * DATA, "s": {"x": DATA}}
    scipy.io.savemat(tmp_path / "a.mat", variables)
    with pytest.raises(InputError, match=r"a  \(6, 7, 9\) uint16\n  mask  \(6, 7, 9\) uint8$"):
        open_volume(tmp_path / "a.mat")
    check_reads(tmp_path / "a.mat", np.uint8(DATA > 9), dataset="mask")
    scipy.io.savemat(tmp_path / "a.mat", {"s": {"x": DATA}})
    with pytest.raises(InputError, match="inside a struct"):
        open_volume(tmp_path / "a.mat")


def test_zeiss_slices_are_in_the_order_of_their_numbers(tmp_path):
    data = noise((205, 4, 5))
    check_reads(writers.txm(tmp_path, data), data)
    with pytest.raises(InputError, match="projections"):
        open_volume(writers.txm(tmp_path, data, "renamed", angles=(0, 1)))


def test_vtk_writes_bytes_as_shares_of_255(tmp_path):
    text = "# vtk DataFile Version 5.1\ntitle\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 2 2 1\n"
    text += "POINT_DATA 4\nCOLOR_SCALARS labels 1\n0 0.00392157\n0.00784314 1\n"
    check_reads(writers.saved(tmp_path / "a.vtk", text), np.uint8([[0, 1], [2, 255]]))
