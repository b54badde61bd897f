import shutil

import numpy as np
import pytest
from PIL import Image

from dask_surfcorr._io import open_volume
from dask_surfcorr._io.probe import looks_grey, probe_boxes
from dask_surfcorr.errors import InputError

CROP, CUBE, BALL = (48, 64, 80), (100, 100, 100), (30, 30, 30)
MICRONS, NO_UNIT = ((10.69, 5.345, 5.345), "um"), ((0.01069, 0.005345, 0.005345), None)
UNKNOWN = (None, None)
IMPALA = "containers/openimpala/SampleData_2Phase_"

# The highest value that is counted, and the share of the voxels up to it.
SCANS = [
    ("segmented/berea.zip", (400, 400, 400), 0, 0.19645303125, UNKNOWN),
    ("segmented/ketton.zip", (256, 256, 256), 0, 0.126862049, UNKNOWN),
    ("segmented/nmc-1-cal_generatedCBD_bridge.tif", (251, 301, 301), 0, 0.400549, UNKNOWN),
    ("grey/soil_bean_bucket_100", (100, 500, 500), 128, 0.3851, UNKNOWN),
    ("grey/100_fiberform.tif", CUBE, 89, 0.83286, UNKNOWN),
    ("containers/berea_crop/berea_imagej.tif", CROP, 0, 0.195422, MICRONS),
    ("containers/berea_crop/berea_ngff04.ome.zarr", CROP, 0, 0.195422, MICRONS),
    ("containers/berea_crop/berea_ngff05.ome.zarr", CROP, 0, 0.195422, MICRONS),
    ("containers/berea_crop/berea_itk.mhd", CROP, 0, 0.195422, NO_UNIT),
    ("containers/berea_crop/berea_itk.nrrd", CROP, 0, 0.195422, NO_UNIT),
    (IMPALA + "3d.hdf5", CUBE, 0, 0.600447, UNKNOWN),
    (IMPALA + "stack_3d_uint16le.raw", CUBE, 0, 0.600447, UNKNOWN),
    (IMPALA + "stack_3d_1bit.tif", CUBE, 0, 0.601691, UNKNOWN),
    ("containers/nrrd/BallBinary30x30x30.nhdr", BALL, 0, 1 - 14328 / 30**3, UNKNOWN),
    ("containers/nrrd/BallBinary30x30x30_gz.nrrd", BALL, 0, 1 - 14328 / 30**3, UNKNOWN),
    ("containers/deepore_Sample.png", (256, 256), 0, 0.217453, UNKNOWN),
]


@pytest.mark.parametrize(("name", "shape", "level", "share", "voxel"), SCANS)
def test_shape_porosity_and_voxel_size(shared, name, shape, level, share, voxel):
    options = {"shape": shape, "dtype": "<u2"} if name.endswith(".raw") else {}
    volume = open_volume(shared / "data" / name, **options)
    assert (volume.shape, (volume.voxel_size, volume.unit)) == (shape, voxel)
    voxels = np.asarray(volume)
    last_digit = 10.0 ** -min(len(str(share)) - 2, 12)
    assert np.count_nonzero(voxels <= level) / voxels.size == pytest.approx(share, abs=last_digit)
    assert looks_grey([voxels[box] for box in probe_boxes(volume)]) == name.startswith("grey")


def test_grey_saved_as_an_rgb_jpeg(shared):
    volume = open_volume(shared / "data/containers/deepore_Sample_gray.jpg")
    assert volume.ndim == 2 and looks_grey([volume[:]])


def test_projections_are_listed_and_noted(shared):
    path = shared / "data/containers/tooth.h5"
    with pytest.raises(InputError, match=r"(?s)exchange/data .*data_dark.*data_white"):
        open_volume(path)
    assert "projections" in open_volume(path, dataset="exchange/data").notes[0]


def test_avizo_matlab_and_vtk_files(shared):
    from scipy.io import loadmat

    folder = shared / "data/scanners"
    amira = open_volume(folder / "ahds_testscalar.am")
    assert (amira.shape, amira.dtype, amira[:].min(), amira[:].max()) == ((8, 6, 4), "f4", -3, 3)
    assert amira.voxel_size == pytest.approx((1 / 7, 1 / 5, 1 / 3))
    matlab = open_volume(folder / "ciclope_testvol.mat")
    assert (matlab.shape, matlab[:].sum()) == ((66, 66, 26), 16366)
    expected = loadmat(folder / "ciclope_testvol.mat")[matlab.choices["dataset"]]
    np.testing.assert_array_equal(matlab[:], expected)
    vtk = open_volume(folder / "puma_fibers_with_orientation.vti")
    assert (vtk.shape, vtk.dtype, vtk[:].sum()) == ((50, 50, 50), "u2", 4266858)


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "size"),
    [
        ("ge_phoenix.pcr", (1951, 531, 456), "u2", 0.01029),
        ("nikon.xtekct", (814, 1000, 1000), "f4", 0.02),
    ],
)
def test_headers_of_raw_volumes(shared, tmp_path, name, shape, dtype, size):
    shutil.copy(shared / "data/scanners" / name, tmp_path)
    with pytest.raises(InputError, match=" × ".join(map(str, shape)) + r".*\.vol is absent"):
        open_volume(tmp_path / name)
    data = (tmp_path / name).with_suffix(".vol")
    np.memmap(data, dtype, "w+", shape=shape)[-1, -2, -3] = 7  # a sparse file
    volume = open_volume(data)
    assert (volume.shape, volume.dtype, volume.unit, volume[-1, -2, -3]) == (shape, dtype, "mm", 7)
    assert volume.voxel_size == pytest.approx((size,) * 3, rel=1e-4)
    data.unlink()


def test_a_skyscan_log(shared, tmp_path):
    shutil.copy(shared / "data/scanners/skyscan_1272_rec.log", tmp_path)
    Image.new("L", (944, 944)).save(preview := tmp_path / "DRP_P21_3_rec_spr.bmp")
    for number in range(27, 1455):
        (tmp_path / f"DRP_P21_3_rec{number:08}.bmp").hardlink_to(preview)
    volume = open_volume(tmp_path)
    assert volume.shape == (1428, 944, 944)
    assert (volume.voxel_size, volume.unit) == ((19.79772,) * 3, "um")


def test_a_zeiss_container(shared, tmp_path):
    import olefile

    path = shared / "data/scanners/dxchange_chip.txrm"
    with pytest.raises(InputError, match=r"projections \(7 × 256 × 256\)"):
        open_volume(path)
    volume = open_volume(shutil.copy(path, tmp_path / "renamed.txm"))
    with olefile.OleFileIO(path) as file:
        images = [file.openstream(f"ImageData1/Image{n}").read() for n in range(1, 8)]
    assert volume[:].tobytes() == b"".join(images) and "projections" in volume.notes[0]
