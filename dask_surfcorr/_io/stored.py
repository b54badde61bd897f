"""An array as a file holds it, before it is cut down to a 2D or 3D volume."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape, Values
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.volume import MissingChunk
from dask_surfcorr.errors import InputError

# What an axis means. COLOUR holds red, green and blue, or grey, and perhaps alpha after them.
SPACE, TIME, CHANNEL, COLOUR = "x", "t", "c", "s"
_AXIS_NAMES = dict.fromkeys(("t", "time", "times", "timepoint", "timestep"), TIME)
_AXIS_NAMES |= dict.fromkeys(("c", "channel", "channels", "band", "component"), CHANNEL)
_AXIS_NAMES |= dict.fromkeys(("energy", "wavelength", "lambda"), CHANNEL)

Document = dict[str, Any]  # parsed JSON
Length = tuple[float, str | None]  # a number, and its unit as the file spells it


class Coordinate(NamedTuple):
    """The positions or times along an axis."""

    name: str
    values: Values
    unit: str | None


class StoredArray(ABC):
    """Any number of axes. The attributes that `Volume` also has mean the same here."""

    name: str
    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape
    shards: Shape | None = None
    axes: str | None = None  # one letter an axis; None if all are SPACE
    spacing: Sequence[Length | None] | None = None  # one an axis
    times: Mapping[int, Coordinate] = {}  # of the axes that may be time
    slices_unless_chosen: bool = False  # axis 0 is called time or channel, but likely is depth
    slice_spacing: Length | None = None  # in one file of a series: the distance to the next
    chosen_channel: int | None = None  # if the reader has picked it already
    lossy: bool = False  # so that the colours of a grey pixel may differ a little
    label_colours: bytes | None = None  # a colour palette, whose indices are read as labels
    compressed: bool = False
    chunked: bool = False
    in_memory: bool = False
    complete: bool = False
    generated: bool = False  # by a model, so that its voxels cannot change
    fills: bool = True
    read_overhead: int = 0
    notes: tuple[str, ...] = ()
    token: str | None = None
    files: tuple[Location, ...] = ()  # a reader adds those of its voxels and of their header
    choices: Mapping[str, Any] = {}

    def record(self, **choices: Any) -> None:
        """Keep what was chosen to open the array, such as its dataset."""
        self.choices = {**self.choices, **choices}

    def noting(self, *notes: str) -> Self:
        self.notes += notes
        return self

    def has_voxels(self) -> bool:
        return True

    @abstractmethod
    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        """The voxels of a box, in native byte order."""


@dataclass(frozen=True)
class Choices:
    """The options of `open_volume` that only some formats take."""

    dataset: str | None = None
    resolution: int | None = None
    shape: Any = None
    dtype: Any = None
    offset: int | None = None
    channel: int | None = None  # for a stack of files, which picks it from each

    def allow(self, name: str, *allowed: str) -> None:
        """Refuse the other options: to ignore one would read something else than was meant."""
        for option in (field.name for field in fields(self)):
            value = getattr(self, option)
            means_all = option == "resolution" and value == 0
            if value is not None and option not in (*allowed, "channel") and not means_all:
                use = {"dataset": "a file of several arrays", "resolution": "a pyramid"}
                raise InputError(
                    f"{option} does not apply to {name}: it is for "
                    f"{use.get(option, 'raw files, which have no header')}. Leave it out."
                )


def axes_named(names: Sequence[object]) -> str:
    return "".join(_AXIS_NAMES.get(str(name).lower(), SPACE) for name in names)


def choose_dataset(name: str, candidates: dict[str, str], wanted: str | None) -> str:
    """The wanted or the only one of a file's arrays, which are given with their descriptions."""
    if wanted is None and len(candidates) == 1:
        return next(iter(candidates))
    if wanted is not None and wanted.strip("/") in candidates:
        return wanted.strip("/")
    if not candidates:
        raise InputError(f"{name} holds no 2D or 3D array of numbers. Check that it is the scan.")
    lines = [f"  {key}  {text}" for key, text in candidates.items()]
    lines[40:] = [f"  and {len(lines) - 40} more"] if len(lines) > 40 else []
    cause = "holds several arrays" if wanted is None else f"has no array {wanted!r}"
    raise InputError(f"{name} {cause}. Choose one with dataset= (--dataset):\n" + "\n".join(lines))


def choose_resolution(name: str, count: int, wanted: int | None) -> int:
    if (wanted or 0) >= count:
        raise InputError(
            f"{name} has no resolution {wanted}. Give 0 (the finest) to {count - 1} (the coarsest)."
        )
    return wanted or 0


def report_hole(hole: MissingChunk, name: str, missing: list[MissingChunk] | None) -> None:
    if missing is None:
        raise InputError(
            f"{name} holds no data for {hole.key}. Check that the file is complete. "
            "If that part was left out on purpose, give missing_chunks='fill'."
        )
    missing.append(hole)
