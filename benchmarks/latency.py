"""A run from MinIO on loopback, with and without a delay on each request. It needs `minio`."""

import asyncio
import contextlib
import multiprocessing
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import dask
import numpy as np
import obstore
import zarr
from measuring import best, heading, row, spheres

import dask_surfcorr as sc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from minio_server import BUCKET, KEY, SECRET, running_minio

DELAY = 0.05  # seconds


def relay(host: str, port: int, delay: float, ready: Any) -> None:
    """Pass connections on to a port. Requests have no bodies, so each arrives in one piece."""

    async def copy(source: Any, target: Any, wait: float) -> None:
        with contextlib.suppress(ConnectionError):
            while data := await source.read(2**20):
                await asyncio.sleep(wait)
                target.write(data)
                await target.drain()
        target.close()

    async def connect(reader: Any, writer: Any) -> None:
        answers, requests = await asyncio.open_connection(host, port, limit=2**20)
        await asyncio.gather(copy(reader, requests, delay), copy(answers, writer, 0))

    async def serve() -> None:
        server = await asyncio.start_server(connect, host, 0)
        ready.put(server.sockets[0].getsockname()[1])
        await server.serve_forever()

    asyncio.run(serve())


@contextlib.contextmanager
def delayed(options: dict[str, str], delay: float) -> Iterator[dict[str, str]]:
    """The options for a relay on the server's host."""
    context, server = multiprocessing.get_context("spawn"), urlsplit(options["endpoint_url"])
    ready = context.Queue()
    process = context.Process(target=relay, args=(server.hostname, server.port, delay, ready))
    process.start()
    try:
        yield options | {"endpoint_url": f"http://{server.hostname}:{ready.get(timeout=60)}"}
    finally:
        process.kill()
        process.join()


def stored(name: str, endpoint: str) -> Any:
    bucket = obstore.store.S3Store(
        BUCKET,
        prefix=name,
        endpoint=endpoint,
        access_key_id=KEY,
        secret_access_key=SECRET,
        client_options={"allow_http": True},
    )
    return zarr.storage.ObjectStore(bucket)


def main() -> None:
    heading(f"768³ in MinIO, one thread: time with {DELAY * 1000:.0f} ms a request, over without")
    cases = {"grey": {"void": "below", "level": 30_000}, "segmented": {"void": 0}}
    with (
        tempfile.TemporaryDirectory() as home,
        running_minio(Path(home)) as minio,
        delayed(minio.storage_options, 0) as near,
        delayed(minio.storage_options, DELAY) as far,
        dask.config.set(num_workers=1),
    ):
        for name, options in cases.items():
            volume = np.tile(spheres(384, grey=name == "grey"), (2, 2, 2))
            store = stored(name, minio.storage_options["endpoint_url"])
            zarr.create_array(store, data=volume, chunks=(128,) * 3)
            run = partial(sc.correlate, f"{minio.url}/{name}", **options)
            quick, slow = best(*(partial(run, storage_options=s) for s in (near, far)), rounds=4)
            row(name, slow.wall / quick.wall, f"{slow.wall:.1f} and {quick.wall:.1f} s", most=1.3)


if __name__ == "__main__":
    main()
