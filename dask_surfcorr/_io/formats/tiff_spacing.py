"""The voxel size in a TIFF's OME-XML, ImageJ description or resolution tags."""

import re
from typing import Any
from xml.etree import ElementTree

from dask_surfcorr._core.units import known_unit
from dask_surfcorr._io.spacing import ignored_spacing
from dask_surfcorr._io.stored import Length

Spacing = tuple[Length | None, Length | None, Length | None]  # between slices, rows and columns

_NONE: Spacing = (None, None, None)
_INCH, _TAG_UNITS = 2, {3: "cm", 4: "mm", 5: "um"}
_SCREEN_AND_PRINT_DPI = (1, 72, 96, 100, 120, 144, 150, 200, 300, 600, 1200)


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
            return _NONE, () if quiet else (note,)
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
