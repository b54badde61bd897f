"""Files inside a zip, read in place. zipfile's own members decode from the start at each seek."""

import errno
import posixpath
import struct
import zipfile
import zlib
from collections import defaultdict
from typing import BinaryIO, NamedTuple

from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.storage.decoded import (
    LONGEST_PIECE,
    Extents,
    InflatedLocation,
    inflating_overhead,
)
from dask_surfcorr._io.storage.location import Location, PerProcess, Stamp
from dask_surfcorr.errors import InputError

_LOCAL_HEADER = struct.Struct("<4s22xHH")  # signature, and the lengths of name and extra field
_ENCRYPTED = 1


class _Directory(NamedTuple):
    members: dict[str, zipfile.ZipInfo]
    folders: dict[str, set[str]]


def _read_directory(archive: Location) -> _Directory:
    with archive.open() as file, zipfile.ZipFile(file) as listing:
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
    def __init__(
        self, archive: Location, key: str, directory: PerProcess[_Directory] | None = None
    ) -> None:
        self._archive, self._key = archive, _normal(key)
        self._directory = directory or PerProcess(_read_directory, (archive,))
        self.name, self.remote = f"{archive.name}/{self._key}".rstrip("/"), archive.remote
        self.read_overhead = archive.read_overhead + 3 * LONGEST_PIECE
        if (member := self._member) and member.compress_type != zipfile.ZIP_STORED:
            self.streamed = True
            self.read_overhead += inflating_overhead(member.file_size)

    @property
    def _member(self) -> zipfile.ZipInfo | None:
        return self._directory.get().members.get(self._key)

    def join(self, relative: str) -> "ZipLocation":
        return ZipLocation(self._archive, f"{self._key}/{relative}", self._directory)

    def size(self) -> int | None:
        return member.file_size if (member := self._member) else None

    def entries(self) -> list[str]:
        return sorted(self._directory.get().folders.get(self._key, ()))

    def stamp(self) -> Stamp | None:
        return self._archive.stamp()

    def open(self) -> BinaryIO:
        member, container = self._member, self._archive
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
            return Extents(container, [(start, member.file_size)]).open()
        token = f"{self._directory.token}/{self._key}"
        stream = InflatedLocation(container, start, member.file_size, member.CRC, token)
        stream.name = self.name
        return stream.open()

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        data, member = super().read(start, stop), self._member
        is_whole = member and not self.streamed and len(data) == member.file_size
        if member and is_whole and zlib.crc32(data) != member.CRC:
            raise damaged(self.name, "its checksum is wrong")
        return data
