"""Objects on S3, GCS and web servers, through obstore."""

import contextlib
import errno
import os
import posixpath
import re
import uuid
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, BinaryIO, TypeVar

from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr._io.storage.location import Location, RangeFile, Stamp
from dask_surfcorr._io.storage.remote_options import Address, make_store, split_url
from dask_surfcorr.errors import InputError, ReadError

T = TypeVar("T")

_BUFFER_BYTES, _LARGEST_REQUEST = 64 << 10, 8 << 20
_CHEAP_TO_FETCH_WHOLE = 1 << 20
_ZARR_METADATA = ("zarr.json", ".zarray")
_PASSING_STATUS = (408, 425, 429)
_PASSING_CODES = ("RequestTimeout", "OperationAborted", "IncompleteBody")  # with S3's 400 or 409


class _PastTheEndError(Exception):
    """The range starts after the last byte."""


class _NoRangesError(ConnectionError):
    """The server sent the whole object in answer to a range.

    Where we asked for none, obstore did, to go on after it lost the connection.
    """


@dataclass(frozen=True, repr=False)
class _Account:
    token: str  # the same after pickling, so that the tasks of one process share connections
    address: Address = field(compare=False)
    options: dict[str, Any] = field(compare=False)


@lru_cache(maxsize=32)
def _store(account: _Account, path: str) -> Any:
    return make_store(account.address._replace(path=path), account.options)


@cache
def _first_process() -> int:
    """The process that made the first request. A fork inherits the answer."""
    return os.getpid()


class RemoteLocation(Location):
    remote = True
    read_overhead = _LARGEST_REQUEST

    def __init__(self, account: _Account, key: str) -> None:
        self._account, self.key = account, key
        self.name = f"{account.address.scheme}://{account.address.host}/{key}".rstrip("/")
        self._size: int | None = None
        base, self._rest = account.address.base_of(key)
        self._base = base.path

    @classmethod
    def from_url(cls, url: str, options: dict[str, Any]) -> "RemoteLocation":
        if not isinstance(options, dict):
            raise InputError("storage_options is no dict. Give one such as {'anon': True}.")
        address, key = split_url(url)
        account = _Account(uuid.uuid4().hex, address, dict(options))
        _store(account, address.path)  # refuses wrong options now
        return cls(account, key)

    def join(self, relative: str) -> "RemoteLocation":
        key = posixpath.normpath(posixpath.join("/", self.key, relative))
        return RemoteLocation(self._account, key.lstrip("/"))

    def size(self) -> int | None:
        if self._size is None and (stamp := self.stamp()):
            self._size = stamp.size
        return self._size

    def stamp(self) -> Stamp | None:
        if not (self.key or self._account.address.query):
            return None
        try:
            # Not HEAD, which a URL that is signed for GET does not allow.
            return stamp_of(self.request(lambda store: self._get(store, (0, 1)).meta))
        except (_NoRangesError, _PastTheEndError):
            return stamp_of(self.request(lambda store: self._get(store, None).meta))
        except FileNotFoundError:
            return None

    def stamps(self) -> dict[str, Stamp]:
        if not self._account.address.scheme.startswith("http"):
            if self._size is not None:  # known to be a file
                return super().stamps()
            with contextlib.suppress(PermissionError):  # a bucket may be read and not listed
                listed = {path: stamp_of(meta) for path, meta in self.listing().items()}
                return listed or super().stamps()
        # Without a listing, a Zarr array's metadata is all that can be asked for.
        for name in _ZARR_METADATA:
            try:
                if stamp := self.join(name).stamp():
                    return {name: stamp}
            except ConnectionError:
                raise
            except OSError:  # as a URL that is signed for one file answers
                break
        return super().stamps()

    def entries(self) -> list[str]:
        if self._account.address.scheme.startswith("http"):
            return []
        listing = self.request(lambda store: store.list_with_delimiter(self.key or None))
        paths = [*listing["common_prefixes"], *(item["path"] for item in listing["objects"])]
        return sorted({posixpath.basename(path) for path in paths if path != self.key})

    def listing(self) -> dict[str, Any]:
        listing = self.request(lambda store: store.list(self.key or None).collect())
        items = {item["path"].removeprefix(self.key).lstrip("/"): item for item in listing}
        # Consoles mark a folder with an empty object "name/", which obstore lists as "name".
        folders = {posixpath.dirname(path) for path in items} | {""}
        return {
            path: item
            for path, item in items.items()
            if item["size"] or (path not in folders and self.join(path).stamp())
        }

    def open(self) -> BinaryIO:
        size = self.size()
        if size is None:
            raise FileNotFoundError(errno.ENOENT, "the server has no such object")
        return _RemoteFile(self, size).buffered(_BUFFER_BYTES)

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        span: Any = None
        if stop is not None:
            span = (start, stop)
        elif start:
            span = {"offset": start} if start > 0 else {"suffix": -start}
        try:
            return bytes(self.request(lambda store: self._get(store, span).bytes()))
        except _PastTheEndError:
            return b""
        except _NoRangesError:
            if span is None:
                raise
        if (self.size() or 0) > _CHEAP_TO_FETCH_WHOLE:
            warnings.warn(
                f"{self._account.address.host} does not serve ranges of bytes, so each read "
                "downloads a file from its start. Use a server that does, or copy the data.",
                stacklevel=1,
            )
        return self.request(lambda store: _cut_from_stream(self._get(store, None), start, stop))

    def _get(self, store: Any, span: Any) -> Any:
        return store.get(self._rest, options={} if span is None else {"range": span})

    def request(self, call: Callable[[Any], T]) -> T:
        # obstore's threads are gone after a fork, and it would wait for ever.
        if _first_process() != os.getpid():
            raise InputError(
                f"{self.name} cannot be read in a process that was forked after a URL was read. "
                'Start processes with multiprocessing.get_context("spawn").'
            )
        store = _store(self._account, self._base)
        try:
            return call(store)
        except Exception as error:
            fault = _translate(error)
        raise fault  # outside the handler, so that obstore's exception is not chained to it


class _RemoteFile(RangeFile):
    def __init__(self, location: RemoteLocation, size: int) -> None:
        super().__init__(size)
        self._location = location

    def read_at(self, start: int, stop: int) -> bytes:
        return self._location.read(start, min(stop, start + _LARGEST_REQUEST // 2))


class RemoteFolder(Folder):
    location: RemoteLocation

    def files(self) -> list[str]:
        with reading(self.name):
            return list(self.location.listing())

    def write(self, name: str, data: bytes | memoryview) -> None:
        with self._changing(name) as file:
            file.request(lambda store: store.put(file.key, data))

    def delete(self, name: str) -> None:
        with self._changing(name) as file, contextlib.suppress(FileNotFoundError):
            file.request(lambda store: store.delete(file.key))

    def prune(self) -> None:
        """Object storage has no folders of its own."""

    @contextlib.contextmanager
    def _changing(self, name: str) -> Iterator[RemoteLocation]:
        try:
            yield (file := self.location.join(name))
        except OSError as error:
            kind = ReadError if isinstance(error, ConnectionError) else InputError
            raise kind(
                f"Cannot write {file.name}: {error.strerror or error}. "
                "Check the bucket and storage_options."
            ) from error


def stamp_of(meta: Any) -> Stamp:
    """From obstore's record of an object. A listing may quote an ETag that a request does not."""
    return Stamp(
        meta["size"], (meta["e_tag"] or "").strip('"') or meta["last_modified"].isoformat()
    )


def _cut_from_stream(response: Any, start: int, stop: int | None) -> bytes:
    start, stop, _ = slice(start, stop).indices(response.meta["size"])
    parts, position = [], 0
    for block in response.stream(min_chunk_size=1 << 18):
        parts.append(bytes(memoryview(block)[max(start - position, 0) : stop - position]))
        position += len(block)
        if position >= stop:
            break
    return b"".join(parts)


def _translate(error: Exception) -> Exception:
    """A built-in exception with none of the original's text, which quotes URLs and keys."""
    text, kind = str(error), type(error).__name__
    found = re.search(r"status(?: code)?: (\d{3})", text)
    status = int(found[1]) if found else 0
    code = re.search(r"<Code>([A-Za-z]{1,40})</Code>", text)
    answer = f"the server answered {status or kind}" + (f" ({code[1]})" if code else "")
    if code and code[1] == "NoSuchBucket":
        return OSError(errno.EINVAL, "there is no such bucket")
    if isinstance(error, FileNotFoundError) or kind == "NotFoundError":
        return FileNotFoundError(errno.ENOENT, "the server has no such object")
    if status in (401, 403) or kind in ("PermissionDeniedError", "UnauthenticatedError"):
        return PermissionError(errno.EACCES, f"{answer}; see to the credentials in storage_options")
    if status == 416 or "StartTooLarge" in text:
        return _PastTheEndError()
    if "NotPartial" in text or "RangeNotSupported" in text:
        return _NoRangesError("the connection was lost")
    if "BareRedirect" in text:
        return OSError(errno.EINVAL, "the bucket is in another region; give it in storage_options")
    if "MissingContentLength" in text:
        return OSError(errno.EINVAL, "the server does not state the length of its files")
    if "BadScheme" in text:
        return OSError(errno.EINVAL, "plain http needs allow_http=True in storage_options")
    # obstore raises ValueError for a body that breaks off, too.
    if kind == "InvalidPathError" or (isinstance(error, ValueError) and "parse path" in text):
        return OSError(errno.EINVAL, "the path is not valid in a URL")
    if 300 <= status < 500 and not (
        status in _PASSING_STATUS or (code and code[1] in _PASSING_CODES)
    ):
        return OSError(errno.EINVAL, answer)
    if re.search(r"/latest/api/token|computeMetadata", text):
        return PermissionError(errno.EACCES, "no credentials were found; for public data give anon")
    signs = "connection refused|connection reset|timed ?out|dns error|certificate"
    sign = re.search(signs, text, re.IGNORECASE)
    return ConnectionError(
        answer if status else f"the request failed ({sign[0] if sign else kind})"
    )
