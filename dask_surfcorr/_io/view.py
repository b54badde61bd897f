"""Cuts a stored array down to a volume: one time, one channel, and no axis of length 1."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from dask_surfcorr._core.arrays import Box, Values, box_shape, box_text
from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.grid import PIECE_BYTES, grow, read_in_pieces
from dask_surfcorr._io.spacing import settle_voxel_size
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import CHANNEL, COLOUR, SPACE, TIME, StoredArray
from dask_surfcorr._io.volume import MissingChunk, Remark, Volume
from dask_surfcorr.errors import InputError

T = TypeVar("T")
_BOOKKEEPING_BYTES = 64 << 10  # open files and Python objects
_JPEG_COLOUR_ERROR = 4  # grey levels


class StoredVolume(Volume):
    def __init__(
        self, stored: StoredArray, time: int | None = None, channel: int | None = None
    ) -> None:
        self.stored, self.name = stored, stored.name
        axes = stored.axes or SPACE * len(stored.shape)
        self.notes = stored.notes
        if stored.slices_unless_chosen and (time if axes[0] == TIME else channel) is None:
            option = "time" if axes[0] == TIME else "channel"
            self.notes += (
                f"The file's pages are on its {option} axis, and it has no depth axis. They are "
                f"read as slices. To read one page alone, give {option}.",
            )
            axes = SPACE + axes[1:]
        axes = self._name_extra_axes(axes, time, channel)
        long_axes = [i for i, length in enumerate(stored.shape) if length > 1]
        self._kept = [i for i in long_axes if axes[i] == SPACE]
        times, channels, colours = (
            [i for i in long_axes if axes[i] == kind] for kind in (TIME, CHANNEL, COLOUR)
        )
        self._choice = {"time": time, "channel": channel}
        self._picked: dict[str, int] = {}
        if stored.chosen_channel is not None:
            channel = None
        if channel is not None and not channels:
            channels, colours = colours, []
        self._colour_axis = colours[0] if colours else None
        self._fixed = self._choose("time", time, times) | self._choose("channel", channel, channels)

        self.shape = self._on_kept_axes(stored.shape)
        self.dtype = stored.dtype.newbyteorder("=")
        self._check_is_image()
        self.chunks = tuple(map(min, self._on_kept_axes(stored.chunks), self.shape))
        self.shards = self._on_kept_axes(stored.shards) if stored.shards else None
        self.compressed, self.complete = stored.compressed, stored.complete
        self.chunked, self.fills = stored.chunked, stored.fills and not stored.complete
        self.in_memory, self.token = stored.in_memory, stored.token
        self.remote = any(place.remote for place in stored.files)
        self.spacing = self._on_kept_axes(stored.spacing or [None] * len(axes))
        self.voxel_size, self.unit, notes = settle_voxel_size(self.spacing)
        self.notes += notes

    def _name_extra_axes(self, axes: str, time: int | None, channel: int | None) -> str:
        """Where a file does not say what a fourth or fifth axis is, the options do."""
        shape = self.stored.shape
        for kind, option, value in ((TIME, "time", time), (CHANNEL, "channel", channel)):
            spatial = [i for i, n in enumerate(shape) if n > 1 and axes[i] == SPACE]
            if value is None or len(spatial) < 4 or kind in axes:
                continue
            is_last = kind == CHANNEL and shape[spatial[-1]] < shape[spatial[0]]
            axis = spatial[-1 if is_last else 0]
            self.notes += (Remark(f"Axis {axis} of {shape} is taken as the {option} axis."),)
            axes = axes[:axis] + kind + axes[axis + 1 :]
        return axes

    def _on_kept_axes(self, values: Sequence[T]) -> tuple[T, ...]:
        return tuple(values[axis] for axis in self._kept)

    def _choose(self, option: str, value: int | None, axes: list[int]) -> dict[int, int]:
        if not axes:
            if value:
                raise InputError(f"{self.name} has no {option} axis. Leave {option} out.")
            return {}
        length = self.stored.shape[axes[0]]
        if len(axes) > 1:
            raise InputError(f"{self.name} has several {option} axes. Save one volume of it.")
        if value is None or value >= length:
            raise InputError(
                f"{self.name} has a {option} axis of length {length}. "
                f"Choose one with {option}= (--{option}), from 0 to {length - 1}."
            )
        self._picked[option] = value
        return {axes[0]: value}

    def _may_be_timed(self) -> bool:
        return self.ndim == 4 and TIME not in (self.stored.axes or "") and not self._picked

    def _check_is_image(self) -> None:
        if self.dtype.kind not in "biuf" or self.dtype.itemsize > 8:
            raise InputError(
                f"{self.name} holds values of type {self.dtype}. "
                "Give booleans, integers or floats of up to 64 bits."
            )
        if min(self.stored.shape, default=1) < 1:
            raise InputError(f"{self.name} is empty: its shape is {self.stored.shape}.")
        if self.ndim not in (2, 3):
            raise InputError(
                f"{self.name} is neither 2D nor 3D: its axes longer than 1 are {self.shape}. "
                "Give one image or one volume."
                + " Or choose along the first axis with time= (--time)."
                * self._may_be_timed()
            )

    @property
    def read_overhead(self) -> int:
        overhead = self.stored.read_overhead + _BOOKKEEPING_BYTES
        if self._colour_axis is None:
            return overhead
        piece = max(PIECE_BYTES, math.prod(self.chunks) * self.dtype.itemsize)
        return overhead + (self.stored.shape[self._colour_axis] + 3) * piece

    @property
    def choices(self) -> dict[str, Any]:
        return {**self.stored.choices, **self._picked}

    def locations(self) -> Sequence[Location]:
        with reading(self.name):
            return list({place.name: place for place in self.stored.files}.values())

    def has_voxels(self) -> bool:
        with reading(self.name):
            return self.stored.has_voxels()

    def identity(self) -> dict[str, Any]:
        return super().identity() | {key: value for key, value in self._choice.items() if value}

    def read(self, box: Box, missing: list[MissingChunk] | None = None) -> Values:
        if len(box) != self.ndim or not all(
            0 <= side.start <= side.stop <= n for side, n in zip(box, self.shape, strict=True)
        ):
            raise IndexError(f"The box {box_text(box)} is not inside the shape {self.shape}.")
        if 0 in box_shape(box):
            return np.empty(box_shape(box), self.dtype)
        if self._colour_axis is None:
            return self._read_stored(box, missing).reshape(box_shape(box))
        block = grow(self.chunks, self.shape, PIECE_BYTES // self.dtype.itemsize)
        return read_in_pieces(partial(self._read_grey, missing), box, block, self.dtype)

    def _read_stored(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        sides = dict(zip(self._kept, box, strict=True))
        sides |= {axis: slice(at, at + 1) for axis, at in self._fixed.items()}
        full = tuple(sides.get(axis, slice(0, n)) for axis, n in enumerate(self.stored.shape))
        absent: list[MissingChunk] = []
        with reading(f"{box_text(box)} of {self.name}"):
            voxels = self.stored.read(full, None if missing is None else absent)
        if missing is not None:
            missing += [MissingChunk(self._on_kept_axes(origin), key) for origin, key in absent]
        return voxels

    def _read_grey(self, missing: list[MissingChunk] | None, box: Box) -> Values:
        samples = np.moveaxis(self._read_stored(box, missing), self._colour_axis or 0, 0)
        colours = samples[: 3 if len(samples) > 2 else 1]
        remedy = "Save it as grey, or choose one channel with channel= (--channel)."
        spread = colours.max(axis=0)
        spread -= colours.min(axis=0)
        if (spread > (_JPEG_COLOUR_ERROR if self.stored.lossy else 0)).any():
            raise InputError(f"{self.name} is in true colour, not grey. {remedy}")
        opaque = np.iinfo(self.dtype).max if self.dtype.kind in "iu" else 1
        if (samples[len(colours) :] < opaque).any():
            raise InputError(f"{self.name} has transparent pixels, of unknown phase. {remedy}")
        grey: Values = colours[len(colours) // 2]  # green is nearest to the brightness
        return grey.reshape(box_shape(box))
