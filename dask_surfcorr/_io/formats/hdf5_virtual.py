"""Virtual HDF5 datasets, read part by part. HDF5 gives zeros for any part that it cannot read."""

import itertools
import math
import re
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from h5py import Dataset, h5s

from dask_surfcorr._core.arrays import Box, Shape, Values, box_shape, box_text, whole
from dask_surfcorr._io.faults import damaged, reading
from dask_surfcorr._io.formats.hdf5_storage import (
    AbsentFileError,
    Hdf5Item,
    PartFinder,
    fill_value,
    follow,
    open_storage,
    opened,
)
from dask_surfcorr._io.grid import PIECE_BYTES, grow, pieces
from dask_surfcorr._io.stored import StoredArray, report_hole
from dask_surfcorr._io.volume import MissingChunk, Remark
from dask_surfcorr._io.writing import real_name
from dask_surfcorr.errors import InputError

Selection = tuple[Sequence[int], ...]  # the rising positions along each axis
_LOOKED_PAST_A_GAP = 8
_MOST_CELLS = 1 << 26


class Part(NamedTuple):
    """The two selections hold the same voxels, in C order."""

    source: StoredArray
    taken: Selection  # from the source
    placed: Selection  # in the virtual dataset


def lengths(selection: Selection) -> Shape:
    return tuple(map(len, selection))


def open_voxels(master: Hdf5Item, above: tuple[str, ...] = ()) -> StoredArray:
    """Of any dataset. `above` names the virtual ones that it is a source of."""
    if not master.item.is_virtual:
        return open_storage(master)
    own = f"{real_name(master.location.name)}:{master.item.name}"
    if own in above:
        raise damaged(master.location.name, f"{master.item.name} is among its own sources")
    finder = PartFinder(master.location)

    @cache
    def open_source(file: str, path: str) -> StoredArray:
        location = finder.find(file)
        with reading(location.name), opened(location) as root, follow(root, path) as node:
            if node is None or not isinstance(node.item, Dataset):
                raise AbsentFileError(
                    f"{master.location.name} draws on {path} in {location.name}, which has no "
                    "such dataset. Copy or write that file again."
                )
            source = open_voxels(node, (*above, own))
        if node.location is not location:  # by way of a link
            source.files += (location,)
        return source

    return VirtualArray(master, *_read_parts(master, open_source))


def _read_parts(
    master: Hdf5Item, open_source: Callable[[str, str], StoredArray]
) -> tuple[Shape, list[Part]]:
    """The dataset's shape and parts. HDF5's own shape shrinks when a source is not found."""
    settings, name = master.item.id.get_create_plist(), master.location.name
    parts: list[Part] = []
    shapes = []
    for number in range(settings.get_virtual_count()):
        names = settings.get_virtual_filename(number), settings.get_virtual_dsetname(number)
        placed, taken = settings.get_virtual_vspace(number), settings.get_virtual_srcspace(number)
        shapes = [placed.shape]
        if placed.get_select_type() == h5s.SEL_NONE:
            continue
        axis = _unlimited_axis(placed)
        if axis is not None and _unlimited_axis(taken) is None:
            parts += _numbered_parts(names, taken, placed, axis, open_source, name)
            continue
        source = open_source(*(_with_number(text, 0) for text in names))
        from_source = _selection(taken, source.shape, name)
        if axis is None:
            parts.append(Part(source, from_source, _selection(placed, placed.shape, name)))
        else:
            count = len(from_source[_unlimited_axis(taken) or 0])
            parts.append(Part(source, from_source, _growing(placed, axis, 0, count)))
    if not parts:
        raise InputError(f"The virtual dataset in {name} has no source. Write it again.")
    for part in parts:
        _check(part, name)
    parts = [part for part in parts if all(part.placed)]
    shapes += [tuple(positions[-1] + 1 for positions in part.placed) for part in parts]
    return tuple(map(max, zip(*shapes, strict=True))), parts


def _check(part: Part, master: str) -> None:
    shape = part.source.shape
    fits = len(shape) == len(part.taken) and all(
        not positions or positions[-1] < n for positions, n in zip(part.taken, shape, strict=True)
    )
    if not fits or math.prod(lengths(part.taken)) != math.prod(lengths(part.placed)):
        raise damaged(
            part.source.name,
            f"{master} takes {lengths(part.placed)} voxels from it, but its shape is {shape}",
        )


def _with_number(text: str, number: int) -> str:
    return re.sub("%[b%]", lambda found: "%" if found[0] == "%%" else str(number), text)


def _numbered_parts(
    names: tuple[str, str],
    taken: Any,
    placed: Any,
    axis: int,
    open_source: Callable[[str, str], StoredArray],
    master: str,
) -> Iterator[Part]:
    """A name with %b stands for as many sources as there are, one for each block."""
    start, stride, _, block = (values[axis] for values in placed.get_regular_hyperslab())
    absent: list[InputError] = []
    for number in itertools.count():
        try:
            source = open_source(*(_with_number(text, number) for text in names))
        except AbsentFileError as error:
            absent.append(error)
            if not number or start + number * stride < placed.shape[axis]:
                raise
            if len(absent) > _LOOKED_PAST_A_GAP:
                return
            continue
        if absent:
            raise absent[0]
        where = _growing(placed, axis, number * block, (number + 1) * block)
        yield Part(source, _selection(taken, source.shape, master), where)


def _unlimited_axis(space: Any) -> int | None:
    if space.get_select_type() != h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return None
    _, _, counts, blocks = space.get_regular_hyperslab()
    pairs = enumerate(zip(counts, blocks, strict=True))
    return next((axis for axis, pair in pairs if h5s.UNLIMITED in pair), None)


def _positions(start: int, stride: int, block: int, first: int, stop: int) -> Sequence[int]:
    """Those from the `first` to before the `stop`th, of blocks that start `stride` apart."""
    if block == 1:
        return range(start + first * stride, start + stop * stride, stride)
    if stride == block or first // block == (stop - 1) // block or first == stop:
        begin = start + first // block * stride + first % block
        return range(begin, begin + stop - first)
    return [start + i // block * stride + i % block for i in range(first, stop)]


def _growing(space: Any, axis: int, first: int, stop: int) -> Selection:
    """A regular selection, with only some of its positions along its unlimited axis."""
    return tuple(
        _positions(start, stride, block, *((first, stop) if i == axis else (0, count * block)))
        for i, (start, stride, count, block) in enumerate(
            zip(*space.get_regular_hyperslab(), strict=True)
        )
    )


def _selection(space: Any, shape: Shape, master: str) -> Selection:
    if space.get_select_type() == h5s.SEL_ALL:
        return tuple(map(range, shape))
    if (axis := _unlimited_axis(space)) is not None:
        start, stride, _, block = (values[axis] for values in space.get_regular_hyperslab())
        room = max(shape[axis] - start, 0) if axis < len(shape) else 0
        count = (
            room if block == h5s.UNLIMITED else room // stride * block + min(room % stride, block)
        )
        return _growing(space, axis, 0, count)
    if space.is_regular_hyperslab():
        return _growing(space, -1, 0, 0)
    corners = space.get_select_hyper_blocklist().transpose(2, 0, 1).tolist()
    selection = tuple(
        sorted({i for first, last in along for i in range(first, last + 1)}) for along in corners
    )
    if math.prod(lengths(selection)) != space.get_select_npoints():
        raise InputError(
            f"The virtual dataset in {master} has a part that is not rectangular. "
            "Open it with h5py, and pass dataset[...] or save that."
        )
    return selection


class VirtualArray(StoredArray):
    def __init__(self, master: Hdf5Item, shape: Shape, parts: list[Part]) -> None:
        self.name, self.shape, self.dtype = master.location.name, shape, master.item.dtype
        self._parts, self._fill_value = parts, fill_value(master.item) or 0
        ends = [[(along[0], along[-1]) for along in part.placed] for part in parts]
        self._firsts, self._lasts = np.reshape(ends, (-1, len(shape), 2)).transpose(2, 0, 1)
        sources = list({id(part.source): part.source for part in parts}.values())
        self.files = (master.location, *(file for x in sources for file in x.files))
        self.fills = fill_value(master.item) is not None and all(x.fills for x in sources)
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

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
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


def _read_paired(part: Part, piece: Box, missing: list[MissingChunk] | None) -> Values:
    paired, sides = _paired_axes(part), list(whole(lengths(part.taken)))
    for axis, theirs in paired.items():
        sides[theirs] = piece[axis]
    values, found = _take(part, tuple(sides), missing is not None)
    for origin, key in found:
        ranks = {axis: bisect_left(part.taken[x], origin[x]) for axis, x in paired.items()}
        here = tuple(
            along[min(ranks.get(axis, 0), len(along) - 1)] for axis, along in enumerate(part.placed)
        )
        report_hole(MissingChunk(here, f"{key}, placed at {here}"), part.source.name, missing)
    return values


def _read_reshaped(part: Part, piece: Box, missing: list[MissingChunk] | None) -> Values:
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
    values, found = _take(part, tuple(sides), missing is not None)
    here = tuple(along[0] for along in _cut(part.placed, piece))
    for _, key in found:
        report_hole(MissingChunk(here, key), part.source.name, missing)
    return values.ravel()[skipped : skipped + count].reshape(-1, placed[-1])[:, piece[-1]]


def _take(part: Part, box: Box, may_miss: bool) -> tuple[Values, list[MissingChunk]]:
    """A box of what the part takes from its source, and the source's holes in it."""
    taken, found = _cut(part.taken, box), list[MissingChunk]()
    around = tuple(slice(along[0], along[-1] + 1) for along in taken)
    inside = tuple(_shifted(along, along[0]) for along in taken)
    return part.source.read(around, found if may_miss else None)[_index(inside)], found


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


def _clipped(values: Values, dtype: np.dtype[Any]) -> Values:
    """HDF5 clips what does not fit an integer type, where NumPy would wrap it round."""
    if dtype.kind not in "iu" or np.can_cast(values.dtype, dtype):
        return values
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    if values.dtype.kind in "iu":
        low, high = max(low, np.iinfo(values.dtype).min), min(high, np.iinfo(values.dtype).max)
    return values.clip(low, high)
