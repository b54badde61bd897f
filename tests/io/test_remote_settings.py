"""URLs as they are written, the environment's settings, and which faults may pass."""

import multiprocessing
import os
import sys

import numpy as np
import pytest
from io_checks import check_reads, everything_in, noise
from loopback_http import serve

from dask_surfcorr._io import open_volume
from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.storage.places import locate, open_folder
from dask_surfcorr.errors import InputError, ReadError

DATA = noise((3, 4, 5))
URL = "s3://bucket/a.npy"
KEYS = "aws_access_key_id = {0}-key\naws_secret_access_key = hunter2%\n"


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "bucket").mkdir()
    np.save(tmp_path / "bucket/a.npy", DATA)
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    with serve(tmp_path) as running:
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
        monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
        yield running


@pytest.mark.parametrize("path", ["/o/dir%2Fa.npy?alt=media", "/t%3D1/a", "/get/?id=3", "/?id=3"])
def test_a_url_is_sent_as_it_is_written(server, path):
    server.aliases[path] = server.folder / "bucket/a.npy"
    check_reads(server.url + path, DATA)
    assert {sent for sent, _ in server.requests} == {path}


def test_settings_in_the_environment(server, monkeypatch):
    settings = {"ENDPOINT_URL": server.url, "ACCESS_KEY_ID": "k", "SECRET_ACCESS_KEY": "s"}
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    check_reads(URL, DATA)
    monkeypatch.setenv("AWS_ALLOW_HTTP", "false")
    with pytest.raises(InputError, match="allow_http=True"):
        open_volume(URL)
    check_reads(URL, DATA, storage_options={"allow_http": True})


def test_aws_profiles(server, monkeypatch):
    def signed_by(**options):
        check_reads(URL, DATA, storage_options={"endpoint_url": server.url} | options)
        key, _, region = server.requests[-1][1].split("Credential=")[1].split("/")[:3]
        return key, region

    keys = "".join(f"[{name}]\n{KEYS.format(name)}" for name in ("default", "lab"))
    (server.folder / "credentials").write_text(keys)
    (server.folder / "config").write_text(
        f"[default]\nregion = r0\n[profile lab]\nregion = r1\nendpoint_url = {server.url}\n"
        f"[profile work]\ncredential_process = {sys.executable} -c 'exit(\"hunter2\")'\n"
    )
    assert signed_by() == ("default-key", "r0")
    assert signed_by(profile="lab", endpoint_url=None) == ("lab-key", "r1")
    monkeypatch.setenv("AWS_PROFILE", "lab")
    assert signed_by(region="r2") == ("lab-key", "r2")
    for profile, message in [("typo", "typo.*not be found"), ("work", "CredentialRetrieval")]:
        with pytest.raises(InputError, match=message) as caught:
            signed_by(profile=profile)
        assert "hunter2" not in everything_in(caught.value)
    assert signed_by(profile="work", key="k", secret="s", token="t")[0] == "k"
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "own-key")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "s")
    assert (signed_by()[0], signed_by(profile="lab")[0]) == ("own-key", "lab-key")
    (server.folder / "credentials").write_text(KEYS.format("hunter2"))
    with pytest.raises(InputError, match=r"parse.*credentials") as caught:
        signed_by(profile="lab")
    assert "hunter2" not in everything_in(caught.value)


def test_a_profile_signs_in_and_finds_its_endpoint_as_the_aws_command_does(server, monkeypatch):
    with pytest.raises(InputError, match=r"NoCredentials.*anon"):
        open_volume(URL, storage_options={"endpoint_url": server.url})
    keys = server.folder / "keys.py"
    keys.write_text("""print('{"Version": 1, "AccessKeyId": "made", "SecretAccessKey": "s"}')""")
    (server.folder / "config").write_text(
        f"[profile lab]\ncredential_process = {sys.executable} {keys}\nservices = site\n"
        f"endpoint_url = {server.url}/other\n[services site]\ns3 =\n  endpoint_url = {server.url}"
    )
    monkeypatch.setenv("AWS_DEFAULT_PROFILE", "lab")
    check_reads(URL, DATA)
    assert "Credential=made/" in server.requests[-1][1]
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"{server.url}/other")
    check_reads(URL, DATA, storage_options={"endpoint_url": server.url})


@pytest.mark.parametrize(("code", "kind"), [("RequestTimeout", ReadError), ("Other", InputError)])
def test_s3s_code_says_whether_a_400_may_pass(server, code, kind):
    server.faults["/bucket/a.npy"] = 400, f"<Error><Code>{code}</Code></Error>".encode()
    with pytest.raises(InputError, match=code) as caught:
        open_volume(URL, storage_options={"anon": True, "endpoint_url": server.url})
    assert caught.type is kind


def test_a_consoles_folder_markers_are_no_files(server):
    sizes = {"o/": 0, "o/0/": 0, "o/0/a": 5, "o/empty-folder/": 0, "o/empty-file": 0}
    date = "<LastModified>2020-01-01T00:00:00Z</LastModified>"
    rows = (f"<Contents><Key>{k}</Key><Size>{n}</Size>{date}</Contents>" for k, n in sizes.items())
    server.faults["/bucket"] = 200, f"<ListBucketResult>{''.join(rows)}</ListBucketResult>".encode()
    (server.folder / "bucket/o").mkdir()
    (server.folder / "bucket/o/empty-file").touch()
    folder = open_folder("s3://bucket/o", {"anon": True, "endpoint_url": server.url})
    assert folder.files() == ["0/a", "empty-file"]


@pytest.mark.parametrize("serves_ranges", [True, False])
def test_a_lost_connection_may_pass(server, serves_ranges):
    options = {"retry_config": {"max_retries": 0}}
    volume = open_volume(f"{server.url}/bucket/a.npy", storage_options=options)
    server.serves_ranges, server.hangs_up_after = serves_ranges, 50
    with pytest.raises(ReadError):
        volume[:]
    with pytest.raises(ReadError), reading("a chunk"):
        locate(volume.name, options).read()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_is_told_to_spawn(server):
    volume = open_volume(f"{server.url}/bucket/a.npy")
    with (
        multiprocessing.get_context("fork").Pool(1) as pool,
        pytest.raises(InputError, match="spawn"),
    ):
        pool.apply_async(np.asarray, [volume]).get(30)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(np.asarray, [volume]).get(60), DATA)
