"""The streams of an OLE compound file, read in place. olefile reads a stream only whole."""

from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.decoded import LONGEST_PIECE, DecodedLocation
from dask_surfcorr._io.formats.libraries import importing
from dask_surfcorr._io.storage import Location

OLE_MAGIC = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"


def open_ole(location: Location, file: BinaryIO) -> Any:
    with importing("olefile", location.name):
        import olefile

    class LinearOleFile(olefile.OleFileIO):  # type: ignore[misc]
        def loadfat_sect(self, sect: Any) -> None:
            """olefile's own copies the whole table for each sector that it adds."""
            for number in self.sect2array(sect) if isinstance(sect, bytes) else sect:
                if number > olefile.MAXREGSECT or len(self.fat) >= self.nb_sect:
                    break
                self.fat.extend(self.sect2array(self.getsect(number)))

    return LinearOleFile(file)


class _Extents(DecodedLocation):
    """Runs of a file's bytes, one after another."""

    def __init__(self, container: Location, runs: list[tuple[int, int]]) -> None:
        self._starts, lengths = np.array(runs, np.int64).T
        self._edges = np.concatenate([[0], np.cumsum(lengths)])
        if (self._starts + lengths).max() > (container.size() or 0):
            raise damaged(container.name, "an image lies beyond its end")
        super().__init__(container, int(self._edges[-1]))

    def piece(self, file: BinaryIO, start: int, stop: int) -> tuple[int, bytes]:
        run = int(self._edges.searchsorted(start, "right")) - 1
        file.seek(int(self._starts[run] + start - self._edges[run]))
        return start, file.read(min(stop, int(self._edges[run + 1]), start + LONGEST_PIECE) - start)


def joined_streams(location: Location, ole: Any, firsts: list[int], length: int) -> Location:
    """Streams of one length, given by their first sectors, as one file."""
    if length >= ole.minisectorcutoff:
        return _follow(location, ole.fat, ole.sectorsize, ole.sectorsize, firsts, length)
    # Short streams lie inside the root's stream, in sectors of their own.
    ole.loadminifat()
    root = ole.root
    outer = _follow(location, ole.fat, ole.sectorsize, ole.sectorsize, [root.isectStart], root.size)
    return _follow(outer, ole.minifat, ole.minisectorsize, 0, firsts, length)


def _follow(
    container: Location, table: Any, size: int, offset: int, firsts: Iterable[int], length: int
) -> Location:
    following = np.frombuffer(table, np.uint32)
    run_ends = np.flatnonzero(following != np.arange(1, len(following) + 1, dtype=np.uint32))
    runs, used = [], set[int]()
    for sector in firsts:
        left = length
        while left:
            at = int(run_ends.searchsorted(sector))
            if at == len(run_ends) or at in used:
                raise damaged(container.name, "the chain of an image's sectors is broken")
            used.add(at)
            last = int(run_ends[at])
            runs.append((offset + sector * size, min(left, (last + 1 - sector) * size)))
            sector, left = int(following[last]), left - runs[-1][1]
    return _Extents(container, runs)
