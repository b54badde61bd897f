import dask
import pytest
from distributed import Client, LocalCluster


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
