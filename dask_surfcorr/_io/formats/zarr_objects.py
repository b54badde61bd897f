"""Arrays, groups and stores that the caller opened with zarr."""

import errno
import io
import posixpath
from typing import Any, BinaryIO

import zarr
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.buffer import default_buffer_prototype

from dask_surfcorr._io.faults import redact, texts_in
from dask_surfcorr._io.formats.zarr_group import open_zarr, read_node
from dask_surfcorr._io.storage.archive import ZipLocation
from dask_surfcorr._io.storage.location import LocalLocation, Location, Stamp
from dask_surfcorr._io.storage.remote import stamp_of
from dask_surfcorr._io.stored import Choices, StoredArray
from dask_surfcorr.errors import InputError

_FSSPEC_VERSIONS = ("ETag", "etag", "mtime", "LastModified", "updated", "created")


class StoreLocation(Location):
    """A key of any zarr store."""

    def __init__(self, store: Store, key: str) -> None:
        self._store, self._key = store, key
        # Not the store's own text, which may hold a credential or a memory address.
        self.name = f"{type(store).__name__}/{key}".rstrip("/")
        self.remote = isinstance(store, zarr.storage.FsspecStore | zarr.storage.ObjectStore)

    def join(self, relative: str) -> "StoreLocation":
        key = posixpath.normpath(posixpath.join("/", self._key, relative))
        return StoreLocation(self._store, key.lstrip("/"))

    def size(self) -> int | None:
        try:
            return len(self.read())
        except FileNotFoundError:
            return None

    def entries(self) -> list[str]:
        async def collect() -> list[str]:
            return sorted([name async for name in self._store.list_dir(self._key)])

        return list(self._run(collect())) if self._store.supports_listing else []

    def stamp(self) -> Stamp | None:
        return self.stamps().get("")

    def stamps(self) -> dict[str, Stamp]:
        if isinstance(self._store, zarr.storage.FsspecStore):
            return dict(self._run(_fsspec_stamps(self._store, self._key)))
        if isinstance(self._store, zarr.storage.ObjectStore):
            return dict(self._run(_obstore_stamps(self._store, self._key)))
        return {}

    def open(self) -> BinaryIO:
        return io.BytesIO(self.read())

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        span: Any = None
        if stop is not None:
            span = RangeByteRequest(start, stop)
        elif start:
            span = OffsetByteRequest(start) if start > 0 else SuffixByteRequest(-start)
        data = self._run(self._store.get(self._key, default_buffer_prototype(), span))
        if data is None:
            raise FileNotFoundError(self.name)
        return bytes(data.to_bytes())

    def _run(self, request: Any) -> Any:
        try:
            return _wait_for(request)
        except Exception as error:
            options = getattr(getattr(self._store, "fs", None), "storage_options", {})
            cause = redact(f"{type(error).__name__}: {error}", texts_in(options))
            denied = isinstance(error, PermissionError)
        # Outside the handler, so that an exception that may hold a credential is not chained.
        raise PermissionError(errno.EACCES, cause) if denied else ConnectionError(cause)


def _wait_for(request: Any) -> Any:
    """On zarr's own event loop, to which a store's connections are tied. It is not public."""
    from zarr.core.sync import sync

    return sync(request)


async def _fsspec_stamps(store: Any, key: str) -> dict[str, Stamp]:
    root = posixpath.join(store.path, key).rstrip("/")
    if "http" in store.fs.protocol:  # its listing would crawl web pages
        return {}
    found = await store.fs._find(root, detail=True)  # fsspec's documented name for the coroutine
    stamps = {}
    for path, about in found.items():
        version = next((about[name] for name in _FSSPEC_VERSIONS if about.get(name)), "")
        stamps[path.partition(root)[2].lstrip("/")] = Stamp(about["size"], str(version))
    return stamps


async def _obstore_stamps(store: Any, key: str) -> dict[str, Stamp]:
    if type(store.store).__name__ == "HTTPStore":
        return {}
    listing = await store.store.list(key or None).collect_async()
    return {item["path"].removeprefix(key).lstrip("/"): stamp_of(item) for item in listing}


def open_zarr_object(source: Any, choices: Choices) -> StoredArray:
    place = getattr(source, "store_path", source)
    store, key = (place, "") if isinstance(place, Store) else (place.store, place.path)
    location: Location
    if type(store) is zarr.storage.LocalStore:
        location = LocalLocation(store.root / key)
    elif type(store) is zarr.storage.ZipStore:
        # By path, because unpickling a ZipStore that was opened for writing would empty it.
        location = ZipLocation(LocalLocation(store.path), key)
    else:
        location = StoreLocation(store, key)
    node = read_node(location)
    if node is None:
        raise InputError(f"{location.name} holds no Zarr array or group. Check the store's path.")
    stored = open_zarr(node, choices)
    if isinstance(location, StoreLocation) and not location.remote:
        stored.files = ()  # in memory, or of a kind that says nothing of its files
    return stored
