import os
import tracemalloc
from concurrent.futures import Future
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # or boto3 would ask a cloud for its keys


@pytest.fixture(scope="session")
def shared():
    """The folder of real scans and outside checks, which lies beside a developer's checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the folder ../shared, with real scans and accuracy checks, is absent")
    return folder


def start_cluster(workers=2, **options):
    """Real worker processes, on loopback only."""
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **options,
    )


@pytest.fixture(scope="module")
def cluster():
    """Its scheduler lives in this process, and would spoil later tests' counts of memory."""
    with start_cluster(memory_limit="1GB") as local, Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture
def own_cluster():
    """The active client, for tests that do it harm."""
    with start_cluster() as local, Client(local) as client:
        yield client


@pytest.fixture
def few_retries():
    with dask.config.set({"surfcorr.retries": 2}):
        yield


@pytest.fixture
def task_peaks(monkeypatch):
    """Given modules and the names of their tasks, it returns a list that gets each task's peak."""
    peaks = []

    def watched(function):
        def run(*task):
            tracemalloc.start()
            value = function(*task)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
            return value

        return run

    def in_this_thread(pool, task, rank):
        """Python may crash if tracing stops while another thread allocates."""
        future = Future()
        future.set_result(pool._work.function(pool._work.context, task))
        return future

    def watch(*tasks):
        for module, name in tasks:
            monkeypatch.setattr(module, name, watched(getattr(module, name)))
        return peaks

    monkeypatch.setattr("dask_surfcorr._engine.pool.Threads.submit", in_this_thread)
    return watch
