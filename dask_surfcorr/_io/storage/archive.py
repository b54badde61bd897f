"""Files inside a zip, read in place. zipfile's own members decode from the start at each seek."""

import errno
import posixpath
import struct
import uuid
import zipfile
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import BinaryIO, NamedTuple

from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.storage.inflate import InflatedLocation, inflating_overhead
from dask_surfcorr._io.storage.location import Location, RangeFile, Stamp
from dask_surfcorr.errors import InputError

_LOCAL_HEADER = struct.Struct("<4s22xHH")  # signature, and the lengths of name and extra field
_ENCRYPTED = 1


@dataclass(frozen=True)
class _Archive:
    token: str  # the same after pickling, so that a process reads the directory once
    file: Location = field(compare=False)


class _Directory(NamedTuple):
    members: dict[str, zipfile.ZipInfo]
    folders: dict[str, set[str]]


@lru_cache(maxsize=4)
def _directory(archive: _Archive) -> _Directory:
    with archive.file.open() as file, zipfile.ZipFile(file) as listing:
        files = [member for member in listing.infolist() if not member.is_dir()]
    members = {_normal(member.filename.replace("\\", "/")): member for member in files}
    folders = defaultdict(set)
    for key in members:
        while key:
            key, name = posixpath.split(key)
            folders[key].add(name)
    return _Directory(members, dict(folders))


def _normal(key: str) -> str:
    return posixpath.normpath(f"/{key}").lstrip("/")


class ZipLocation(Location):
    def __init__(self, archive: Location | _Archive, key: str) -> None:
        if isinstance(archive, Location):
            archive = _Archive(uuid.uuid4().hex, archive)
        self._archive, self._key = archive, _normal(key)
        self.name, self.remote = f"{archive.file.name}/{self._key}".rstrip("/"), archive.file.remote
        self.read_overhead = archive.file.read_overhead
        if (member := self._member) and member.compress_type != zipfile.ZIP_STORED:
            self.streamed = True
            self.read_overhead += inflating_overhead(member.file_size)

    @property
    def _member(self) -> zipfile.ZipInfo | None:
        return _directory(self._archive).members.get(self._key)

    def join(self, relative: str) -> "ZipLocation":
        return ZipLocation(self._archive, f"{self._key}/{relative}")

    def size(self) -> int | None:
        return member.file_size if (member := self._member) else None

    def entries(self) -> list[str]:
        return sorted(_directory(self._archive).folders.get(self._key, ()))

    def stamp(self) -> Stamp | None:
        return self._archive.file.stamp()

    def open(self) -> BinaryIO:
        member, container = self._member, self._archive.file
        if member is None:
            raise FileNotFoundError(errno.ENOENT, "The zip has no such file")
        if member.compress_type not in (0, zipfile.ZIP_DEFLATED) or member.flag_bits & _ENCRYPTED:
            raise InputError(
                f"{self.name} is encrypted, or compressed by another method than deflate. "
                "Unpack the zip first."
            )
        header = container.read(member.header_offset, member.header_offset + _LOCAL_HEADER.size)
        signature, *lengths = _LOCAL_HEADER.unpack(header)
        if signature != b"PK\x03\x04":
            raise damaged(self.name, "its header in the zip is wrong")
        start = member.header_offset + _LOCAL_HEADER.size + sum(lengths)
        if not self.streamed:
            return _Window(container.open(), start, member.file_size).buffered()
        token = f"{self._archive.token}/{self._key}"
        stream = InflatedLocation(container, start, member.file_size, member.CRC, token)
        stream.name = self.name
        return stream.open()

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        data, member = super().read(start, stop), self._member
        is_whole = member and not self.streamed and len(data) == member.file_size
        if member and is_whole and zlib.crc32(data) != member.CRC:
            raise damaged(self.name, "its checksum is wrong")
        return data


class _Window(RangeFile):
    inner: BinaryIO

    def __init__(self, inner: BinaryIO, start: int, size: int) -> None:
        super().__init__(size, inner)
        self._start = start

    def read_at(self, start: int, stop: int) -> bytes:
        self.inner.seek(self._start + start)
        return self.inner.read(min(stop - start, 1 << 18))
