"""What a volume says of where it came from: its choices, its files and their stamps."""

import json
import os
import zipfile

import dask.array
import h5py
import numpy as np
import pytest
import tifffile
import xarray
import zarr
from io_checks import noise
from loopback_http import serve

from dask_surfcorr._io import open_volume
from dask_surfcorr._io.storage.location import Stamp
from dask_surfcorr._io.storage.places import locate

SCAN = noise((4, 6, 8), "u1")


def stamps(source, **options):
    places = open_volume(source, **options).locations()
    return {(place.leaf, path): x for place in places for path, x in place.stamps().items()}


def test_choices_are_resolved(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["entry/data"] = np.stack([SCAN, SCAN])
        file["entry/data"].attrs["axes"] = "t:z:y:x"
    assert open_volume(tmp_path / "a.h5", time=0).choices == {"dataset": "entry/data", "time": 0}
    (tmp_path / "a.raw").write_bytes(b"1234" + SCAN.tobytes())
    raw = open_volume(tmp_path / "a.raw", shape="4,6,8", dtype=np.uint8, offset=4, time=0)
    assert json.dumps(raw.choices) == '{"shape": [4, 6, 8], "dtype": "|u1", "offset": 4}'
    np.savez(tmp_path / "one.npz", scan=SCAN)
    assert open_volume(tmp_path / "one.npz").choices == {"dataset": "scan.npy"}
    image = zarr.open_group(tmp_path / "a.zarr", mode="w").create_group("image")
    for level in "01":
        image.create_array(level, data=SCAN)
    levels = [{"path": level} for level in "01"]
    image.attrs["multiscales"] = [{"axes": list("zyx"), "datasets": levels}]
    assert open_volume(tmp_path / "a.zarr").choices == {"dataset": "image", "resolution": 0}
    assert open_volume(tmp_path / "a.zarr/image/1").choices == {"resolution": 1}
    assert open_volume(SCAN).choices == {}


def test_stamps_cover_the_slices_and_no_other_file(tmp_path):
    for number, image in enumerate(SCAN):
        tifffile.imwrite(tmp_path / f"s{number}.tif", image)
    before = stamps(tmp_path)
    (tmp_path / "result.json").write_text("{}")
    assert stamps(tmp_path) == before
    os.utime(tmp_path / "s2.tif", ns=(5, 5))
    changed = {path: x for (_, path), x in stamps(tmp_path).items() - before.items()}
    assert changed == {"s2.tif": Stamp((tmp_path / "s2.tif").stat().st_size, 5)}


def test_stamps_of_headers_zips_and_maps(tmp_path):
    SCAN.tofile(tmp_path / "a.raw")
    header = "NDims = 3\nDimSize = 8 6 4\nElementType = MET_UCHAR\nElementDataFile = a.raw\n"
    (tmp_path / "a.mhd").write_text(header)
    assert set(stamps(tmp_path / "a.mhd")) == {("a.mhd", ""), ("a.raw", "")}
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.raw", "a.raw")
        archive.writestr("a.mhd", header)
    assert set(stamps(tmp_path / "a.zip").values()) == {locate(tmp_path / "a.zip", None).stamp()}
    mapped = np.memmap(tmp_path / "a.raw", "u1", "r", shape=SCAN.shape)
    assert set(stamps(mapped)) == set(stamps(mapped[::2, :, 1:])) == {("a.raw", "")}
    xarray.Dataset({"v": (list("zyx"), SCAN)}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with xarray.open_dataset(tmp_path / "a.nc") as lazy:
        assert set(stamps(lazy["v"])) == {("a.nc", "")}
    assert locate(tmp_path / "absent", None).stamp() is None


@pytest.mark.parametrize("through", ["path", "fsspec", "obstore"])
def test_stamps_of_a_zarr_array(tmp_path, through):
    source = tmp_path / "a.zarr"
    zarr.create_array(source, data=SCAN, chunks=(2, 6, 8))
    if through == "fsspec":
        pytest.importorskip("fsspec")
        source = zarr.storage.FsspecStore.from_url(f"local://{source}")
    elif through == "obstore":
        source = zarr.storage.ObjectStore(pytest.importorskip("obstore").store.LocalStore(source))
    before = stamps(source)
    assert {path for _, path in before} == {"zarr.json", "c/0/0/0", "c/1/0/0"}
    os.utime(tmp_path / "a.zarr/c/1/0/0", (5, 5))
    assert [path for (_, path), _ in stamps(source).items() - before.items()] == ["c/1/0/0"]


def test_stamps_on_a_web_server(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=SCAN)
    np.save(tmp_path / "a.npy", SCAN)
    with serve(tmp_path) as server:
        assert set(stamps(f"{server.url}/a.zarr")) == {("a.zarr", "zarr.json")}
        assert stamps(f"{server.url}/a.npy") == {("a.npy", ""): Stamp(128 + SCAN.size, "0")}
        assert open_volume(f"{server.url}/a.zarr").has_voxels()


def test_arrays_without_a_location():
    lazy = dask.array.from_array(SCAN)
    assert (open_volume(lazy).token, open_volume(SCAN).token) == (lazy.name, None)
    assert not stamps(lazy)
    assert not open_volume(zarr.array(SCAN)).locations()


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_without_a_chunk_has_no_voxels(tmp_path, version):
    layout = {"shape": (10**6,) * 3, "chunks": (4, 4, 4), "dtype": "u1", "zarr_format": version}
    array = zarr.create_array(tmp_path, **layout)
    assert not open_volume(tmp_path).has_voxels()
    array[500, 500, 500] = 1
    assert open_volume(tmp_path).has_voxels()
    array[500, 500, 500] = 0  # which deletes the chunk, and leaves its folders
    assert not open_volume(tmp_path).has_voxels()
