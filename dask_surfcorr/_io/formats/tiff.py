"""TIFF files: which pages make the volume, and in what order."""

import itertools
import json
import math
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.boxes import Box, Shape, box_shape
from dask_surfcorr._io.faults import damaged, reading
from dask_surfcorr._io.formats.palette import look_up
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.formats.tiff_chain import page_offsets, read_directory
from dask_surfcorr._io.formats.tiff_page import TiffPlane, open_tiff_file, page_at
from dask_surfcorr._io.formats.tiff_spacing import bounding_box_spacing, tiff_spacing
from dask_surfcorr._io.location import Location
from dask_surfcorr._io.stored import (
    CHANNEL,
    SPACE,
    TIME,
    Choices,
    StoredArray,
    choose_dataset,
    choose_resolution,
)
from dask_surfcorr._io.volume import MissingChunk
from dask_surfcorr.errors import InputError

_MOST_CHANNELS = 4

Layout = dict[str, int]  # the axes over pages, slowest first, under tifffile's letters


class TiffStack(StoredArray):
    """Pages anywhere in a file. Each page's header is parsed when it is read."""

    def __init__(self, location: Location, plane: TiffPlane, offsets: NDArray[np.int64]) -> None:
        self._location, self._plane, self._offsets = location, plane, offsets
        self.name, self.dtype, self.files = location.name, plane.dtype, (location,)
        self.shape, self.chunks = offsets.shape + plane.shape, (1,) * offsets.ndim + plane.chunks
        self.compressed, self.read_overhead = plane.compressed, plane.read_overhead + (1 << 18)

    def read(self, box: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
        outer, inner = box[: self._offsets.ndim], box[self._offsets.ndim :]
        voxels = np.empty(box_shape(box), self.dtype)
        indices = itertools.product(*(range(side.start, side.stop) for side in outer))
        with self._location.open() as file, open_tiff_file(file) as tiff:
            for target, index in zip(voxels.reshape(-1, *box_shape(inner)), indices, strict=True):
                what = f"page {np.ravel_multi_index(index, self._offsets.shape)} of {self.name}"
                with reading(what):
                    page = page_at(tiff, int(self._offsets[index]))
                    plane = TiffPlane(self._location, page)
                    self._check_is_like_first(plane, what)
                    plane.read_into(target, file, page, inner)
        return voxels

    def _check_is_like_first(self, plane: TiffPlane, what: str) -> None:
        first = self._plane
        colours_differ = plane.label_colours != first.label_colours
        if (plane.shape, plane.dtype) != (first.shape, first.dtype) or colours_differ:
            raise InputError(
                f"The {what} differs from the first in its shape, type or palette. "
                "Save all slices alike."
            )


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


def open_tiff(location: Location, choices: Choices) -> StoredArray:
    with location.open() as file, open_tiff_file(file) as tiff:
        page = _first_page(location, tiff)
        if page.is_ome or page.is_stk:
            return _open_series(location, file, tiff, choices)
        choices.allow(location.name)
        plane = TiffPlane(location, page)
        layout = _stated_layout(tiff, plane)
        count = math.prod(layout.values())
        if not _is_one_block(file, page, plane, count):
            offsets = page_offsets(location, file, tiff)
            if len(offsets) > 1 or count == 1 or not plane.raw:
                if len(offsets) < count:
                    raise damaged(location.name, f"it holds {len(offsets)} of its {count} pages")
                # Pages that were appended later are not in the first one's description.
                layout = layout if len(offsets) == count else {"Z": len(offsets)}
                return _assemble(location, page, plane, layout, offsets)
        return _assemble(location, page, plane, layout, None)


def open_tiff_slice(location: Location) -> StoredArray:
    """One file of a series. Its description may be of the whole series, so it is not followed."""
    with location.open() as file, open_tiff_file(file) as tiff:
        page = _first_page(location, tiff)
        plane = TiffPlane(location, page)
        block = math.prod(_stated_layout(tiff, plane).values()) * page.nbytes
        is_block = plane.raw and page.nbytes < block <= tiff.filehandle.size
        if is_block or len(page_offsets(location, file, tiff)) > 1:
            raise InputError(
                f"{location.name} is a stack, not one slice. Open that file alone, or give a "
                "pattern that matches only the slices."
            )
        spacing, notes = tiff_spacing(page)
    plane.spacing, plane.notes = (None, *spacing, None), plane.notes + notes
    plane.slice_spacing = spacing[0]
    return plane


def _first_page(location: Location, tiff: Any) -> Any:
    if not tiff.pages:
        raise damaged(location.name, "it has no page")
    return tiff.pages.first


def _stated_layout(tiff: Any, plane: TiffPlane) -> Layout:
    page = tiff.pages.first
    if page.is_imagej:
        stated = tiff.imagej_metadata
        lengths = {"T": "frames", "Z": "slices", "C": "channels"}
        order = str(stated.get("order", "czt")).upper()[::-1]
        layout = {
            axis: int(stated.get(lengths[axis], 1))
            for axis in (order if sorted(order) == sorted(lengths) else lengths)
        }
        if layout["C"] == page.samplesperpixel:  # Bio-Formats counts colour samples as channels
            layout["C"] = 1
        return layout if math.prod(layout.values()) > 1 else {"Z": int(stated.get("images", 1))}
    if page.is_shaped and page.shaped_description.startswith('{"'):
        stated = json.loads(page.shaped_description)
        shape, total = stated["shape"], math.prod(stated["shape"]) // math.prod(plane.shape)
        letters = stated.get("axes") or "0123456789"
        for count in range(len(shape)):
            if math.prod(shape[:count]) == total:
                return dict(zip(letters, shape[:count], strict=False))
    return {}


def _is_one_block(file: BinaryIO, page: Any, plane: TiffPlane, count: int) -> bool:
    """Whether all of ImageJ's slices follow the first, which spares a walk through the file."""
    if not (page.is_imagej and plane.raw and count > 1 and page.offset < plane.raw.offset):
        return False
    following = read_directory(file, page.parent, page.offset)[1]
    return following == 0 or following >= plane.raw.offset + count * int(page.nbytes)


def _open_series(location: Location, file: BinaryIO, tiff: Any, choices: Choices) -> StoredArray:
    """OME-TIFF and MetaMorph files, whose metadata maps pages to planes."""
    choices.allow(location.name, "dataset", "resolution")
    pages_held = len(page_offsets(location, file, tiff)) if len(tiff.series) == 1 else 0
    described = {str(i): f"{s.name} {s.shape}" for i, s in enumerate(tiff.series)}
    by_name = {s.name: str(i) for i, s in enumerate(tiff.series)}
    wanted = choices.dataset if choices.dataset in described else by_name.get(choices.dataset)
    image = int(choose_dataset(location.name, described, wanted or choices.dataset))
    levels = tiff.series[image].levels
    resolution = choose_resolution(location.name, len(levels), choices.resolution)
    series = levels[resolution]
    page = series.keyframe
    plane = TiffPlane(location, page)
    lengths = zip(series.axes, series.shape, strict=True)
    layout = {axis: length for axis, length in lengths if axis not in page.axes}
    offsets = None if page.is_stk and plane.raw else [p.offset for p in series if p is not None]
    count = math.prod(layout.values())
    if offsets is not None and (len(offsets) != count or pages_held > count):
        raise InputError(
            f"The metadata of {location.name} describes {count} planes, but the file holds "
            f"{pages_held or len(offsets)}. If each file holds one slice, open their folder."
        )
    array = _assemble(location, page, plane, layout, offsets, image)
    array.record(dataset=str(image))
    if len(levels) > 1:
        array.record(resolution=resolution)
    *outer, rows, columns, _ = array.spacing or ()
    finest = levels[0].keyframe
    rows = rows and (rows[0] * finest.imagelength / page.imagelength, rows[1])
    columns = columns and (columns[0] * finest.imagewidth / page.imagewidth, columns[1])
    array.spacing = (*outer, rows, columns, None)
    return array


def _assemble(
    location: Location,
    page: Any,
    plane: TiffPlane,
    layout: Layout,
    offsets: list[int] | None,
    image: int = 0,
) -> StoredArray:
    """The stack of the pages at these offsets, or without them of one block of planes."""
    layout = {axis: length for axis, length in layout.items() if length != 1} or {"Z": 1}
    outer: Shape = tuple(layout.values())
    array: StoredArray
    if offsets is None:
        array = TiffBlock(location, plane, outer)
    else:
        array = TiffStack(location, plane, np.reshape(offsets, outer))
    axes = "".join({"T": TIME, "C": CHANNEL}.get(axis, SPACE) for axis in layout)
    (depth, rows, columns), notes = tiff_spacing(page.parent.pages.first, image)
    if axes == SPACE and (boxed := bounding_box_spacing(page, outer[0])):
        depth, rows, columns = boxed
        notes = ()
    array.notes, array.lossy = plane.notes + notes, plane.lossy
    array.slices_unless_chosen = axes == TIME or (axes == CHANNEL and outer[0] > _MOST_CHANNELS)
    array.axes = axes + plane.axes
    array.spacing = (*[depth] * len(outer), None, depth, rows, columns, None)
    return array
