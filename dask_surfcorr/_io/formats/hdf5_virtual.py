"""Virtual HDF5 datasets, read part by part. HDF5 gives zeros for any part that it cannot read."""

import itertools
import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, Shape, box_shape, box_text, whole
from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.formats.hdf5_chunks import report_hole
from dask_surfcorr._io.formats.hdf5_links import Node
from dask_surfcorr._io.formats.hdf5_mapping import Part, Selection, lengths
from dask_surfcorr._io.grid import PIECE_BYTES, grow, pieces
from dask_surfcorr._io.stored import StoredArray
from dask_surfcorr._io.volume import MissingChunk, Remark
from dask_surfcorr.errors import InputError

_MOST_CELLS = 1 << 26


class VirtualArray(StoredArray):
    def __init__(self, master: Node, shape: Shape, parts: list[Part]) -> None:
        self.name, self.shape, self.dtype = master.location.name, shape, master.item.dtype
        self._parts, self._fill_value = parts, master.item.fillvalue
        ends = [[(along[0], along[-1]) for along in part.placed] for part in parts]
        self._firsts, self._lasts = np.reshape(ends, (-1, len(shape), 2)).transpose(2, 0, 1)
        sources = list({id(part.source): part.source for part in parts}.values())
        self.files = (master.location, *(file for x in sources for file in x.locations()))
        self.compressed = any(source.compressed for source in sources)
        self.chunks = tuple(map(max, zip((1,) * len(shape), *map(_chunks, parts), strict=True)))
        self.read_overhead = max(map(self._overhead, parts), default=0)
        if holed := [source for source in sources if source.notes]:
            # A reshaped part's holes have no one place here, so a run may fail to count them.
            kind = Remark if all(map(_paired_axes, parts)) else str
            self.notes += (
                kind(
                    f"{len(holed)} of the dataset's {len(sources)} sources lack some of their "
                    f"data, such as {holed[0].name}. Check that they are complete."
                ),
            )
        self._find_holes()

    def _overhead(self, part: Part) -> int:
        spread = math.prod(along[-1] + 1 - along[0] for along in part.taken)
        if _paired_axes(part):
            piece = math.prod(map(min, self._block(part), lengths(part.placed)))
        else:
            piece = math.prod(self.shape[-2:]) + 2 * math.prod(lengths(part.taken)[1:])
        voxels = piece * spread // math.prod(lengths(part.taken))
        return part.source.read_overhead + 3 * voxels * part.source.dtype.itemsize

    def _block(self, part: Part) -> Shape:
        return grow(_chunks(part), lengths(part.placed), PIECE_BYTES // self.dtype.itemsize)

    def _find_holes(self) -> None:
        """Cut the dataset wherever a part begins or ends, and mark the cells that none covers."""
        self._cuts = [
            sorted({0, n}.union(*(_edges(part.placed[axis]) for part in self._parts)))
            for axis, n in enumerate(self.shape)
        ]
        if math.prod(map(len, self._cuts)) > _MOST_CELLS:
            raise InputError(
                f"The parts of the virtual dataset in {self.name} are too scattered to check. "
                "Open it with h5py, and pass dataset[...] or save that."
            )
        holes = np.ones([len(cuts) - 1 for cuts in self._cuts], bool)
        for part in self._parts:
            holes[_index(tuple(map(_cells, part.placed, self._cuts)))] = False
        self._holes = holes if holes.any() else None
        if self._holes is not None:
            first = self._cell(np.unravel_index(holes.argmax(), holes.shape))
            self.notes += (
                Remark(
                    f"The virtual dataset has no source for {box_text(first)}. "
                    "Check that the file is complete."
                ),
            )

    def _cell(self, index: Sequence[Any]) -> Box:
        return tuple(slice(*cuts[i : i + 2]) for cuts, i in zip(self._cuts, index, strict=True))

    def read(self, box: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
        voxels = np.empty(box_shape(box), self.dtype.newbyteorder("="))
        starts, stops = [side.start for side in box], [side.stop for side in box]
        if self._holes is not None:
            voxels.fill(self._fill_value)
            low = [bisect_left(cuts, x + 1) - 1 for cuts, x in zip(self._cuts, starts, strict=True)]
            high = map(bisect_left, self._cuts, stops)
            for index in np.argwhere(self._holes[tuple(map(slice, low, high))]) + low:
                cell = self._cell(index)
                hole = MissingChunk(tuple(side.start for side in cell), box_text(cell))
                report_hole(hole, self.name, missing)
        for number in np.flatnonzero(((self._firsts < stops) & (self._lasts >= starts)).all(1)):
            part = self._parts[number]
            # From here on a box counts a part's own positions, which need not be neighbours.
            ranks = (map(bisect_left, part.placed, ends) for ends in (starts, stops))
            wanted = tuple(map(slice, *ranks))
            if 0 in box_shape(wanted):
                continue
            paired = _paired_axes(part)
            planes = (1,) * (len(box) - 2) + lengths(part.placed)[-2:]
            for piece in pieces(wanted, self._block(part) if paired else planes):
                with reading(f"{part.source.name}, a part of {self.name}"):
                    values = (_read_paired if paired else _read_reshaped)(part, piece, missing)
                target = tuple(map(_shifted, _cut(part.placed, piece), starts))
                voxels[_index(target)] = _clipped(values, self.dtype).reshape(box_shape(piece))
        return voxels


def _paired_axes(part: Part) -> dict[int, int]:
    """The source's axis for each long axis of the part. None at all if the part is reshaped."""
    placed, taken = (
        {axis: n for axis, n in enumerate(lengths(selection)) if n > 1}
        for selection in (part.placed, part.taken)
    )
    same = list(placed.values()) == list(taken.values())
    return dict(zip(placed, taken, strict=True)) if same else {}


def _chunks(part: Part) -> Shape:
    paired = _paired_axes(part)
    return tuple(
        min(part.source.chunks[paired[axis]], n) if axis in paired else 1
        for axis, n in enumerate(lengths(part.placed))
    )


def _read_paired(part: Part, piece: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
    paired, sides = _paired_axes(part), list(whole(lengths(part.taken)))
    for axis, theirs in paired.items():
        sides[theirs] = piece[axis]
    found: list[MissingChunk] = []
    values = _take(part.source, _cut(part.taken, tuple(sides)), None if missing is None else found)
    for origin, key in found:
        ranks = {axis: bisect_left(part.taken[x], origin[x]) for axis, x in paired.items()}
        here = tuple(
            along[min(ranks.get(axis, 0), len(along) - 1)] for axis, along in enumerate(part.placed)
        )
        report_hole(MissingChunk(here, f"{key}, placed at {here}"), part.source.name, missing)
    return values


def _read_reshaped(part: Part, piece: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
    """Rows of one plane, from the least box of the source that holds them in one run."""
    placed, taken = lengths(part.placed), lengths(part.taken)
    first = int(np.ravel_multi_index([*(side.start for side in piece[:-1]), 0], placed))
    count = math.prod(box_shape(piece)[:-1]) * placed[-1]
    low, high = (np.unravel_index(at, taken) for at in (first, first + count - 1))
    sides = list(whole(taken))
    for axis, (a, b) in enumerate(zip(low, high, strict=True)):
        sides[axis] = slice(int(a), int(b) + 1)
        if a != b:
            break
    skipped = first - int(np.ravel_multi_index([side.start for side in sides], taken))
    found: list[MissingChunk] = []
    values = _take(part.source, _cut(part.taken, tuple(sides)), None if missing is None else found)
    here = tuple(along[0] for along in _cut(part.placed, piece))
    for _, key in found:
        report_hole(MissingChunk(here, key), part.source.name, missing)
    return values.ravel()[skipped : skipped + count].reshape(-1, placed[-1])[:, piece[-1]]


def _take(
    source: StoredArray, taken: Selection, missing: list[MissingChunk] | None
) -> NDArray[Any]:
    around = tuple(slice(along[0], along[-1] + 1) for along in taken)
    inside = tuple(_shifted(along, along[0]) for along in taken)
    values: NDArray[Any] = source.read(around, missing)[_index(inside)]
    return values


def _cut(selection: Selection, box: Box) -> Selection:
    return tuple(along[side] for along, side in zip(selection, box, strict=True))


def _shifted(positions: Sequence[int], origin: int) -> Sequence[int]:
    if isinstance(positions, range):
        return range(positions.start - origin, positions.stop - origin, positions.step)
    return [position - origin for position in positions]


def _index(selection: Selection) -> Any:
    ranges = [along for along in selection if isinstance(along, range)]
    if len(ranges) < len(selection):
        return np.ix_(*selection)
    return tuple(slice(along.start, along.stop, along.step) for along in ranges)


def _is_run(positions: Sequence[int]) -> bool:
    return positions[-1] - positions[0] + 1 == len(positions)


def _edges(positions: Sequence[int]) -> Sequence[int]:
    if _is_run(positions):
        return positions[0], positions[-1] + 1
    return list(itertools.chain(positions, _shifted(positions, -1)))


def _cells(positions: Sequence[int], cuts: list[int]) -> Sequence[int]:
    if _is_run(positions):
        return range(bisect_left(cuts, positions[0]), bisect_left(cuts, positions[-1] + 1))
    return [bisect_left(cuts, position) for position in positions]


def _clipped(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """HDF5 clips what does not fit an integer type, where NumPy would wrap it round."""
    if dtype.kind not in "iu" or np.can_cast(values.dtype, dtype):
        return values
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    if values.dtype.kind in "iu":
        low, high = max(low, np.iinfo(values.dtype).min), min(high, np.iinfo(values.dtype).max)
    return values.clip(low, high)
