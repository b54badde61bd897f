"""What a TIFF's OME-XML, ImageJ description and tags say: its voxel size, and its other files."""

import math
import re
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.units import known_unit
from dask_surfcorr._io.faults import damaged, reading
from dask_surfcorr._io.formats.tiff_page import open_tiff_file
from dask_surfcorr._io.spacing import ignored_spacing
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import Length, choose_dataset
from dask_surfcorr._io.volume import Remark
from dask_surfcorr.errors import InputError

_MOST_PLANES = 1 << 24
_ROOT_UUID = re.compile(r"""<(?:\w+:)?OME\b[^>]*\sUUID\s*=\s*["']([^"']*)""")
Spacing = tuple[Length | None, Length | None, Length | None]  # between slices, rows and columns

_NONE: Spacing = (None, None, None)
_INCH, _TAG_UNITS = 2, {3: "cm", 4: "mm", 5: "um"}
_SCREEN_AND_PRINT_DPI = (1, 72, 96, 100, 120, 144, 150, 200, 300, 600, 1200)


class OmeFile(NamedTuple):
    name: str  # from the folder of the file that was opened
    uuid: str | None


class OmeImage(NamedTuple):
    number: int
    layout: dict[str, int]  # slowest axis first
    files: list[OmeFile]
    planes: NDArray[np.int64]  # in that layout, each plane's file and page; -1 if it has none


def uuid_of(page: Any) -> str | None:
    return found[1] if (found := _ROOT_UUID.search(page.description)) else None


def absent_file(name: str, opened: str) -> InputError:
    return InputError(
        f"{opened} is one file of an OME-TIFF, whose file {name} is absent or belongs to another "
        "image. Put the right one beside it."
    )


def full_metadata(location: Location, page: Any) -> tuple[str, Location]:
    """The XML, which a file may leave to another, and the file that holds it."""
    if "BinaryOnly" not in page.description:
        return page.description, location
    pointer = ElementTree.fromstring(page.description).find("{*}BinaryOnly")
    if pointer is None:
        return page.description, location
    name = pointer.get("MetadataFile", "")
    holder = location.join("..").join(name)
    if holder.size() is None:
        raise absent_file(name, location.name)
    with reading(holder.name), holder.open() as file:
        if file.read(2) in (b"II", b"MM"):
            xml = open_tiff_file(file).pages.first.description
        else:
            xml = holder.read().decode("utf-8-sig")
    if (uuid_of(page) or location.leaf) not in xml:
        raise InputError(
            f"{location.name} leaves its metadata to {name}, which does not list it. "
            "Put the right one beside it."
        )
    return xml, holder


def files_named(xml: str) -> set[str]:
    """The UUIDs of the files that hold planes."""
    return set(re.findall(r"<(?:\w+:)?UUID\b[^>]*>\s*([^<\s]+)", xml))


def choose_image(xml: str, location: Location, page: Any, wanted: str | None) -> OmeImage:
    images = ElementTree.fromstring(xml).findall("{*}Image")
    names = [image.get("Name", "") for image in images]
    described = {str(number): name for number, name in enumerate(names)}
    if wanted is not None and wanted not in described and wanted in names:
        wanted = str(names.index(wanted))
    number = int(choose_dataset(location.name, described, wanted))
    pixels = images[number].find("{*}Pixels")
    order = "" if pixels is None else pixels.get("DimensionOrder", "")[:1:-1]
    if pixels is None or sorted(order) != list("CTZ"):
        raise damaged(location.name, "its OME metadata gives no order of the planes")
    layout = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in order}
    layout["C"] = max(1, layout["C"] // page.samplesperpixel)
    shape, count = tuple(layout.values()), math.prod(layout.values())
    if min(shape) < 1 or count > _MOST_PLANES:
        raise damaged(location.name, f"its OME metadata describes {count} planes")
    own = OmeFile(location.leaf, uuid_of(page))
    planes, files = np.full((count, 2), -1), dict[OmeFile, int]()
    for run in pixels.findall("{*}TiffData"):
        tag = run.find("{*}UUID")
        file = own if tag is None else OmeFile(tag.get("FileName", ""), (tag.text or "").strip())
        index = files.setdefault(own if file.uuid == own.uuid else file, len(files))
        first = np.ravel_multi_index([int(run.get(f"First{axis}", 0)) for axis in order], shape)
        length = int(run.get("PlaneCount", run.get("NumPlanes", int("IFD" in run.attrib))))
        rows = planes[first : first + (length or count)]  # without a count, all that are left
        rows[:, 0], rows[:, 1] = index, int(run.get("IFD", 0)) + np.arange(len(rows))
    if len(files_named(xml)) == 1 and xml == page.description and len(files) == 1:
        files = {own: 0}  # whatever it was called when it was written
    return OmeImage(number, layout, list(files), planes.reshape(*shape, 2))


def file_names(xml: str) -> list[str]:
    return [tag.get("FileName", "") for tag in ElementTree.fromstring(xml).findall(".//{*}UUID")]


def metadata_of_slice(location: Location) -> tuple[str, tuple[str, ...]]:
    """The OME-XML of a folder's file, if any, and notes in case the files are read as depths."""
    with reading(location.name), location.open() as file, open_tiff_file(file) as tiff:
        if not (tiff.pages and (page := tiff.pages.first).is_ome):
            return "", ()
        try:
            xml, _ = full_metadata(location, page)
        except InputError as error:
            return "", (f"Each file is read as one depth, though {error}",)
    sizes = re.findall(r"""\bSize([CT])\s*=\s*["'](\d+)""", xml)[:2]
    note = (
        "The files' OME metadata lists several channels or times, but each file is read as one "
        "depth. Open one of the files, with channel= or time=."
    )
    return xml, (note,) * (math.prod(int(size) for _, size in sizes) > page.samplesperpixel)


def tiff_spacing(page: Any, image: int = 0) -> tuple[Spacing, tuple[str, ...]]:
    """The spacing, and notes on one that was ignored."""
    if page.is_ome:
        return ome_spacing(page.description, image), ()
    height, width = _pixel_size(page, "YResolution"), _pixel_size(page, "XResolution")
    if height is None or width is None:
        return _NONE, ()
    stated = page.parent.imagej_metadata if page.is_imagej else {}
    tag_unit = page.tags.valueof("ResolutionUnit", _INCH)
    unit = _unescape(stated.get("unit")) or _TAG_UNITS.get(tag_unit)
    in_inches = known_unit(unit) == "inch" if unit else tag_unit == _INCH
    if in_inches or unit == "cm":
        dpi = (1 if in_inches else 2.54) / width
        is_default = any(abs(dpi / usual - 1) < 0.002 for usual in _SCREEN_AND_PRINT_DPI)
        # ImageJ also says "inch" or "cm" of any file that it opened with a print resolution.
        doubts = in_inches + (is_default or width == 1) + ("spacing" not in stated)
        if doubts > 1:
            quiet = width == 1 or round(dpi) in (72, 96)
            note = ignored_spacing(f"{dpi:.6g} pixels per inch", "may be a print resolution")
            return _NONE, () if quiet else (Remark(note) if is_default else note,)
    if not unit and "spacing" not in stated:
        return _NONE, ()  # without a unit, the tags only give an aspect ratio
    # ImageJ leaves out a spacing of 1, whether it is true or was never set. Only cubes settle it.
    depth = stated.get("spacing", 1 if page.is_imagej and height == width == 1 else None)
    z_unit, y_unit = (_unescape(stated.get(key)) or unit for key in ("zunit", "yunit"))
    between_slices = (abs(depth), z_unit) if isinstance(depth, int | float) else None
    return (between_slices, (height, y_unit), (width, unit)), ()


def bounding_box_spacing(page: Any, slices: int) -> Spacing | None:
    """Amira and Avizo state the box of the voxels' centres, x first and with no unit."""
    match = re.match(r"BoundingBox((?:\s+[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?){6})", page.description)
    if not match or 1 in (slices, page.imagelength, page.imagewidth):
        return None
    x0, x1, y0, y1, z0, z1 = map(float, match[1].split())
    sides = (z1 - z0, slices), (y1 - y0, page.imagelength), (x1 - x0, page.imagewidth)
    depth, rows, columns = ((float(f"{side / (n - 1):.5g}"), None) for side, n in sides)
    return depth, rows, columns


def _pixel_size(page: Any, tag: str) -> float | None:
    value = page.tags.valueof(tag)
    if not isinstance(value, tuple) or len(value) != 2 or 0 in value:
        return None
    pixels, length = value
    size = length / pixels
    if length != 1_000_000:
        return float(f"{size:.9g}")
    # ImageJ cuts pixels per unit to six decimals: take the shortest size that it would cut so.
    rounded = (float(f"{size:.{digits}g}") for digits in range(1, 10))
    return next((x for x in rounded if -1e-6 <= length / x - pixels < 1 + 1e-6), size)


def _unescape(unit: object) -> str | None:
    if not isinstance(unit, str):
        return None
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), unit)


def ome_spacing(xml: str, image: int) -> Spacing:
    images = ElementTree.fromstring(xml).findall(".//{*}Pixels")
    if image >= len(images):
        return _NONE
    stated = images[image].attrib
    depth, rows, columns = (
        (float(stated[key]), stated.get(f"{key}Unit", "um")) if key in stated else None
        for key in ("PhysicalSizeZ", "PhysicalSizeY", "PhysicalSizeX")
    )
    return depth, rows, columns
