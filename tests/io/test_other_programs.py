"""What nabu, Fiji and scanners write: its voxel size, and what is no part of the scan."""

import gzip
import json

import format_writers as writers
import h5py
import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from io_checks import check_reads, noise
from media import spheres

import dask_surfcorr as sc
from dask_surfcorr._convert import convert
from dask_surfcorr._io import open_volume
from dask_surfcorr._io.volume import Remark
from dask_surfcorr.errors import InputError

DATA = noise((10, 12, 14)) % 4096
OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID='


def warnings_of(volume):
    return [note for note in volume.notes if not isinstance(note, Remark)]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("kind", ["slices", "tiff", "vol", "hdf5", "zarr"])
def test_nabus_voxel_is_its_pixel_times_its_binning(tmp_path, kind):
    source, binning = tmp_path, {"binning": 2, "binning_z": 3}
    (tmp_path / "rec_infos.txt").write_text(
        "[nabu_config.dataset]\nbinning = 2\nbinning_z = 3\n"
        "[processing_options.reconstruction]\nvoxel_size_cm = 0.0002, 0.0002, 0.0002\n"
    )
    with h5py.File(tmp_path / "rec_histogram.hdf5", "w") as file:
        file["entry/histogram/results/data"] = np.ones((2, 1000))
    if kind == "slices":
        for number, image in enumerate(DATA):
            tifffile.imwrite(tmp_path / f"rec_{number:06}.tiff", image)
    elif kind == "tiff":
        tifffile.imwrite(tmp_path / "rec.tiff", DATA)
    elif kind == "vol":
        DATA.tofile(tmp_path / "rec.vol")
        text = "NUM_X = 14\nNUM_Y = 12\nNUM_Z = 10\nvoxelSize = 2\nDATA_TYPE = uint16\n"
        (tmp_path / "rec.vol.info").write_text(text)
    elif kind == "hdf5":
        with h5py.File(source := tmp_path / "rec_histogram.hdf5", "a") as file:
            process = file.create_group("entry/reconstruction")
            process["results/data"] = DATA
            process.create_group("configuration/nabu_config/dataset").update(binning)
            process["configuration/processing_options/reconstruction/voxel_size_cm"] = [2e-4] * 3
            file["entry"].attrs["default"] = "reconstruction/results"
            process["results"].attrs["signal"] = "data"
    else:
        pyramid = {
            "axes": [{"name": name, "type": "space", "unit": "meter"} for name in "zyx"],
            "datasets": [{"path": "0"}],
            "coordinateTransformations": [{"type": "scale", "scale": [-2, 2, 2]}],  # from the top
        }
        stated = {"ome": {"multiscales": [pyramid]}, "nabu": json.dumps({"dataset": binning})}
        zarr.create_group(source := tmp_path / "z", attributes=stated).create_array("0", data=DATA)
    volume = check_reads(source, DATA)
    assert (volume.voxel_size, volume.unit, warnings_of(volume)) == ((6, 4, 4), "um", [])


def test_an_ome_set_opens_alike_by_any_of_its_names(tmp_path):
    rows = ""
    for n, image in enumerate(DATA):
        name = f"a_t{n // 5}_z{n % 5}.ome.tif"
        text = f'{OME}"urn:uuid:{n}"><BinaryOnly MetadataFile="a.companion.ome"/></OME>'
        tifffile.imwrite(tmp_path / name, image, description=text, metadata=None)
        rows += f'<TiffData FirstZ="{n % 5}" FirstT="{n // 5}" IFD="0">'
        rows += f'<UUID FileName="{name}">urn:uuid:{n}</UUID></TiffData>'
    (tmp_path / "a.companion.ome").write_text(
        f'{OME}"urn:uuid:x"><Image><Pixels DimensionOrder="XYZCT" SizeZ="5" SizeC="1" SizeT="2" '
        f'PhysicalSizeX="1" PhysicalSizeY="2" PhysicalSizeZ="3">{rows}</Pixels></Image></OME>'
    )
    for name in ("", "a.companion.ome", "a_t0_z3.ome.tif", "*.tif", "a_t1_*"):
        with pytest.raises(InputError, match="time="):
            open_volume(tmp_path / name)
        assert check_reads(tmp_path / name, DATA[5:], time=1).voxel_size == (3, 2, 1)
    (tmp_path / "a.companion.ome").unlink()
    assert "a.companion.ome" in warnings_of(check_reads(tmp_path / "a_t1_*", DATA[5:]))[0]


def test_big_data_viewer(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["s00/resolutions"] = [[1.0, 1, 1], [2, 2, 1]]
        file["t00000/s00/0/cells"] = DATA.astype("i2")
        file["t00000/s00/1/cells"] = DATA[:, ::2, ::2].astype("i2")
    (tmp_path / "data.xml").write_text(
        "<SpimData><SequenceDescription><ImageLoader><hdf5>data.h5</hdf5></ImageLoader><ViewSetups>"
        "<ViewSetup><id>0</id><voxelSize><unit>um</unit><size>1 2 3</size></voxelSize></ViewSetup>"
        "</ViewSetups></SequenceDescription></SpimData>"
    )
    for name in ("data.xml", "data.h5", ""):
        assert check_reads(tmp_path / name, DATA).voxel_size == (3, 2, 1)
        assert check_reads(tmp_path / name, DATA[:, ::2, ::2], resolution=1).voxel_size == (3, 4, 2)
    with h5py.File(tmp_path / "data.h5", "a") as file:
        file["t00001/s00/0/cells"] = DATA.astype("i2") + 1
    with pytest.raises(InputError, match="t00001/s00"):
        open_volume(tmp_path / "data.xml")
    check_reads(tmp_path / "data.xml", DATA + 1, dataset="t00001/s00")


def two_sizes_in_nifti(folder):
    image = nibabel.Nifti1Image(DATA.T, np.diag([0.5, 0.5, 0.5, 1]))
    image.header.set_zooms([0.25] * 3)
    (folder / "a.nii").write_bytes(image.header.binaryblock + bytes(4) + DATA.tobytes())
    return folder / "a.nii"


def two_sizes_in_a_log(folder):
    edit(writers.skyscan(folder, DATA), "Image Pixel Size (um)=0.25", "Image Pixel Size (um)=0.5")
    return folder


def a_log_and_its_slices(folder):
    writers.skyscan(folder, DATA)
    for path, image in zip(sorted(folder.glob("*.tif")), DATA, strict=True):
        tifffile.imwrite(path, image, resolution=(2e4, 2e4), resolutionunit="CENTIMETER")
    return folder


def two_headers(folder):
    writers.WRITERS["vgi"][0](folder, DATA)
    edit(folder / "core.vgi", "0.25 0.5 2", "0.25 0.25 0.25")
    edit(writers.WRITERS["pcr"][0](folder, DATA), "Rec=0.25", "Rec=0.5")
    return folder / "core.vol"


@pytest.mark.parametrize(
    "write", [two_sizes_in_nifti, two_sizes_in_a_log, a_log_and_its_slices, two_headers]
)
def test_voxel_sizes_that_disagree_are_a_warning(tmp_path, write):
    volume = check_reads(write(tmp_path), DATA)
    (warning,) = warnings_of(volume)
    assert volume.voxel_size == (0.25,) * 3 and "taken as 0.25" in warning


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_padding_after_the_voxels_is_less_than_any_slice(tmp_path, name):
    whole = nibabel.Nifti1Image(DATA.T, np.eye(4)).to_bytes()
    pack = gzip.compress if name.endswith("gz") else bytes
    (tmp_path / name).write_bytes(pack(whole + bytes(16)))
    check_reads(tmp_path / name, DATA)
    (tmp_path / name).write_bytes(pack(whole + DATA[..., 0].tobytes()))
    with pytest.raises(InputError, match="damaged"):
        open_volume(tmp_path / name)[:]


def test_slices_of_edf_in_gzip(tmp_path):
    writers.edf_slices(tmp_path, DATA)
    for path in list(tmp_path.glob("*.edf")):
        path.with_suffix(".edf.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    check_reads(tmp_path, DATA)


def test_vtk_with_an_extent(tmp_path):
    head = (
        "# vtk DataFile Version 5.1\n\nBINARY\nDATASET STRUCTURED_POINTS\nEXTENT 1 14 0 11 -2 7\n"
    )
    head += f"POINT_DATA {DATA.size}\nSCALARS grey unsigned_short\n"
    (tmp_path / "a.vtk").write_bytes(head.encode() + DATA.astype(">u2").tobytes())
    check_reads(tmp_path / "a.vtk", DATA)


def test_points_that_paraview_found_no_data_for_are_outside_the_sample(tmp_path):
    head = "# vtk DataFile Version 5.1\n\nBINARY\nDATASET STRUCTURED_POINTS\nDIMENSIONS 14 12 10\n"
    head += f"POINT_DATA {DATA.size}\nFIELD FieldData 2\ngrey 1 {DATA.size} unsigned_short\n"
    valid = f"\nvtkValidPointMask 1 {DATA.size} char\n".encode() + (DATA > 999).tobytes()
    (tmp_path / "a.vtk").write_bytes(head.encode() + DATA.astype(">u2").tobytes() + valid)
    check_reads(tmp_path / "a.vtk", np.where(DATA > 999, DATA, np.nan).astype("f4"))


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("syntax", ["JPEGLosslessSV1", "JPEGLSLossless", "HTJ2KLossless"])
def test_compressed_dicom(tmp_path, syntax, signed):
    encode = {
        "JPEGLosslessSV1": lambda x: imagecodecs.jpeg8_encode(x, lossless=True, bitspersample=12),
        "JPEGLSLossless": imagecodecs.jpegls_encode,
        "HTJ2KLossless": lambda x: imagecodecs.htj2k_encode(x, reversible=True),
    }[syntax]
    expected = np.where(DATA < 2048, DATA, DATA - 4096).astype("i2") if signed else DATA
    image = writers.dicom_image(expected, BitsStored=12, HighBit=11)
    image.PixelData = pydicom.encaps.encapsulate([bytes(encode(x)) for x in DATA], 2, False)
    image["PixelData"].VR, image["PixelData"].is_undefined_length = "OB", True
    image.file_meta.TransferSyntaxUID = getattr(pydicom.uid, syntax)
    image.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    check_reads(tmp_path / "a.dcm", expected)


@pytest.mark.parametrize(("kind", "value", "limit"), [("SS", -9, None), ("US", 65527, 65530)])
def test_dicom_padding_is_outside_the_sample(tmp_path, kind, value, limit):
    stored = (DATA % 20).astype("i2") - 10
    image = writers.dicom_image(stored, RescaleSlope=1, RescaleIntercept=-1024)
    image.add_new("PixelPaddingValue", kind, value)
    image.add_new("PixelPaddingRangeLimit", kind, limit)
    image.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    is_padding = (stored >= -9) & (stored <= (-6 if limit else -9))
    check_reads(tmp_path / "a.dcm", np.where(is_padding, np.nan, stored - 1024).astype("f4"))


@pytest.mark.parametrize(("step", "stated"), [(0.0025, None), (0.0015, 0.0015)])
def test_rounded_positions_hide_no_missing_slice(tmp_path, step, stated):
    for z, image in enumerate(DATA):
        place = [0, 0, round(step * z + 1e-4, 3)]
        file = writers.dicom_image(image, ImagePositionPatient=place, SliceThickness=stated)
        file.save_as(tmp_path / f"{z}.dcm", enforce_file_format=True)
    assert check_reads(tmp_path, DATA).spacing[0][0] == pytest.approx(step, abs=1e-3 / 9)
    (tmp_path / "4.dcm").unlink()
    with pytest.raises(InputError, match="not evenly"):
        open_volume(tmp_path)


@pytest.mark.parametrize("kind", ["zarr", "hdf5"])
def test_what_was_never_written_is_no_phase_without_a_fill_value(tmp_path, kind):
    labels, path = spheres(32, 4).astype("u1"), tmp_path / "a"
    layout = {"shape": labels.shape, "dtype": "u1", "chunks": (16, 32, 32)}
    if kind == "zarr":
        zarr.create_array(path, zarr_format=2, fill_value=None, **layout)[:16] = labels[:16]
    else:
        settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        settings.set_chunk(layout["chunks"])
        settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        with h5py.File(path, "w") as file:
            space = h5py.h5s.create_simple(labels.shape)
            h5py.h5d.create(file.id, b"v", h5py.h5t.NATIVE_UINT8, space, settings)
            file["v"][:16] = labels[:16]
    with pytest.raises(InputError, match="missing_chunks='fill'"):
        sc.correlate(path, void=0, r_max=2)
    with pytest.raises(InputError, match="missing_chunks='fill'"):
        convert(open_volume(path), tmp_path / "b")
    assert convert(open_volume(path), tmp_path / "c", missing_chunks="fill").missing


def test_floats_that_netcdf_never_wrote_are_outside_the_sample(tmp_path):
    expected = DATA.astype("f4")
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("v", DATA.shape, "f4", fillvalue=9.969209968386869e36)[:7] = DATA[:7]
    expected[7:] = np.nan
    check_reads(tmp_path / "a.nc", expected)


def test_harmless_notes_are_no_warnings(tmp_path):
    colours = np.arange(3 * 256, dtype="u2").reshape(3, 256) * 80
    tifffile.imwrite(tmp_path / "a.tif", (DATA % 3).astype("u1"), colormap=colours)
    volume = open_volume(tmp_path / "a.tif")
    assert volume.notes and not warnings_of(volume)
