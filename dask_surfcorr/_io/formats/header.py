"""Text headers, and the raw files that they name."""

import codecs
import contextlib
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.spacing import as_text
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import Length
from dask_surfcorr.errors import InputError

T = TypeVar("T")
N = TypeVar("N", int, float)
_LONGEST = 4 << 20
_REMARK = re.compile(r"\s+(?:[;#!]|//).*|;$")
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,3})?", re.ASCII)
USUAL_TYPES = {1: "u1", 2: "<u2", 4: "<f4"}  # by the bytes in a voxel


def header_fault(name: str, cause: str) -> InputError:
    return InputError(f"The header of {name} {cause}. Correct it, or save the scan again.")


class Fields:
    """Keys and sections are compared by their letters and digits alone.

    A `[section]` inside a `{group}` is called "group/section". A key is looked for in every
    section unless one is named.
    """

    def __init__(self, location: Location) -> None:
        self.location, self.sections = location, list[str]()
        self._values = defaultdict[str, list[tuple[str, str]]](list)
        group = section = ""
        for line in _decode(location.read(0, _LONGEST)).splitlines():
            line = line.strip(" \t\xa0\ufeff")
            if title := re.match(r"\{(.*?)\}", line):
                group = section = _plain(title[1]) + "/"
            elif title := re.match(r"\[(.*?)\]", line):
                section = group + _plain(title[1])
                self.sections.append(section)
            elif not line.startswith((";", "#", "!", "//")):
                key, _, value = line.partition("=" if "=" in line else ":")
                self._values[_plain(key)].append((section, value.strip()))

    def get(self, key: str, section: str | None = None) -> str | None:
        values = {
            value.strip("\"'")
            for where, value in self._values.get(_plain(key), ())
            if section is None or where == _plain(section)
        }
        if len(values) > 1:
            raise self.fault(f"gives {key} twice")
        return next(iter(values), None) or None

    def choice(self, key: str, meanings: dict[str, T], section: str | None = None) -> T | None:
        if (text := self.get(key, section)) is None:
            return None
        for word, meaning in meanings.items():
            if _plain(word) == _plain(_REMARK.sub("", text)):
                return meaning
        raise self.fault(f"has {key} {text!r}, but only {', '.join(meanings)} are read")

    def numbers(self, key: str, count: int, section: str | None = None) -> list[float] | None:
        """A comma inside a number is a decimal one, as Windows writes in many countries."""
        if (text := self.get(key, section)) is None:
            return None
        words = re.split(r",?\s+", _REMARK.sub("", text).strip("()[] "))
        if len(words) != count or not all(map(_NUMBER.fullmatch, words)):
            wanted = "a plain number" if count == 1 else f"{count} plain numbers"
            raise self.fault(f"has {key} {text[:60]!r}, which is not {wanted}")
        return [float(word.replace(",", ".")) for word in words]

    def number(self, key: str, section: str | None = None) -> float | None:
        return numbers[0] if (numbers := self.numbers(key, 1, section)) else None

    def shape(self, *keys: str, section: str | None = None) -> Shape:
        """In array order, from one key of three lengths, or from one key an axis, x first."""
        lengths: list[int] = []
        for key in keys:
            numbers = self.numbers(key, 3 if len(keys) == 1 else 1, section)
            if numbers is None:
                raise self.fault(f"lacks the field {key!r}")
            if not all(1 <= x < 2**40 and x.is_integer() for x in numbers):
                raise self.fault(f"has {key} {self.get(key, section)!r}, which is no count")
            lengths += map(int, numbers)
        return tuple(lengths[::-1])

    def fault(self, cause: str) -> InputError:
        return header_fault(self.location.name, cause)


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    return as_text(data.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"")) or ""


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9/]", "", re.sub("[µμ\ufffd]", "u", name.lower()))


class TextHeader:
    """Fields, whose names are compared without case or spaces."""

    def __init__(self, name: str) -> None:
        self._name, self._fields, self._repeated = name, dict[str, str](), set[str]()

    def add(self, key: str, value: str) -> None:
        if self._fields.setdefault(_key(key), value.strip()) != value.strip():
            self._repeated.add(_key(key))  # which matters only if the field is used

    def get(self, key: str) -> str | None:
        if _key(key) in self._repeated:
            raise self.fault(f"gives {key} twice")
        return self._fields.get(_key(key))

    def text(self, key: str, default: str | None = None) -> str:
        if value := self.get(key) or default:
            return value
        raise self.fault(f"lacks the field {key!r}")

    def choice(self, key: str, meanings: dict[str, T], default: str | None = None) -> T:
        value = self.text(key, default)
        known = {_key(word): meaning for word, meaning in meanings.items()}
        if _key(value) not in known:
            raise self.fault(f"has {key} {value!r}, but only {', '.join(meanings)} are read")
        return known[_key(value)]

    def numbers(self, key: str, kind: type[N], count: int, default: str | None = None) -> list[N]:
        text = self.text(key, default)
        try:
            numbers = [kind(word) for word in text.split()]
        except ValueError:
            numbers = []
        if len(numbers) != count:
            form = " with decimal points and no commas" if "," in text else ""
            raise self.fault(f"has {key} {text!r}, which is not {count} plain numbers{form}")
        return numbers

    def shape(self, count_key: str, key: str) -> Shape:
        """In array order: both formats list the fastest axis first."""
        (count,) = self.numbers(count_key, int, 1)
        lengths = self.numbers(key, int, count)
        if min(lengths, default=0) < 1:
            raise self.fault(f"has {key} {lengths}")
        return tuple(lengths[::-1])

    def fault(self, cause: str) -> InputError:
        return header_fault(self._name, cause)


def _key(key: str) -> str:
    return "".join(key.lower().split())


def stem(file: Location) -> str:
    return file.leaf.rpartition(".")[0] or file.leaf


def beside(file: Location, *names: str | None) -> Location | None:
    """The first of the named files that exists. A path from another machine counts by its end."""
    folder = file.join("..")
    paths = [name.replace("\\", "/") for name in names if name]
    below = [path for path in paths if not path.startswith(("/", "..")) and ":" not in path]
    for path in paths:
        for name in dict.fromkeys([path] * (path in below) + [path.rpartition("/")[2]]):
            if folder.join(name).is_there():
                return folder.join(name)
    with contextlib.suppress(PermissionError):  # scanners run Windows, which ignores case
        listed = {name.lower(): name for name in folder.entries()}
        for path in paths:
            found = listed.get(path.rpartition("/")[2].lower())
            if found and folder.join(found).size() is not None:
                return folder.join(found)
    return None


def open_described(
    header: Location,
    names: Sequence[str | None],
    shape: Shape,
    dtype: np.dtype[Any] | None,
    spacing: Sequence[Length] | None,
    offset: int = 0,
) -> RawArray:
    """The raw file with one of the names. Without a dtype, its size tells the type."""
    data = beside(header, *names)
    if data is None:
        described = " × ".join(map(str, shape)) + (f" {dtype.name}" if dtype else "") + " voxels"
        if spacing:
            described += f" of {spacing[-1][0]:.7g} {spacing[-1][1] or ''}".rstrip()
        name = next(filter(None, names)).replace("\\", "/").rpartition("/")[2]
        raise InputError(
            f"{header.name} describes {described}, but its data file {name} is absent. "
            "Put it beside the header."
        )
    notes: tuple[str, ...] = ()
    if dtype is None:
        each, rest = divmod(data.size() or 0, math.prod(shape))
        if rest or each not in USUAL_TYPES:
            cause = f"its {data.size()} bytes are not the {shape} voxels of {header.leaf}"
            raise damaged(data.name, cause)
        dtype = np.dtype(USUAL_TYPES[each])
        if each != 4:  # scanners write floats unless they are told otherwise
            notes = (
                f"{header.leaf} states no type, so by its size the file is read as {dtype.name}. "
                "If that is wrong, give shape and dtype.",
            )
    array = RawArray(data, shape, dtype, offset).checked(header.leaf, most_spare=0)
    array.spacing, array.notes, array.files = spacing, notes, (data, header)
    return array
