"""A real S3 server on loopback. Import the fixture `minio` into a test marked `deploy`."""

import contextlib
import os
import shutil
import socket
import subprocess
import time
import urllib.request
from typing import NamedTuple

import pytest

BUCKET, KEY, SECRET = "scans", "surfcorr-test-key", "surfcorr-test-secret"


class Minio(NamedTuple):
    url: str  # of an empty bucket
    storage_options: dict


def _free_port(host):
    with socket.socket() as probe:
        probe.bind((host, 0))
        return probe.getsockname()[1]


def _wait_until_ready(process, endpoint, log):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + 60
    while process.poll() is None and time.monotonic() < deadline:
        try:
            return direct.open(f"{endpoint}/minio/health/cluster", timeout=2).close()
        except OSError:
            time.sleep(0.1)
    pytest.fail(f"MinIO did not start:\n{log.read_text()}")


@pytest.fixture(scope="module")
def minio(tmp_path_factory):
    with running_minio(tmp_path_factory.mktemp("minio")) as server:
        yield server


@contextlib.contextmanager
def running_minio(home, host="127.0.0.1"):
    program = shutil.which("minio")
    if program is None:
        pytest.fail("minio is not on PATH. Install the servers with: bash .ci/install-servers")
    (home / "data" / BUCKET).mkdir(parents=True)
    address, log = f"{host}:{_free_port(host)}", home / "log"
    settings = {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET, "HOME": str(home)}
    settings |= {"MINIO_BROWSER": "off", "MINIO_UPDATE": "off", "PATH": os.environ["PATH"]}
    command = [program, "server", "--quiet", "--address", address, str(home / "data")]
    with log.open("w") as output:
        process = subprocess.Popen(command, env=settings, stdout=output, stderr=output)
    try:
        endpoint = f"http://{address}"
        _wait_until_ready(process, endpoint, log)
        yield Minio(f"s3://{BUCKET}", {"key": KEY, "secret": SECRET, "endpoint_url": endpoint})
    finally:
        process.kill()
        process.wait()
