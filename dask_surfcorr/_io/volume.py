"""What every reader offers to the rest of the package."""

import math
import operator
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from dask_surfcorr._core.arrays import Box, Shape, Values, box_shape
from dask_surfcorr._io.grid import PIECE_BYTES, grow, pieces
from dask_surfcorr._io.storage.location import Location


class MissingChunk(NamedTuple):
    origin: Shape  # its first voxel, in the volume's axes
    key: str


class Remark(str):
    """A note that only `info` shows, since it says nothing about a result."""


class SpacingNote(str):
    """A note that is moot once the user gives a voxel size."""


# A reader's note on lossy data. What follows from it depends on how the data is used.
LOSSY = Remark("The image is compressed as JPEG, which is lossy: it changes values near edges.")


class Volume(ABC):
    """A lazy 2D or 3D array that can be pickled, and read from several threads at once."""

    shape: Shape  # no axis of length 1
    dtype: np.dtype[Any]  # in native byte order
    name: str  # for messages and records; free of credentials
    chunks: Shape  # the least that a read decodes; 1 along an axis with random access
    shards: Shape | None = None
    voxel_size: tuple[float, ...] | None = None
    unit: str | None = None
    compressed: bool = False
    chunked: bool = False  # each chunk is found and read apart, however small
    in_memory: bool = False  # an array that the caller passed, as opposed to a file or store
    remote: bool = False  # each read waits for a distant store
    complete: bool = False  # written by `convert`, so that a missing chunk is a lost one
    fills: bool = True  # the format says that a missing chunk holds the fill value
    notes: tuple[str, ...] = ()  # what the user should be told, such as a spacing that was ignored
    token: str | None = None  # names the content of a source that has no location: a Dask array
    halo: Shape = ()  # what a read takes from storage on each side of its box
    staged_bytes: int = 0  # that a read holds beside its result, for each voxel with that halo

    @property
    def choices(self) -> dict[str, Any]:
        """The options of `open_volume` that apply, as they were resolved. JSON-ready."""
        return {}

    def locations(self) -> Sequence[Location]:
        """The files or folders that hold the voxels and their header."""
        return ()

    def as_inputs(self) -> set[str]:
        """What no output may touch."""
        return {pattern for place in self.locations() for pattern in place.as_inputs()}

    def has_voxels(self) -> bool:
        """False only for a chunked store that holds no chunk at all."""
        return True

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def read_overhead(self) -> int:
        """The most bytes that `read` holds beside its result, however large the box."""
        return 0

    @abstractmethod
    def read(self, box: Box, missing: list[MissingChunk] | None = None) -> Values:
        """The voxels of a box inside the volume, perhaps as a read-only or strided view.

        A missing chunk is an `InputError`, unless `missing` is given: then it reads as the fill
        value and is appended to that list. A fault that may pass is a `ReadError`.
        """

    def forget(self) -> None:  # noqa: B027
        """Let go of any voxels that it has kept."""

    def identity(self) -> dict[str, Any]:
        """JSON-ready metadata that stays the same when the data is copied or moved."""
        return {"shape": list(self.shape), "dtype": self.dtype.name}

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        text = f"<Volume {self.name}: {' × '.join(map(str, self.shape))} {self.dtype}"
        if self.voxel_size:
            text += f", voxel {' × '.join(f'{size:g}' for size in self.voxel_size)}"
            text += f" {self.unit}" if self.unit else ""
        return text + ">"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Values:
        if copy is False:
            raise ValueError("A Volume is lazy, so it cannot become an array without a copy.")
        return np.array(self[...], dtype=dtype, copy=copy or None)

    def __getitem__(self, key: Any) -> Any:
        """The voxels that integers, slices and an Ellipsis select, as in NumPy."""
        picks = _picks(key, self.shape)
        ranges = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks]
        missing: list[MissingChunk] | None = None if self.complete else []
        voxels = self._read_ranges([r if r.step > 0 else r[::-1] for r in ranges], missing)
        if missing:
            warnings.warn(
                f"{len(set(missing))} chunks of {self.name} are absent, such as {missing[0].key}, "
                "and read as the fill value. They were never written, or have been lost.",
                stacklevel=2,
            )
        return voxels[
            tuple(
                slice(None, None, 1 if pick.step > 0 else -1) if isinstance(pick, range) else 0
                for pick in picks
            )
        ]

    def _read_ranges(self, ranges: list[range], missing: list[MissingChunk] | None) -> Values:
        shape = tuple(len(r) for r in ranges)
        if 0 in shape:
            return np.empty(shape, self.dtype)
        box = tuple(slice(r[0], r[-1] + 1) for r in ranges)
        if box_shape(box) == shape:
            return self.read(box, missing)
        # With steps the box may be far larger than the result, so it is read piece by piece.
        voxels = np.empty(shape, self.dtype)
        piece_shape = grow(self.chunks, box_shape(box), PIECE_BYTES // self.dtype.itemsize)
        for piece in pieces(box, piece_shape):
            target = tuple(
                slice(*(len(range(r.start, end, r.step)) for end in (side.start, side.stop)))
                for r, side in zip(ranges, piece, strict=True)
            )
            if all(wanted := [r[side] for r, side in zip(ranges, target, strict=True)]):
                part = self.read(tuple(slice(r[0], r[-1] + 1) for r in wanted), missing)
                voxels[target] = part[tuple(slice(None, None, r.step) for r in wanted)]
        return voxels


def _picks(key: Any, shape: Shape) -> list[int | range]:
    """The position, or the range of positions, that an index selects along each axis."""
    items = list(key) if isinstance(key, tuple) else [key]
    at = next((i for i, item in enumerate(items) if item is Ellipsis), len(items))
    del items[at : at + 1]
    if len(items) > len(shape):
        raise IndexError(f"{len(items)} indices were given for a volume of {len(shape)} axes.")
    items[at:at] = [slice(None)] * (len(shape) - len(items))
    picks: list[int | range] = []
    for item, length in zip(items, shape, strict=True):
        if isinstance(item, slice):
            picks.append(range(length)[item])
        elif isinstance(item, bool) or not isinstance(item, int | np.integer):
            raise IndexError(
                "A Volume takes integers, slices and one Ellipsis. "
                "For other indices, read a part of it first."
            )
        elif -length <= item < length:
            picks.append(operator.index(item) % length)
        else:
            raise IndexError(f"The index {item} is outside an axis of length {length}.")
    return picks


class Wrapped(Volume):
    def __init__(self, inner: Volume) -> None:
        self.inner = inner
        for name in Volume.__annotations__:
            setattr(self, name, getattr(inner, name))
        self.stored = getattr(inner, "stored", None)

    @property
    def choices(self) -> dict[str, Any]:
        return self.inner.choices

    @property
    def read_overhead(self) -> int:
        return self.inner.read_overhead

    def locations(self) -> Sequence[Location]:
        return self.inner.locations()

    def has_voxels(self) -> bool:
        return self.inner.has_voxels()

    def forget(self) -> None:
        self.inner.forget()

    def identity(self) -> dict[str, Any]:
        return self.inner.identity()
