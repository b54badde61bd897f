"""Calls from places where the active client cannot simply be waited for."""

import asyncio
import multiprocessing
import sys

import pytest
from distributed import Client, LocalCluster, get_client
from media import blobs

import dask_surfcorr as sc
from dask_surfcorr._study import running

VOID = blobs((40, 40)) < 0
ONE_THREAD = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
ONE_THREAD |= {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def porosity(client=None):
    return sc.correlate(VOID, client=client).porosity


def test_a_call_inside_a_task_frees_the_only_thread(monkeypatch):
    def task():
        with_client = {"client": get_client()}
        results = sc.submit(VOID, **with_client).result(), *sc.correlate_many([VOID], **with_client)
        return [porosity(get_client()), *(result.porosity for result in results)]

    with LocalCluster(**ONE_THREAD) as cluster, Client(cluster) as client:
        for small in (running.SMALL, 0):
            monkeypatch.setattr(running, "SMALL", small)
            assert client.submit(task, pure=False).result(120) == [VOID.mean()] * 3


def test_an_asynchronous_client():
    async def main():
        async with (
            LocalCluster(asynchronous=True, **ONE_THREAD) as cluster,
            Client(cluster, asynchronous=True) as client,
        ):
            with pytest.raises(sc.InputError, match="to_thread"):
                porosity(client)
            return porosity(), await asyncio.to_thread(porosity, client)

    assert asyncio.run(main()) == (VOID.mean(),) * 2


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks safely.")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_does_not_wait_for_its_parents_client():
    porosity()  # so that the fork need not compile
    fork = multiprocessing.get_context("fork")
    with LocalCluster(**ONE_THREAD) as cluster, Client(cluster), fork.Pool(1) as pool:
        assert pool.apply_async(porosity).get(120) == VOID.mean()
