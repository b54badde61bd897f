from pathlib import Path

import numpy as np
import pydicom
import pytest
from format_writers import SPACING, dicom, dicom_image
from io_checks import check_reads, noise

from dask_surfcorr._io import open_volume
from dask_surfcorr.errors import InputError

DATA = noise((7, 9, 10)) % 4096
SAMPLES = Path(pydicom.__file__).parent / "data" / "test_files"


def setting(**values):
    """Each value is a function of the slice's depth, or a constant."""
    return lambda image, z: image.update({k: v(z) if callable(v) else v for k, v in values.items()})


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (
            {"RescaleSlope": 1, "RescaleIntercept": -1024, "BitsStored": 12},
            DATA.astype("i2") - 1024,
        ),
        ({"RescaleSlope": 1, "RescaleIntercept": -1024}, DATA.astype("i4") - 1024),
        (
            {"RescaleSlope": lambda depth: depth + 0.5, "RescaleIntercept": 3},
            np.float32(DATA * (np.arange(7)[:, None, None] + 0.5) + 3),
        ),
        (
            {"PixelRepresentation": 1, "BitsStored": 12},
            np.int16(np.where(DATA > 2047, DATA.astype(int) - 4096, DATA)),
        ),
    ],
)
def test_rescale_and_stored_bits(tmp_path, values, expected):
    check_reads(dicom(tmp_path, DATA, "{}.dcm", setting(**values)), expected)


def test_slices_are_ordered_along_their_normal(tmp_path):
    sagittal = setting(
        ImageOrientationPatient=[0, 1, 0, 0, 0, -1], ImagePositionPatient=lambda z: [-2 * z, 1, 1]
    )
    volume = check_reads(dicom(tmp_path, DATA, change=sagittal), DATA)
    assert (volume.voxel_size, volume.notes) == (SPACING, ())


def test_a_tilted_gantry_is_a_warning(tmp_path):
    tilted = setting(ImagePositionPatient=lambda z: [0, z, 2 * z])
    assert "sheared" in check_reads(dicom(tmp_path, DATA, change=tilted), DATA).notes[0]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"ImagePositionPatient": lambda z: [0, 0, z + (z > 3)]}, "not evenly spaced.* 2 mm apart"),
        ({"ImagePositionPatient": lambda z: [0, 0, z // 2]}, "at one place"),
        ({"PixelSpacing": lambda z: [1, 1 + (z == 3)]}, "differs from"),
        ({"Columns": 11}, "bytes of its pixels"),
    ],
)
def test_slices_that_make_no_volume(tmp_path, values, message):
    with pytest.raises(InputError, match=message):
        open_volume(dicom(tmp_path, DATA, change=setting(**values)))


def test_without_positions_the_instance_numbers_count(tmp_path):
    values = {"InstanceNumber": lambda z: z + 1, "SeriesInstanceUID": lambda z: f"1.2.{z}"}
    change = setting(ImagePositionPatient=None, SliceThickness=2, **values)
    volume = check_reads(dicom(tmp_path, DATA, change=change), DATA)
    assert volume.voxel_size == SPACING and "instance numbers" in volume.notes[0]


def test_a_scout_is_left_out_and_two_series_are_listed(tmp_path):
    dicom(tmp_path, DATA, "1.2.{}", setting(SeriesNumber=2))
    scout = dicom_image(DATA[0, :4].copy(), ImageOrientationPatient=[1, 0, 0, 0, 0, 1])
    scout.save_as(tmp_path / "scout.dcm", enforce_file_format=True)
    assert "scout.dcm" in check_reads(tmp_path, DATA).notes[0]
    assert "give the folder" in check_reads(tmp_path / "scout.dcm", DATA[0, :4]).notes[0]
    dicom(tmp_path, DATA + 1, "B{}", setting(SeriesNumber=5, SeriesInstanceUID="1.5"))
    with pytest.raises(InputError, match=r"(?s)Choose one.*2  \(7, 9, 10\).*5  \(7, 9, 10\)"):
        open_volume(tmp_path)
    check_reads(tmp_path, DATA + 1, dataset="5")


@pytest.mark.parametrize("length", [0, 100, 140, 175, 185, 300, 500])
def test_a_last_slice_that_is_cut_in_its_header_is_not_passed_over(tmp_path, length):
    dicom(tmp_path, DATA, change=setting(InstanceNumber=lambda z: z))
    last = max(tmp_path.iterdir(), key=lambda file: pydicom.dcmread(file).InstanceNumber)
    last.write_bytes(last.read_bytes()[:length])
    with pytest.raises(InputError, match=last.name):
        open_volume(tmp_path)


def test_compressed_slices(tmp_path):
    dicom(tmp_path, DATA, change=lambda image, _: image.compress(pydicom.uid.RLELossless))
    assert check_reads(tmp_path, DATA).chunks == (1, 9, 10)
    (tmp_path / "IM3").write_bytes((tmp_path / "IM3").read_bytes()[:-20])
    with pytest.raises(InputError, match=r"IM3.*cut short"):
        open_volume(tmp_path)


@pytest.mark.parametrize(
    "name",
    ["CT_small", "image_dfl", "liver_1frame", "rtdose", "rtdose_expb", "rtdose_rle"]
    + [f"MR_small_{kind}" for kind in ("bigendian", "implicit", "padded", "RLE", "jp2klossless")],
)
@pytest.mark.filterwarnings("ignore:The pixel data")
def test_the_files_of_other_programs_that_pydicom_ships(name):
    image = pydicom.dcmread(SAMPLES / f"{name}.dcm")
    expected = pydicom.pixels.apply_modality_lut(image.pixel_array, image)
    np.testing.assert_array_equal(open_volume(SAMPLES / f"{name}.dcm")[:], expected)


def test_a_series_from_a_scanner():
    folder = SAMPLES / "dicomdirtests/98892001/CT5N"
    images = sorted(map(pydicom.dcmread, folder.iterdir()), key=lambda x: x.SliceLocation)
    volume = open_volume(folder)
    np.testing.assert_array_equal(volume[:], [x.pixel_array + x.RescaleIntercept for x in images])
    assert volume.voxel_size == (2.5, *images[0].PixelSpacing)
