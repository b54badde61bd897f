"""Attributes that change what values or axes mean."""

import json

import h5py
import numpy as np
import pytest
import xarray
import zarr
from io_checks import check_reads, noise

from dask_surfcorr._io import open_volume
from dask_surfcorr.errors import InputError

DATA = noise((5, 6, 7), "u1")
HOLED = np.where(DATA > 200, np.nan, DATA + 1.0)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("kind", ["nc", 2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"_FillValue": -9999.0},
        {"missing_value": -1.0, "_FillValue": None},
        {"dtype": "u1", "_FillValue": 0},
        {"dtype": "i1", "_Unsigned": "true", "_FillValue": -1},
        {"dtype": "i2", "scale_factor": -0.5, "add_offset": 100.0, "_FillValue": 999},
    ],
    ids=str,
)
def test_a_path_and_xarray_give_one_answer(tmp_path, kind, encoding):
    steps = {
        dim: (dim, 2.5 * np.arange(n), {"units": "um"})
        for dim, n in zip("zyx", DATA.shape, strict=True)
    }
    packed = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}
    saved, path = xarray.Dataset({"v": (list("zyx"), HOLED)}, steps), tmp_path / "scan"
    encodings = {"v": encoding} | dict.fromkeys("zyx", packed)
    if kind == "nc":
        saved.to_netcdf(path, engine="h5netcdf", encoding=encodings)
    else:
        saved.to_zarr(path, zarr_format=kind, encoding=encodings)
    with xarray.open_dataset(path, engine="h5netcdf" if kind == "nc" else "zarr") as theirs:
        volume = check_reads(path, HOLED.astype(theirs["v"].dtype))
        np.testing.assert_array_equal(volume[:], open_volume(theirs)[:])
    assert (volume.voxel_size, volume.unit) == ((2.5, 2.5, 2.5), "um")


def test_zarrs_usual_fill_value_masks_nothing(tmp_path):
    names = {"_ARRAY_DIMENSIONS": list("zyx")}
    zarr.create_array(tmp_path / "a", data=DATA % 2, zarr_format=2, attributes=names)
    check_reads(tmp_path / "a", DATA % 2)


def test_a_scale_that_is_no_number(tmp_path):
    zarr.create_array(tmp_path, data=DATA, attributes={"scale_factor": "0,5"})
    with pytest.raises(InputError, match=r"scale_factor.*'0,5'"):
        open_volume(tmp_path)


@pytest.mark.parametrize(("stated", "dtype"), [({}, "u2"), ({"dataType": "int16"}, "i2")])
def test_big_data_viewer(tmp_path, stated, dtype):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("t00000/s00/0/cells", data=noise().view("i2"), chunks=(8, 16, 16))
        file["s00/resolutions"] = np.ones((1, 3))
        file["s00"].attrs.update(stated)
    check_reads(tmp_path / "a.h5", noise().view(dtype))


@pytest.mark.parametrize(
    ("keys", "shape", "size"),
    [("xyz", (4, 5, 6), (1, 2, 5)), ("yxc", (4, 5, 1), (2, 1)), ("zcx", (4, 1, 6), (5, 1))],
)
def test_element_size_um_is_z_y_x(tmp_path, keys, shape, size):
    data, stated = noise(shape), {"element_size_um": [5.0, 2.0, 1.0]}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["v"] = data
        file["v"].attrs.update(stated, axistags=json.dumps({"axes": [{"key": k} for k in keys]}))
    stored = zarr.create_array({}, data=data, dimension_names=list(keys), attributes=stated)
    for source in (
        tmp_path / "a.h5",
        stored,
        xarray.DataArray(data, dims=list(keys), attrs=stated),
    ):
        assert open_volume(source).voxel_size == size


@pytest.mark.parametrize("stated", [{"voxel_size_cm": [6.5e-5] * 3}, {"pixel_size_cm": 6.5e-5}])
def test_nabu(tmp_path, stated):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        process = file.create_group("entry0000/reconstruction")
        process["results/data"] = DATA
        process.create_group("configuration/processing_options/reconstruction").update(stated)
    volume = check_reads(tmp_path / "a.hdf5", DATA)
    assert (volume.voxel_size, volume.unit) == ((0.65, 0.65, 0.65), "um")


@pytest.mark.parametrize("first", [{"type": "spectrum"}, {}])
def test_a_custom_axis_is_not_depth(tmp_path, first):
    group = zarr.open_group(tmp_path, mode="w", zarr_format=2)
    group.create_array("0", data=DATA)
    axes = [{"name": "bin", **first}, *({"name": name, "type": "space"} for name in "yx")]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [{"path": "0"}]}]
    with pytest.raises(InputError, match="channel="):
        open_volume(tmp_path)
    check_reads(tmp_path, DATA[3], channel=3)
