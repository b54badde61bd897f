"""The volume as tasks see it: cut to the region, on three axes, with its mask and with retries."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._core.boxes import Box, Shape, box_shape, box_text
from dask_surfcorr._core.cylinder import Cylinder, inside_cylinder
from dask_surfcorr._estimate.setup import Setup, on_three_axes
from dask_surfcorr._io import MissingChunk, Volume
from dask_surfcorr._io.grid import chunk_index, pieces
from dask_surfcorr._run.retry import patiently
from dask_surfcorr.errors import ReadError

Mask = Volume | Cylinder | None

MOST_CHUNKS_TRIED = 4096


@dataclass(frozen=True)
class Sample:
    volume: Volume
    mask: Mask
    setup: Setup
    retries: int

    def __repr__(self) -> str:
        return f"<Sample of {self.volume.name}>"

    @cached_property
    def origin(self) -> Shape:
        return on_three_axes([side.start for side in self.setup.options.region], 0)

    @cached_property
    def chunks(self) -> Shape:
        return on_three_axes(self.volume.chunks, 1)

    @property
    def mask_chunks(self) -> Shape:
        stored = self.mask.chunks if isinstance(self.mask, Volume) else ()
        return on_three_axes((1,) * (self.volume.ndim - len(stored)) + stored, 1)

    @property
    def size(self) -> int:
        return math.prod(self.setup.shape)

    def covered(self, axis: int, start: int, stop: int) -> int:
        """The length that is decoded in order to read this much."""
        chunk, origin = self.chunks[axis], self.origin[axis]
        end = on_three_axes(self.volume.shape, 1)[axis]
        return min(-(-(origin + stop) // chunk) * chunk, end) - (origin + start) // chunk * chunk

    def decoded(self, box: Box) -> int:
        return math.prod(self.covered(axis, s.start, s.stop) for axis, s in enumerate(box))

    def read(self, box: Box, missing: list[MissingChunk]) -> Values:
        options = self.setup.options
        default = "error" if options.grey or self.volume.complete else "fill"
        found = missing if (options.missing_chunks or default) == "fill" else None
        return self._patiently(self.volume, self._stored(box), found).reshape(box_shape(box))

    def read_mask(self, box: Box, missing: list[MissingChunk]) -> NDArray[Any]:
        """Above zero inside the sample."""
        stored, options = self._stored(box), self.setup.options
        if isinstance(self.mask, Volume):
            strict = (
                options.missing_chunks or ("error" if self.mask.complete else "fill")
            ) == "error"
            found: list[MissingChunk] = []
            inside = self._patiently(
                self.mask, stored[-self.mask.ndim :], None if strict else found
            )
            lead = (options.region[0].start,) * (len(stored) - self.mask.ndim)
            missing += [MissingChunk(lead + c.origin, f"{c.key} of the mask") for c in found]
            inside = np.broadcast_to(inside, box_shape(stored))
        else:
            assert self.mask is not None
            inside = inside_cylinder(self.mask, self.volume.shape, options.voxel_size, stored)
        return inside if inside.ndim == 3 else inside[:, None]

    def missing_in(self, box: Box, missing: list[MissingChunk]) -> set[str]:
        """The chunks that this box answers for, so that each is counted by one task."""
        sides = list(zip(self._stored(box), self.setup.options.region, strict=True))
        return {
            chunk.key
            for chunk in missing
            if all(
                own.start <= max(start, region.start) < own.stop
                for start, (own, region) in zip(chunk.origin, sides, strict=True)
            )
        }

    def _stored(self, box: Box) -> Box:
        origin = self.origin
        return tuple(
            slice(box[a].start + origin[a], box[a].stop + origin[a]) for a in self.setup.axes
        )

    def _patiently(self, volume: Volume, box: Box, missing: list[MissingChunk] | None) -> Values:
        try:
            return patiently(lambda: volume.read(box, missing), self.retries)
        except ReadError as error:
            raise ReadError(
                f"{error} Reading {_failing_part(volume, box)} failed {self.retries + 1} times. "
                "Once the storage is back, the same call resumes from any checkpoint."
            ) from error


def _failing_part(volume: Volume, box: Box) -> str:
    """An array-like's error names only the box, so look for the chunk."""
    if volume.in_memory and math.prod(volume.chunks) > 1:
        for _, piece in zip(range(MOST_CHUNKS_TRIED), pieces(box, volume.chunks), strict=False):
            try:
                volume.read(piece, [])
            except ReadError:
                return f"the chunk {chunk_index(piece, volume.chunks)} at {box_text(piece)}"
    return box_text(box)
