"""The volume as tasks see it: cut to the region, on three axes, with its mask and with retries."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, Shape, Values, box_shape, box_text, whole
from dask_surfcorr._core.cylinder import Cylinder, inside_cylinder
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.stopping import raise_if_stopped
from dask_surfcorr._core.waiting import with_retries
from dask_surfcorr._engine.receipts import Receipt, is_confirmed, read_noted
from dask_surfcorr._io import MissingChunk, Volume
from dask_surfcorr._io.grid import PIECE_BYTES, chunk_index, grow, pieces, within
from dask_surfcorr._io.probe import spread_boxes
from dask_surfcorr._io.remembered import Remembered
from dask_surfcorr._slabs.column import Column
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.outline import Outline
from dask_surfcorr._slabs.recipe import Recipe
from dask_surfcorr._slabs.segmentation import Cut, Segmentation
from dask_surfcorr._slabs.smoothing import smoothed_dtype
from dask_surfcorr.errors import ReadError, ResultWarning

Mask = Volume | Cylinder | Outline | None

PROBED_BOXES, PROBED_VOXELS = 5, 40**3
MOST_PROBED = 2**24  # voxels are decoded for one box, unless a single chunk is more
MOST_CHUNKS_TRIED = 4096
KEPT_SHARE, KEPT_BLOCK = 1 / 4, 2**19  # of a task's memory; voxels that are read together
_PLANNED_FROM = "shape dtype chunks compressed remote in_memory read_overhead halo staged_bytes"


@dataclass(frozen=True)
class Sample:
    volume: Volume
    mask: Mask
    recipe: Recipe
    retries: int
    warnings: tuple[ResultWarning, ...] = ()  # about the input itself
    cuts: tuple[Cut, ...] = ()  # once they are settled
    may_lack_void: bool = False  # in a series, where another scan has the void's label

    def __repr__(self) -> str:
        return f"<Sample of {self.volume.name}>"

    @property
    def options(self) -> Options:
        return self.recipe.options

    @property
    def volumes(self) -> dict[str, Volume]:
        """Those that are read, by their role."""
        return {"source": self.volume} | (
            {"mask": self.mask} if isinstance(self.mask, Volume) else {}
        )

    @property
    def segmentations(self) -> list[Segmentation]:
        return [cut.segmentation(self.options, self.volume.dtype) for cut in self.cuts]

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """What no output may touch."""
        return tuple(sorted({x for volume in self.volumes.values() for x in volume.as_inputs()}))

    @cached_property
    def layout(self) -> str:
        """Equal for samples that have the same plan."""
        facts = attrgetter(*_PLANNED_FROM.split())
        return repr((self.recipe, type(self.mask), [*map(facts, self.volumes.values())]))

    @property
    def read_dtype(self) -> np.dtype[Any]:
        """A type that holds the same values and that kernels can be compiled for."""
        dtype = self.volume.dtype
        return np.dtype({"bool": "u1", "float16": "f4", "float128": "f8"}.get(dtype.name, dtype))

    @property
    def segmented_dtype(self) -> np.dtype[Any]:
        read = self.read_dtype
        return smoothed_dtype(self.options, read) if self.options.smoothing_sigma else read

    def values_only(self) -> "Sample":
        """For a pass that measures nothing, and so needs no halo."""
        return replace(self, recipe=replace(self.recipe, measures=()))

    def decoded_once(self, task_memory: int) -> "Sample":
        """A small scan is kept as it is read, since every pass would decode its chunks again."""
        volume = self.volume
        size = self.decoded(whole(self.recipe.shape)) * volume.dtype.itemsize
        if volume.in_memory or self.options.preprocess or size > KEPT_SHARE * task_memory:
            return self
        block = grow(volume.chunks, volume.shape, KEPT_BLOCK)
        if block != volume.chunks and self.size < volume.size:
            return self  # a region may have been given to keep clear of a damaged part
        return replace(self, volume=Remembered(volume, block))

    def within(self, box: Box) -> "Sample":
        options = replace(self.options, region=self._stored(box))
        return replace(self, recipe=replace(self.recipe, options=options))

    def probe_boxes(self, seed: int = 0) -> list[Box]:
        """A few small boxes, which together cost a small share of a pass."""
        region, chunks = self.options.region, self.volume.chunks
        each = min(self.size / 64, MOST_PROBED) if math.prod(chunks) > 1 else math.inf
        spread = spread_boxes(
            region, chunks, PROBED_BOXES, PROBED_VOXELS, [each] * len(chunks), seed
        )
        boxes = [on_three_axes(box, slice(0, 1)) for box in spread]
        count = int(PROBED_BOXES * self.size / 64 / self.decoded(boxes[0]))
        return boxes if count >= len(boxes) else boxes[len(boxes) // 2 :][: max(1, count)]

    def column(self, box: Box, order: Shape, axes: Shape = ()) -> Column:
        """A box, with the halo that lines along these `axes` need."""
        recipe, halo = self.recipe, []
        for axis in order:
            reach = recipe.halo[axis] if axis in axes else 0
            room = reach if recipe.periodic else recipe.shape[axis] - box[axis].stop
            halo.append(min(reach, room))
        own, margin = tuple(box[a] for a in order), tuple(recipe.margin[a] for a in order)
        back = [recipe.back[a] if a in axes else 0 for a in order]
        if not recipe.periodic:
            back = [min(reach, side.start) for reach, side in zip(back, own, strict=True)]
        return Column(order, own, tuple(halo), margin, self.segmented_dtype, tuple(back))

    @cached_property
    def origin(self) -> Shape:
        return on_three_axes([side.start for side in self.options.region], 0)

    @cached_property
    def chunks(self) -> Shape:
        return on_three_axes(self.volume.chunks, 1)

    @cached_property
    def read_halo(self) -> Shape:
        return on_three_axes(self.volume.halo or (0, 0), 0)

    @property
    def mask_chunks(self) -> Shape:
        stored = self.mask.chunks if isinstance(self.mask, Volume) else ()
        return on_three_axes((1,) * (self.volume.ndim - len(stored)) + stored, 1)

    @property
    def remote(self) -> bool:
        return any(volume.remote for volume in self.volumes.values())

    @property
    def boxes_ahead(self) -> int:
        """How many small boxes are worth reading at once."""
        return PROBED_BOXES * self.remote

    @property
    def size(self) -> int:
        return math.prod(self.recipe.shape)

    def covered(self, axis: int, start: int, stop: int) -> int:
        """The length that is decoded in order to read this much."""
        chunk, origin = self.chunks[axis], self.origin[axis]
        start, stop = max(-origin, start - self.read_halo[axis]), stop + self.read_halo[axis]
        end = on_three_axes(self.volume.shape, 1)[axis]
        return min(-(-(origin + stop) // chunk) * chunk, end) - (origin + start) // chunk * chunk

    def decoded(self, box: Box) -> int:
        return math.prod(self.covered(axis, s.start, s.stop) for axis, s in enumerate(box))

    @property
    def reads_in_pieces(self) -> bool:
        """Whether small reads cost no more than a large one."""
        return not (self.remote or self.volume.in_memory or any(self.read_halo))

    def read(self, box: Box, missing: list[MissingChunk]) -> Values:
        ((_, voxels),) = self._read("source", self._stored(box), self._if_filled(missing))
        return voxels.reshape(box_shape(box))

    def pieces(self, box: Box, missing: list[MissingChunk]) -> Iterator[tuple[Box, Values]]:
        """A box in parts that stay in the cache, for a sample that `reads_in_pieces`."""
        stored, most = self._stored(box), PIECE_BYTES // self.volume.dtype.itemsize
        sides = box_shape(stored)
        grown = zip(grow(self.volume.chunks, sides, most), sides, self.volume.chunks, strict=True)
        # Where the box has room for all that a block spans, the grid need not cut it.
        block = tuple(n if n < side or n == chunk else 2**31 for n, side, chunk in grown)
        for piece, voxels in self._read("source", stored, self._if_filled(missing), block):
            place = on_three_axes(within(piece, self.options.region), slice(0, 1))
            yield place, voxels.reshape(box_shape(place))

    def _if_filled(self, missing: list[MissingChunk]) -> list[MissingChunk] | None:
        default = "error" if self.options.grey or not self.volume.fills else "fill"
        return missing if (self.options.missing_chunks or default) == "fill" else None

    def read_mask(self, box: Box, missing: list[MissingChunk]) -> NDArray[Any]:
        """Above zero inside the sample."""
        stored, options = self._stored(box), self.recipe.options
        if isinstance(self.mask, Volume):
            strict = (options.missing_chunks or ("fill" if self.mask.fills else "error")) == "error"
            found: list[MissingChunk] = []
            ((_, inside),) = self._read(
                "mask", stored[-self.mask.ndim :], None if strict else found
            )
            lead = (options.region[0].start,) * (len(stored) - self.mask.ndim)
            missing += [MissingChunk(lead + c.origin, f"{c.key} of the mask") for c in found]
            inside = np.broadcast_to(inside, box_shape(stored))
        elif isinstance(self.mask, Outline):
            inside = self.mask.inside(on_three_axes(stored, slice(0, 1)))
        else:
            assert self.mask is not None
            inside = inside_cylinder(self.mask, self.volume.shape, options.voxel_size, stored)
        return inside if inside.ndim == 3 else inside[:, None]

    def still_holds(self, role: str, receipts: Iterable[Receipt]) -> bool:
        """Whether the source or the mask gives the same voxels as when these were read."""
        read = partial(self._read_with_retries, self.volumes[role], [])
        return all(is_confirmed(receipt, read) for receipt in receipts)

    def missing_in(self, box: Box, missing: list[MissingChunk]) -> set[str]:
        """The chunks that this box answers for, so that each is counted by one task."""
        sides = list(zip(self._stored(box), self.options.region, strict=True))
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
            slice(box[a].start + origin[a], box[a].stop + origin[a]) for a in self.recipe.axes
        )

    def _read(
        self, role: str, box: Box, missing: list[MissingChunk] | None, block: Shape = ()
    ) -> Iterator[tuple[Box, Values]]:
        read = partial(self._read_with_retries, self.volumes[role], missing)
        return read_noted(role, read, box, block)

    def _read_with_retries(
        self, volume: Volume, missing: list[MissingChunk] | None, box: Box
    ) -> Values:
        raise_if_stopped()
        try:
            return with_retries(lambda: volume.read(box, missing), self.retries)
        except ReadError as error:
            failing = _failing_part(volume, box)
            raise ReadError(
                f"{error} Reading {failing} failed {self.retries + 1} times."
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
