"""Which voxels of which source a virtual HDF5 dataset puts where."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from h5py import h5s

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.hdf5_links import AbsentFileError, Node
from dask_surfcorr._io.stored import StoredArray
from dask_surfcorr.errors import InputError

Selection = tuple[Sequence[int], ...]  # the rising positions along each axis
_LOOKED_PAST_A_GAP = 8


class Part(NamedTuple):
    """The two selections hold the same voxels, in C order."""

    source: StoredArray
    taken: Selection  # from the source
    placed: Selection  # in the virtual dataset


def lengths(selection: Selection) -> Shape:
    return tuple(map(len, selection))


def read_parts(
    master: Node, open_source: Callable[[str, str], StoredArray]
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
