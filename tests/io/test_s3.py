import io

import numpy as np
import pytest
import tifffile
from io_checks import check_reads, everything_in, noise
from minio_server import KEY, SECRET, minio  # noqa: F401

from dask_surfcorr._convert import convert
from dask_surfcorr._io import open_volume
from dask_surfcorr._io.storage.places import open_folder
from dask_surfcorr.errors import InputError

# ruff: noqa: F811
pytestmark = pytest.mark.deploy
DATA = noise((130, 140, 150))


def test_a_folder(minio):
    folder = open_folder(f"{minio.url}/run", minio.storage_options)
    assert folder.names() == []
    for name, data in [("b", b"old"), ("a", b""), ("b", b"new")]:
        folder.write(name, data)
    assert (folder.names(), folder.read("a"), folder.read("b")) == (["a", "b"], b"", b"new")
    folder.delete("a")
    folder.delete("a")
    assert folder.names() == ["b"]


def test_convert_and_read_with_every_spelling(minio):
    url, endpoint = f"{minio.url}/a.zarr", minio.storage_options["endpoint_url"]
    for source in (DATA[0], DATA):
        volume = open_volume(source)
        convert(
            volume, url, voxel_size="2um", overwrite=True, storage_options=minio.storage_options
        )
    for options in (
        minio.storage_options,
        {"key": KEY, "secret": SECRET, "client_kwargs": {"endpoint_url": endpoint}},
        {"access_key_id": KEY, "secret_access_key": SECRET, "endpoint": endpoint},
        {"aws_access_key_id": KEY, "aws_secret_access_key": SECRET, "aws_endpoint": endpoint},
    ):
        volume = check_reads(url, DATA, storage_options=options)
        assert (volume.voxel_size, volume.unit) == ((2, 2, 2), "um")
    open_folder(url, minio.storage_options).delete("0/c/1/0/0")
    with pytest.raises(InputError, match=r"c/1/0/0.* missing"):
        np.asarray(volume)


def test_stamps_come_from_the_listing(minio):
    url = f"{minio.url}/stamped"
    folder = open_folder(url, minio.storage_options)
    for name, data in [("a", b""), ("c/b", b"old")]:
        folder.write(name, data)
    before = folder.location.stamps()
    assert before == {name: folder.location.join(name).stamp() for name in ("a", "c/b")}
    folder.write("c/b", b"new")
    assert [name for name, _ in folder.location.stamps().items() - before.items()] == ["c/b"]
    assert folder.location.join("a").stamps() == {"": before["a"]}


def test_slices(minio):
    folder = open_folder(f"{minio.url}/slices", minio.storage_options)
    for number, image in enumerate(DATA[:11]):
        tifffile.imwrite(file := io.BytesIO(), image)
        folder.write(f"s {number}.tif", file.getvalue())
    for url in (folder.name, f"{folder.name}/*.tif"):
        check_reads(url, DATA[:11], storage_options=minio.storage_options)


@pytest.mark.parametrize(
    ("bucket", "change", "message"),
    [
        ("", {"secret": "hunter2hunter2"}, "403"),
        ("", {"key": "hunter2hunter2"}, "403"),
        ("", {"anon": True}, "403"),
        ("-typo", {}, "no such bucket"),
    ],
)
def test_refusals_are_lasting_and_hold_no_credential(minio, bucket, change, message):
    url, options = f"{minio.url}{bucket}/a.zarr", minio.storage_options | change
    for action in (
        lambda: open_volume(url, storage_options=options),
        lambda: open_folder(url, options).names(),
        lambda: open_folder(url, options).write("a", b"a"),
    ):
        with pytest.raises(InputError, match=message) as caught:
            action()
        assert caught.type is InputError
        assert not any(word in everything_in(caught.value) for word in (KEY, SECRET, "hunter2"))
