import base64
import pickle
import sys

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from io_checks import check_reads, everything_in, noise
from loopback_http import serve

from dask_surfcorr._io import open_volume
from dask_surfcorr.errors import InputError, ReadError

DATA = noise()
SECRET = "hunter2/hunter2"
NO_RETRIES = {"retry_config": {"max_retries": 0}}


@pytest.fixture
def server(tmp_path):
    zarr.create_array(tmp_path / "my scan", data=DATA, chunks=(4, 16, 16), shards=(8, 32, 32))
    zarr.create_array(tmp_path / "v2.zarr", data=DATA, chunks=(4, 32, 32), zarr_format=2)
    tifffile.imwrite(tmp_path / "a.tif", DATA, compression="zlib")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=DATA, chunks=(4, 32, 32))
    with serve(tmp_path) as running:
        yield running


@pytest.mark.parametrize("name", ["my%20scan", "my scan/", "v2.zarr", "a.tif", "a.h5"])
def test_formats(server, name):
    check_reads(f"{server.url}/{name}", DATA)


def test_only_what_is_asked_for_is_fetched(server):
    data = noise((50, 200, 200))
    np.save(server.folder / "a.npy", data)
    np.testing.assert_array_equal(open_volume(f"{server.url}/a.npy")[20:22], data[20:22])
    assert server.bytes_sent < data.nbytes / 10


def test_a_server_without_ranges(server):
    server.serves_ranges = False
    np.testing.assert_array_equal(open_volume(f"{server.url}/my scan")[:], DATA)
    np.save(server.folder / "a.npy", data := noise((20, 200, 200)))
    with pytest.warns(UserWarning, match="ranges"):
        np.testing.assert_array_equal(open_volume(f"{server.url}/a.npy")[5:15], data[5:15])


@pytest.mark.parametrize(
    ("status", "kind"), [(404, InputError), (403, InputError), (503, ReadError), (429, ReadError)]
)
def test_faults_name_the_chunk_and_no_credential(server, status, kind):
    volume = open_volume(f"{server.url}/v2.zarr?sig={SECRET}", storage_options=NO_RETRIES)
    server.faults["/v2.zarr/1.0.1"] = status
    with pytest.raises(InputError, match=r"chunk 1\.0\.1") as caught:
        volume.read(np.s_[0:11, 0:37, 0:45])
    assert caught.type is kind and "hunter2" not in everything_in(caught.value)
    server.faults.clear()
    check_reads(volume, DATA)


def test_a_server_that_is_down(tmp_path):
    with serve(tmp_path) as server:
        pass
    with pytest.raises(ReadError) as caught:
        open_volume(f"{server.url}/a.zarr?sig={SECRET}", storage_options=NO_RETRIES)
    assert "hunter2" not in everything_in(caught.value)


@pytest.mark.parametrize("way", ["query", "userinfo", "header"])
def test_credentials_are_used_and_never_shown(server, way, caplog):
    caplog.set_level("DEBUG")
    url, options = f"{server.url}/v2.zarr", None
    server.credential = "Basic " + base64.b64encode(f"me:{SECRET}".encode()).decode()
    if way == "query":
        server.credential = f"sig={SECRET}"
        url += f"?sig={SECRET}"
    elif way == "userinfo":
        url = url.replace("://", f"://me:{SECRET}@")
    else:
        options = {"headers": {"Authorization": server.credential}}
    volume = check_reads(url, DATA, storage_options=options)
    assert volume.name == f"{server.url}/v2.zarr"
    used, server.credential = server.credential, "another"
    with pytest.raises(InputError, match="403") as caught:
        open_volume(url, storage_options=options)
    shown = f"{volume!r} {volume.identity()} {everything_in(caught.value)} {caplog.text}"
    assert "hunter2" not in shown and used not in shown


@pytest.mark.parametrize(
    ("scheme", "options"),
    [("s3", {"key": "k", "secret": SECRET}), ("s3", {"anon": True}), ("gs", {"token": "anon"})],
)
def test_buckets_at_an_endpoint(server, scheme, options):
    """A plain web server answers the requests that reading makes of a bucket."""
    (server.folder / "bucket").mkdir()
    (server.folder / "a.tif").rename(server.folder / "bucket/a.tif")
    options |= {"client_kwargs": {"endpoint_url": server.url}}
    volume = check_reads(f"{scheme}://bucket/a.tif", DATA, storage_options=options)
    assert len(pickle.dumps(volume)) < 5000


def test_wrong_urls_and_options(server, monkeypatch):
    bucket = {"key": "k", "secret": SECRET, "endpoint_url": server.url}
    for url, options, message in [
        (f"ftp://me:{SECRET}@127.0.0.1/a", None, "ftp://"),
        (f"{server.url}/absent.zarr", None, "does not exist"),
        (f"{server.url}/absent.zarr/*.tif", None, "cannot be searched"),
        ("s3://bucket/a", bucket | {"sekret": SECRET}, "sekret"),
        ("s3://bucket/a//b.tif", bucket, "not valid in a URL"),
    ]:
        with pytest.raises(InputError, match=message) as caught:
            open_volume(url, storage_options=options)
        assert "hunter2" not in everything_in(caught.value)
    monkeypatch.setitem(sys.modules, "obstore", None)
    with pytest.raises(InputError, match=r"dask-surfcorr\[cloud\]"):
        open_volume(f"{server.url}/a.tif")
