import os
import sys
from pathlib import Path

import pytest
import zarr
from deploy.harness import DEPLOY, OPTIONS, Scan, Witness, require, run
from deploy.network import private_network, site_settings
from deploy.slurm_server import slurm_server
from minio_server import minio  # noqa: F401

import dask_surfcorr as sc


@pytest.fixture(scope="session")
def scan(tmp_path_factory):
    spheres = sc.models.lazy_overlapping_spheres((160, 144, 128), radius=5, eta=1.0)
    voxels, path = spheres[...].astype("uint8"), tmp_path_factory.mktemp("scan") / "a scan.zarr"
    zarr.create_array(path, data=voxels, chunks=(32, 32, 32))
    return Scan(path, sc.correlate(voxels, **OPTIONS))


@pytest.fixture(scope="module", autouse=True)
def isolation(scan, tmp_path_factory):
    """Move to a network that has only `lo`, since Slurm and MPI listen on every interface.

    It comes after `scan`, whose threads would else stay behind in that network.
    """
    with pytest.MonkeyPatch.context() as patch:
        folders = Path(sys.executable).parent, os.environ["PATH"], "/usr/sbin"
        patch.setenv("PATH", os.pathsep.join(map(str, folders)))
        for name in site_settings():
            patch.delenv(name)
        patch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path_factory.mktemp("dask")))
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # or each process compiles Dask anew
        patch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.getbasetemp() / "bytecode"))
        require("ip", "openssl")
        with private_network():
            # Slurm's name look-ups find nothing while 127.0.0.1 is the only address.
            run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")
            yield


@pytest.fixture
def witness(tmp_path):
    return Witness(tmp_path / "witness")


@pytest.fixture
def certificates(tmp_path):
    run(DEPLOY / "make-certificates", folder := tmp_path / "tls")
    return folder


@pytest.fixture(scope="module")
def slurm(isolation):
    with slurm_server() as environment, pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        yield


@pytest.fixture
def mpi():
    remedy = "Install the extra [mpi] and an MPI library: pip install '.[mpi]' mpich"
    require("mpiexec", "dask-mpi", remedy=remedy)
