"""Units of length, and quantities as people type them."""

import math
import re
from collections.abc import Iterable
from numbers import Real

from dask_surfcorr.errors import InputError

VOXEL = "voxel"
LONGEST = 1e9  # voxels, of any length that is given
METRES = {"pm": 1e-12, "angstrom": 1e-10, "nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
METRES |= {"inch": 0.0254}

_PREFIXES = {"pico": "pm", "nano": "nm", "micro": "um", "milli": "mm", "centi": "cm", "": "m"}
_SPELLINGS = {
    **{unit: unit for unit in METRES},
    **{prefix + end: unit for prefix, unit in _PREFIXES.items() for end in ("meter", "metre")},
    **dict.fromkeys(("μm", "micron"), "um"),  # casefold turns the micro sign into this mu
    "\ufffdm": "um",  # from a file that is not in UTF-8
    **dict.fromkeys(("å", "ångström"), "angstrom"),
    **dict.fromkeys(("in", "inche"), "inch"),
    **dict.fromkeys((VOXEL, "vox", "pixel", "px"), VOXEL),
}
_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\W\d]*)\s*")


def known_unit(text: str) -> str | None:
    """The one name of a unit, however it is spelt, or None if it is no unit of length."""
    name = text.strip().casefold()
    return _SPELLINGS.get(name) or (_SPELLINGS.get(name[:-1]) if re.match("...+s$", name) else None)


def parse_unit(text: object) -> str:
    unit = known_unit(text) if isinstance(text, str) else None
    if unit is None:
        raise InputError(f"The unit {text!r} is not known. Use one of {', '.join(METRES)}, voxel.")
    return unit


def convert_length(value: float, unit: str, to: str) -> float:
    # Twelve digits drop the rounding error of the ratio, so that 0.5 mm is exactly 500 um.
    return value if unit == to else float(f"{value * METRES[unit] / METRES[to]:.12g}")


def converted(value: float, unit: str | None, to: str | None) -> float | None:
    """Or None, if the two units do not convert."""
    if unit in METRES and to in METRES:
        return convert_length(value, unit, to)
    return value if unit == to else None


def parse_length(value: object, name: str) -> tuple[float, str | None]:
    """A positive number, and its unit if it has one."""
    unit = None
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value)):
        number, unit = float(match[1]), parse_unit(match[2]) if match[2] else None
    elif isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
    elif isinstance(value, str) and "," in value:
        raise InputError(
            f"{name} {value!r} has a comma. Write decimals with a point, as in "
            f"{value.replace(',', '.', 1) if value.count(',') == 1 else '5.345'}, "
            "and put spaces between several numbers."
        )
    else:
        raise InputError(f"{name} {value!r} is no length. Give a number, or text such as '0.5mm'.")
    if not 0 < number < math.inf:
        raise InputError(f"{name} is {value!r}. Give a finite number above zero.")
    return number, unit


def parse_voxel_size(
    value: object, unit: str | None, ndim: int
) -> tuple[tuple[float, ...], str | None]:
    """One size an axis, from one length or several, and their unit if any is stated."""
    if isinstance(value, str):
        if value.count(",") == 2 or (value.count(",") == 1 and value.count(".") == 2):
            value = value.replace(",", " ")  # these commas cannot be decimal commas
        # A space before a unit belongs to that length; any other separates two lengths.
        parts: list[object] = list(re.split(r"\s*[x×]\s*(?=[\d.])|\s+(?=[\d.+-])", value.strip()))
    else:
        parts = list(value) if isinstance(value, Iterable) else [value]
    lengths = [parse_length(part, "voxel_size") for part in parts]
    if len(lengths) not in (1, ndim):
        raise InputError(
            f"voxel_size has {len(lengths)} numbers, but the volume has {ndim} axes. "
            "Give one number, or one for each axis in array order."
        )
    stated = [own for _, own in lengths if own]
    common = parse_unit(unit) if unit is not None else next(iter(stated), None)
    if common and VOXEL in {*stated, common} and len({*stated, common}) > 1:
        raise InputError("voxel_size mixes voxels with a unit of length. Give one unit.")
    sizes = tuple(convert_length(x, own, common) if own and common else x for x, own in lengths)
    return sizes * (ndim // len(sizes)), common


def unit_label(unit: str | None, power: int) -> str:
    """A label for a length to the given power, such as 'µm⁻²'."""
    name = {None: "length", "um": "µm", "angstrom": "Å"}.get(unit, unit)
    exponent = "" if power == 1 else str(power).translate(str.maketrans("-1234", "⁻¹²³⁴"))
    return f"{name}{exponent}" if power else ""


def byte_text(count: float) -> str:
    power = min(5, int(math.log10(max(count, 1) * 1.0005)) // 3)
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def in_voxels(value: object, name: str, size: float, unit: str | None) -> float:
    """A number of voxels of this size, from that number or from a length such as "0.5mm"."""
    length, stated = parse_length(value, name)
    if stated not in (None, VOXEL) and unit not in METRES:
        raise InputError(
            f"{name} is {value!r}, but the voxels have no size in a unit of length. "
            f"Give voxel_size and unit, or {name} as a number of voxels."
        )
    if stated and unit and stated != VOXEL:
        length = convert_length(length, stated, unit) / size
    if length > LONGEST:
        raise InputError(f"{name} is {value!r}, which is over {LONGEST:.0e} voxels. Give less.")
    return length
