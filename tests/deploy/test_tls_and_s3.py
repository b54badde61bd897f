"""A cluster that is started by hand with TLS, as docs/deploy.md says, and a scan in real MinIO."""

import contextlib
import stat
import zipfile

import pytest
from deploy.harness import DEPLOY, FLAGS, Process, Witness, require, run
from deploy.s3 import download, upload

import dask_surfcorr as sc

pytestmark = pytest.mark.deploy

SCHEDULER = "tls://127.0.0.1:8786"
WRONG_SECRET = "not-the-right-secret"


@pytest.fixture(scope="module", autouse=True)
def installed(isolation):
    require("minio")


class Cluster:
    def __init__(self, home):
        self.home, self.witness = home, Witness(home / "witness")
        run(DEPLOY / "make-certificates", home / "tls")
        self.env = {"DASK_CONFIG": str(home / "tls")}

    def start(self, name, *arguments):
        command = "dask", *arguments, "--interface=lo", "--dashboard-address=127.0.0.1:0"
        return Process(*command, log=self.home / f"{name}.log", env=self.env | self.witness.env)

    def logs(self):
        return "".join(path.read_text() for path in self.home.glob("*.log"))

    def correlate(self, folder, *arguments, status=0, env=None):
        command = "surfcorr", "correlate", "--scheduler", SCHEDULER, *FLAGS, *arguments
        with Process(*command, log=folder / "client.log", env=self.env | (env or {})) as client:
            return client.finish(status)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(cluster.start("scheduler", "scheduler"))
        for name in ("first", "second"):
            stack.enter_context(cluster.start(name, "worker", SCHEDULER, "--nthreads=1"))
        scheduler.wait_until(lambda: scheduler.output().count("Register worker") == 2)
        yield cluster


@pytest.fixture(scope="module")
def bucket(minio, scan):
    upload(minio, scan.path, "scan.zarr")
    return minio


def storage_flags(options):
    return [f"--storage-option={name}={value}" for name, value in options.items()]


def assert_no_credential(text, bucket):
    for credential in (bucket.storage_options["key"], bucket.storage_options["secret"]):
        assert credential not in text
    assert WRONG_SECRET not in text


def test_scan_and_checkpoint_in_s3(tmp_path, cluster, bucket, scan):
    arguments = f"{bucket.url}/scan.zarr", f"--checkpoint={bucket.url}/run", "-o", "out.nc"
    arguments += "-o", "out.json", *storage_flags(bucket.storage_options)
    before = cluster.witness.measured()
    output = cluster.correlate(tmp_path, *arguments)
    measured = cluster.witness.measured()
    assert measured > before + 1
    result = sc.load_result(tmp_path / "out.nc")
    scan.assert_gave(result)

    (tmp_path / "out.nc").unlink()
    output += cluster.correlate(tmp_path, *arguments)
    assert cluster.witness.measured() == measured, "the checkpoint was not used"
    scan.assert_gave(sc.load_result(tmp_path / "out.nc"))

    download(bucket, "run", tmp_path / "run")
    scan.assert_gave(sc.load_result(tmp_path / "run"))
    stored = [(tmp_path / name).read_bytes() for name in ("out.nc", "out.json")]
    for path in (tmp_path / "run").iterdir():
        with zipfile.ZipFile(path) as piece:
            stored += [piece.read(name) for name in piece.namelist()]
    stored = b"".join(stored).decode("latin-1")
    assert f"{bucket.url}/scan.zarr" in stored, "a credential would not be found either"
    assert_no_credential(stored + output + cluster.logs(), bucket)


@pytest.mark.parametrize("where", ["source", "checkpoint"])
def test_a_wrong_secret_is_named_but_not_shown(tmp_path, cluster, bucket, scan, where):
    places = {
        "source": [f"{bucket.url}/scan.zarr"],
        "checkpoint": [scan.path, f"--checkpoint={bucket.url}/refused"],
    }
    options = storage_flags(bucket.storage_options | {"secret": WRONG_SECRET})
    output = cluster.correlate(tmp_path, *places[where], *options, status=2)
    assert "credentials" in output
    assert_no_credential(output + cluster.logs(), bucket)


def test_a_read_that_fails_on_a_worker_shows_no_credential(tmp_path, cluster, bucket, scan):
    damaged = tmp_path / "damaged" / "c" / "3" / "1"
    damaged.mkdir(parents=True)
    (damaged / "1").write_bytes(b"no chunk")
    upload(bucket, scan.path, "damaged.zarr")
    upload(bucket, tmp_path / "damaged", "damaged.zarr")
    arguments = f"{bucket.url}/damaged.zarr", *storage_flags(bucket.storage_options)
    # With nothing to choose or check beforehand, a worker is the first to read the chunk.
    arguments += "--level=0.5", "--smoothing-sigma=0.5", "--mask=none", "--directions=axes"
    command = "surfcorr", "correlate", "--scheduler", SCHEDULER, "--void=below", *arguments
    output = run(*command, status=2, env=cluster.env | {"DASK_SURFCORR__RETRIES": "1"})
    assert "c/3/1/1" in output
    assert "c/3/1/1" in cluster.logs()
    assert_no_credential(output + cluster.logs(), bucket)


def test_a_client_with_another_certificate_is_refused(tmp_path, cluster, scan, certificates):
    env = {"DASK_CONFIG": str(certificates)}
    assert "Cannot connect" in cluster.correlate(tmp_path, scan.path, status=2, env=env)


def test_the_key_is_private_and_is_never_replaced(certificates):
    key = certificates / "key.pem"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    before = key.read_bytes()
    assert "Give a new folder" in run(DEPLOY / "make-certificates", certificates, status=2)
    assert key.read_bytes() == before
