"""The ways in which the planes of a TIFF volume lie in its file or files."""

import itertools
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, Shape, box_shape
from dask_surfcorr._io.faults import damaged, reading
from dask_surfcorr._io.formats.palette import look_up
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.formats.tiff_chain import page_offsets
from dask_surfcorr._io.formats.tiff_ome import OmeImage, absent_file, uuid_of
from dask_surfcorr._io.formats.tiff_page import TiffPlane, open_tiff_file, page_at
from dask_surfcorr._io.storage import Location, SomeFiles
from dask_surfcorr._io.stored import StoredArray
from dask_surfcorr._io.volume import MissingChunk
from dask_surfcorr.errors import InputError


class _Pages(StoredArray):
    """Each page's header is parsed when it is read."""

    def __init__(self, location: Location, plane: TiffPlane, outer: Shape) -> None:
        self._location, self._plane = location, plane
        self.name, self.dtype, self.files = location.name, plane.dtype, (location,)
        self.shape, self.chunks = outer + plane.shape, (1,) * len(outer) + plane.chunks
        self.compressed, self.read_overhead = plane.compressed, plane.read_overhead + (1 << 18)

    def _read_page(
        self, target: NDArray[Any], place: Location, file: BinaryIO, page: Any, box: Box, what: str
    ) -> None:
        plane, first = TiffPlane(place, page), self._plane
        if plane.white_is_zero != first.white_is_zero:
            raise InputError(
                f"The {what} and the first page disagree on whether 0 is black or white, so "
                "their values do not mean the same. Save all slices alike."
            )
        # tifffile describes only a stack's first page, which for booleans changes the palette.
        colours_differ = plane.label_colours != first.label_colours and not first.white_is_zero
        if (plane.shape, plane.dtype) != (first.shape, first.dtype) or colours_differ:
            raise InputError(
                f"The {what} differs from the first in its shape, type or palette. "
                "Save all slices alike."
            )
        plane.read_into(target, file, page, box)


class TiffStack(_Pages):
    """Pages anywhere in a file."""

    def __init__(self, location: Location, plane: TiffPlane, offsets: NDArray[np.int64]) -> None:
        super().__init__(location, plane, offsets.shape)
        self._offsets = offsets

    def read(self, box: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
        outer, inner = box[: self._offsets.ndim], box[self._offsets.ndim :]
        voxels = np.empty(box_shape(box), self.dtype)
        indices = itertools.product(*(range(side.start, side.stop) for side in outer))
        with self._location.open() as file, open_tiff_file(file) as tiff:
            for target, index in zip(voxels.reshape(-1, *box_shape(inner)), indices, strict=True):
                what = f"page {np.ravel_multi_index(index, self._offsets.shape)} of {self.name}"
                with reading(what):
                    page = page_at(tiff, int(self._offsets[index]))
                    self._read_page(target, self._location, file, page, inner, what)
        return voxels


class TiffSet(_Pages):
    """Pages in several files, of which only those that are read need be there."""

    def __init__(self, location: Location, plane: TiffPlane, image: OmeImage, outer: Shape) -> None:
        super().__init__(location, plane, outer)
        self._members, self._planes = image.files, image.planes.reshape(*outer, 2)
        self.files = (SomeFiles(location.join(".."), [file.name for file in image.files]),)

    def read(self, box: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
        outer, inner = box[: self._planes.ndim - 1], box[self._planes.ndim - 1 :]
        voxels = np.empty(box_shape(box), self.dtype)
        targets = voxels.reshape(-1, *box_shape(inner))
        members, pages = self._planes[outer].reshape(-1, 2).T
        if min(members.min(), pages.min()) < 0:
            raise damaged(self.name, "its OME metadata names no page for some of the planes")
        for member in np.unique(members):
            name, uuid = self._members[member]
            place = self._location.join("..").join(name)
            if place.size() is None:
                raise absent_file(name or str(uuid), self.name)
            with reading(place.name), place.open() as file, open_tiff_file(file) as tiff:
                if uuid and uuid_of(tiff.pages.first) not in (None, uuid):
                    raise absent_file(name, self.name)
                offsets = page_offsets(place, file, tiff)
                for i in np.flatnonzero(members == member):
                    if pages[i] >= len(offsets):
                        raise damaged(place.name, f"it has no page {pages[i]}")
                    what = f"page {pages[i]} of {place.name}"
                    page = page_at(tiff, offsets[pages[i]])
                    self._read_page(targets[i], place, file, page, inner, what)
        return voxels


class TiffBlock(RawArray):
    """Uncompressed planes that follow the first without a header between them."""

    def __init__(self, location: Location, plane: TiffPlane, outer: Shape) -> None:
        assert plane.raw
        super().__init__(location, outer + plane.shape, plane.raw.dtype, plane.raw.offset)
        self.check_fits()
        self._table = plane.table
        self.read_overhead = max(self.read_overhead, plane.read_overhead)

    def read(self, box: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
        voxels = super().read(box, missing)
        if self._table is not None:
            look_up(self._table, voxels)
        return voxels
