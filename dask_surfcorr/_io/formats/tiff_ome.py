"""An OME-TIFF whose planes lie in several files. Its XML says which page of which holds each."""

import math
import re
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._io.faults import damaged, reading
from dask_surfcorr._io.formats.tiff_page import open_tiff_file
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.stored import choose_dataset
from dask_surfcorr.errors import InputError

_MOST_PLANES = 1 << 24
_ROOT_UUID = re.compile(r"""<(?:\w+:)?OME\b[^>]*\sUUID\s*=\s*["']([^"']*)""")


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


def slice_notes(page: Any) -> tuple[str, ...]:
    """For one file of a folder of slices: whether the files may be other things than depths."""
    sizes = re.findall(r"""\bSize([CT])\s*=\s*["'](\d+)""", page.description)[:2]
    if math.prod(int(size) for _, size in sizes) <= page.samplesperpixel:
        return ()
    return (
        "The files' OME metadata lists several channels or times, but each file is read as one "
        "depth. Open one of the files, with channel= or time=.",
    )
