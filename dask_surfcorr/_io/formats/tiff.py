"""TIFF files: which pages make the volume, and in what order."""

import itertools
import json
import math
import re
from typing import Any, BinaryIO

import numpy as np

from dask_surfcorr._core.arrays import Box, Integers, Shape, Values, box_shape
from dask_surfcorr._io.faults import damaged, reading
from dask_surfcorr._io.formats import tiff_metadata as metadata
from dask_surfcorr._io.formats import tiff_page
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.formats.tiff_page import TiffPlane, first_page, page_at, page_offsets
from dask_surfcorr._io.formats.values import Converted
from dask_surfcorr._io.storage.location import Location, SomeFiles
from dask_surfcorr._io.stored import (
    CHANNEL,
    SPACE,
    TIME,
    Choices,
    StoredArray,
    choose_dataset,
    choose_resolution,
)
from dask_surfcorr._io.volume import MissingChunk, Remark
from dask_surfcorr.errors import InputError

_MOST_CHANNELS = 4
# The rest of tifffile's letters are wavelengths, lifetimes, angles, tiles and the like.
_KINDS = dict.fromkeys("ZYXQI0123456789", SPACE) | {"T": TIME}

PageAxes = dict[str, int]  # the axes over pages, slowest first, under tifffile's letters


def open_tiff(location: Location, choices: Choices) -> StoredArray:
    with first_page(location) as page:
        if page.is_ome:
            xml, holder = metadata.full_metadata(location, page)
            if holder is not location or _lies_in_other_files(page):
                array = _open_set(location, page, xml, choices)
                array.files += (holder,)
                return array
        if page.is_ome or page.is_stk:
            return _open_series(location, page.parent, choices)
        plane, layout = TiffPlane(location, page), _stated_layout(page)
        count = math.prod(layout.values())
        if offsets := _pages_unless_one_block(location, page, plane, count):
            if len(offsets) < count:
                raise damaged(location.name, f"it holds {len(offsets)} of its {count} pages")
            if len(offsets) > count > 1:
                return _open_appended(location, page.parent, offsets, choices)
            layout = layout if count > 1 else {"Z": len(offsets)}
        choices.allow(location.name)
        return _assemble(location, page, layout, offsets)


def open_tiff_slice(location: Location) -> StoredArray:
    """One file of a series. Its description may be of the whole series, so it is not followed."""
    with first_page(location) as page:
        plane = TiffPlane(location, page)
        block = math.prod(_stated_layout(page).values()) * page.nbytes
        is_block = plane.raw and page.nbytes < block <= page.parent.filehandle.size
        if is_block or len(page_offsets(location, page.parent)) > 1:
            raise InputError(
                f"{location.name} is a stack, not one slice. Open that file alone, or give a "
                "pattern that matches only the slices."
            )
        spacing, notes = metadata.tiff_spacing(page)
    plane.spacing, plane.notes = (None, *spacing, None), plane.notes + notes
    plane.slice_spacing = spacing[0]
    return plane


def open_companion(location: Location, choices: Choices) -> StoredArray:
    """The XML of an OME-TIFF that lies in the files which it names."""
    for name in metadata.file_names(location.read().decode("utf-8-sig")):
        if (member := location.join("..").join(name)).size():
            return open_tiff(member, choices)
    raise InputError(f"{location.name} is OME metadata without its TIFFs. Put them beside it.")


def _stated_layout(page: Any) -> PageAxes:
    if page.is_imagej:
        stated = dict(re.findall(r"^(\w+)=(\w+)\s*$", page.description, re.MULTILINE))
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
        shape, total = stated["shape"], math.prod(stated["shape"]) // math.prod(page.shaped)
        letters = stated.get("axes") or "0123456789"
        for count in range(len(shape)):
            if math.prod(shape[:count]) == total:
                return dict(zip(letters, shape[:count], strict=False))
    return {}


def _pages_unless_one_block(
    location: Location, page: Any, plane: TiffPlane, count: int
) -> list[int] | None:
    """The pages' offsets, or None if `count` planes that follow the first are all there is."""
    tiff = page.parent
    if not plane.raw or count == 1:
        return page_offsets(location, tiff)
    _, following = tiff_page.read_directory(tiff, page.offset)
    end = plane.raw.offset + count * page.nbytes
    if not following:
        return None
    if not (page.is_imagej and page.offset < plane.raw.offset and following >= end):
        return page_offsets(location, tiff)
    # ImageJ puts the other headers after all the planes, which in a zip is a long way to go.
    headers = count * (6 + 12 * len(page.tags))
    has_room_for_more = tiff.filehandle.size - end >= headers + page.nbytes
    if location.streamed and not has_room_for_more:
        return None
    try:
        offsets = page_offsets(location, tiff)
    except InputError:
        if has_room_for_more:
            raise
        return None  # headers that were cut off have lost no voxel
    if len(offsets) > 1 and page_at(tiff, offsets[1]).dataoffsets[0] >= end:
        raise InputError(
            f"Pages were appended to the {count} of {location.name}, which share one header. "
            "Save them all as one stack."
        )
    return offsets if len(offsets) > count else None


def _open_appended(
    location: Location, tiff: Any, offsets: list[int], choices: Choices
) -> StoredArray:
    """More pages than the first describes: the rest of one volume, or other volumes."""
    choices.allow(location.name, "dataset")
    parts: list[tuple[Any, PageAxes, list[int]]] = []
    start = 0
    while start < len(offsets):
        page = page_at(tiff, offsets[start]) if start else tiff.pages.first
        layout = _stated_layout(page)
        if math.prod(layout.values()) == 1:  # single slices, up to the end
            layout = {"Z": len(offsets) - start}
        stop = start + math.prod(layout.values())
        if stop > len(offsets):
            raise damaged(location.name, f"it holds {len(offsets)} of its {stop} pages")
        parts.append((page, layout, offsets[start:stop]))
        start = stop
    long_axes = [[axis for axis, n in layout.items() if n > 1] for _, layout, _ in parts]
    are_stacks = all(len(axes) < 2 and _KINDS.keys() >= set(axes) for axes in long_axes)
    if choices.dataset is None and are_stacks:
        return _assemble(location, tiff.pages.first, {"Z": len(offsets)}, offsets).noting(
            f"The file holds {len(parts)} series of pages, the first of {len(parts[0][2])}, and "
            f"all {len(offsets)} are read as one stack. If they are different images, choose one "
            "with dataset=0 (--dataset 0) and so on."
        )
    described = {str(i): f"{len(pages)} pages" for i, (_, _, pages) in enumerate(parts)}
    chosen = choose_dataset(location.name, described, choices.dataset)
    array = _assemble(location, *parts[int(chosen)])
    array.record(dataset=chosen)
    return array


def _lies_in_other_files(page: Any) -> bool:
    """Or seems to, since it was renamed. tifffile then gives up on the metadata."""
    others = metadata.files_named(page.description) - {metadata.uuid_of(page)}
    if not others or len(others) > 1 or metadata.uuid_of(page):
        return bool(others)
    return any(series.kind != "ome" for series in page.parent.series)


def _open_set(location: Location, page: Any, xml: str, choices: Choices) -> StoredArray:
    choices.allow(location.name, "dataset")
    image = metadata.choose_image(xml, location, page, choices.dataset)
    plane, layout = TiffPlane(location, page), _long_axes(image.layout)
    array = TiffSet(location, plane, image, tuple(layout.values()))
    _describe(array, plane, layout, metadata.ome_spacing(xml, image.number))
    array.record(dataset=str(image.number))
    if len(image.files) > 1:
        array.notes += (Remark(f"The image lies in {len(image.files)} files."),)
    if "ModuloAlong" in xml:
        array.notes += (
            "The OME metadata folds a further axis into depth, time or channel, and it is read "
            "as part of that axis. Save the volume in one file.",
        )
    return array


def _open_series(location: Location, tiff: Any, choices: Choices) -> StoredArray:
    """OME-TIFF and MetaMorph files, whose metadata maps pages to planes."""
    choices.allow(location.name, "dataset", "resolution")
    pages_held = len(page_offsets(location, tiff)) if len(tiff.series) == 1 else 0
    described = {str(i): f"{s.name} {s.shape}" for i, s in enumerate(tiff.series)}
    by_name = {s.name: str(i) for i, s in enumerate(tiff.series)}
    wanted = choices.dataset if choices.dataset in described else by_name.get(choices.dataset)
    image = int(choose_dataset(location.name, described, wanted or choices.dataset))
    levels = tiff.series[image].levels
    resolution = choose_resolution(location.name, len(levels), choices.resolution)
    series = levels[resolution]
    page = series.keyframe
    lengths = zip(series.axes, series.shape, strict=True)
    # In OME-TIFF the letter Q is a Modulo axis of the type "other".
    renamed = {"Q": "other"} if series.kind == "ome" else {}
    layout = {renamed.get(axis, axis): n for axis, n in lengths if axis not in page.axes}
    offsets = None if page.is_stk and page.is_final else [p.offset for p in series if p is not None]
    count = math.prod(layout.values())
    if offsets is not None and (len(offsets) != count or pages_held > count):
        raise InputError(
            f"The metadata of {location.name} describes {count} planes, but the file holds "
            f"{pages_held or len(offsets)}. If each file holds one slice, open their folder."
        )
    array = _assemble(location, page, layout, offsets, image)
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
    location: Location, page: Any, layout: PageAxes, offsets: list[int] | None, image: int = 0
) -> StoredArray:
    """The stack of the pages at these offsets, or without them of one block of planes."""
    plane, layout = TiffPlane(location, page), _long_axes(layout)
    outer: Shape = tuple(layout.values())
    array: StoredArray
    if offsets is None:  # uncompressed planes follow the first without a header between them
        assert plane.raw
        array = RawArray(location, outer + plane.shape, plane.raw.dtype, plane.raw.offset).checked()
        if plane.table is not None:
            array = Converted(array, plane.dtype, plane.table.__getitem__)
    else:
        array = TiffStack(location, plane, np.reshape(offsets, outer))
    spacing, notes = metadata.tiff_spacing(page.parent.pages.first, image)
    is_stack = [_KINDS.get(axis) for axis in layout] == [SPACE]
    if is_stack and (boxed := metadata.bounding_box_spacing(page, outer[0])):
        spacing, notes = boxed, ()
    _describe(array, plane, layout, spacing)
    return array.noting(*notes)


def _long_axes(layout: PageAxes) -> PageAxes:
    return {axis: length for axis, length in layout.items() if length != 1} or {"Z": 1}


def _describe(
    array: StoredArray, plane: TiffPlane, layout: PageAxes, spacing: metadata.Spacing
) -> None:
    array.notes, array.lossy = plane.notes, plane.lossy
    letters = "".join(layout)
    array.slices_unless_chosen = letters == "T" or (letters == "C" and layout["C"] > _MOST_CHANNELS)
    array.axes = "".join(_KINDS.get(axis, CHANNEL) for axis in layout) + plane.axes
    depth, rows, columns = spacing
    array.spacing = (*[depth] * len(layout), None, depth, rows, columns, None)


class _Pages(StoredArray):
    """Each page's header is parsed when it is read."""

    def __init__(self, location: Location, plane: TiffPlane, outer: Shape) -> None:
        self._location, self._plane = location, plane
        self.name, self.dtype, self.files = location.name, plane.dtype, (location,)
        self.shape, self.chunks = outer + plane.shape, (1,) * len(outer) + plane.chunks
        self.compressed, self.read_overhead = plane.compressed, plane.read_overhead + (1 << 18)

    def _read_page(
        self, target: Values, place: Location, file: BinaryIO, page: Any, box: Box, what: str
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

    def __init__(self, location: Location, plane: TiffPlane, offsets: Integers) -> None:
        super().__init__(location, plane, offsets.shape)
        self._offsets = offsets

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        outer, inner = box[: self._offsets.ndim], box[self._offsets.ndim :]
        voxels = np.empty(box_shape(box), self.dtype)
        indices = itertools.product(*(range(side.start, side.stop) for side in outer))
        with self._location.open() as file, tiff_page.open_tiff_file(file) as tiff:
            for target, index in zip(voxels.reshape(-1, *box_shape(inner)), indices, strict=True):
                what = f"page {np.ravel_multi_index(index, self._offsets.shape)} of {self.name}"
                with reading(what):
                    page = page_at(tiff, int(self._offsets[index]))
                    self._read_page(target, self._location, file, page, inner, what)
        return voxels


class TiffSet(_Pages):
    """Pages in several files, of which only those that are read need be there."""

    def __init__(
        self, location: Location, plane: TiffPlane, image: metadata.OmeImage, outer: Shape
    ) -> None:
        super().__init__(location, plane, outer)
        self._members, self._planes = image.files, image.planes.reshape(*outer, 2)
        self.files = (SomeFiles(location.join(".."), [file.name for file in image.files]),)

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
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
                raise metadata.absent_file(name or str(uuid), self.name)
            with reading(place.name), place.open() as file, tiff_page.open_tiff_file(file) as tiff:
                if uuid and metadata.uuid_of(tiff.pages.first) not in (None, uuid):
                    raise metadata.absent_file(name, self.name)
                offsets = page_offsets(place, tiff)
                for i in np.flatnonzero(members == member):
                    if pages[i] >= len(offsets):
                        raise damaged(place.name, f"it has no page {pages[i]}")
                    what = f"page {pages[i]} of {place.name}"
                    page = page_at(tiff, offsets[pages[i]])
                    self._read_page(targets[i], place, file, page, inner, what)
        return voxels
