"""HDF5 datasets whose voxels lie in raw files. HDF5 reads zeros past the end of one."""

import bisect
import itertools
from typing import BinaryIO, NamedTuple

from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.hdf5_links import Node, PartFinder
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.grid import PIECE_BYTES
from dask_surfcorr._io.storage import Location, RangeFile


class _Segment(NamedTuple):
    file: Location
    offset: int
    length: int


def open_external(node: Node) -> RawArray:
    dataset, finder, segments = node.item, PartFinder(node.location), []
    left = dataset.size * dataset.dtype.itemsize
    for name, offset, most in dataset.external:
        if length := min(most, left):
            file = finder.find(name)
            if (size := file.size() or 0) < offset + length:
                needs = f"{node.location.name} needs {offset + length} bytes of it, not {size}"
                raise damaged(file.name, needs)
            segments.append(_Segment(file, offset, length))
            left -= length
    array = RawArray(_Joined(node.location, segments), dataset.shape, dataset.dtype)
    array.check_fits()
    array.files = (node.location, *(segment.file for segment in segments))
    return array


class _Joined(Location):
    """Ranges of several files, one after another."""

    def __init__(self, master: Location, segments: list[_Segment]) -> None:
        self.name, self.remote, self.segments = master.name, master.remote, segments
        self.starts = [0, *itertools.accumulate(segment.length for segment in segments)]
        self.streamed = any(segment.file.streamed for segment in segments)
        overheads = (segment.file.read_overhead for segment in segments)
        self.read_overhead = PIECE_BYTES + max(overheads, default=0)

    def join(self, relative: str) -> Location:
        return self.segments[0].file.join(relative)

    def size(self) -> int:
        return self.starts[-1]

    def entries(self) -> list[str]:
        return []

    def stamp(self) -> None:
        """Each of its files has its own."""

    def open(self) -> BinaryIO:
        return _JoinedFile(self).buffered()


class _JoinedFile(RangeFile):
    def __init__(self, joined: _Joined) -> None:
        super().__init__(joined.size())
        self._joined, self._current = joined, -1

    def read_at(self, start: int, stop: int) -> bytes:
        number = bisect.bisect_right(self._joined.starts, start) - 1
        file, offset, length = self._joined.segments[number]
        if self.inner is None or number != self._current:  # one at a time: there may be thousands
            if self.inner:
                self.inner.close()
            self.inner, self._current = file.open(), number
        inside = start - self._joined.starts[number]
        self.inner.seek(offset + inside)
        return self.inner.read(min(stop - start, length - inside, PIECE_BYTES))
