"""Text files of `key = value` lines in sections, as scanners write them."""

import codecs
import re
from collections import defaultdict
from typing import TypeVar

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.spacing import as_text
from dask_surfcorr._io.storage import Location
from dask_surfcorr.errors import InputError

T = TypeVar("T")
_LONGEST = 4 << 20
_REMARK = re.compile(r"\s+(?:[;#!]|//).*|;$")
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,3})?", re.ASCII)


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
    return re.sub(r"[^a-z0-9/]", "", re.sub("[µμ]", "u", name.lower()))
