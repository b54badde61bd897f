"""Readable stand-ins for the signs that a terminal or a redirected output cannot encode."""

import codecs
import contextlib
import re
import sys
import unicodedata
from collections.abc import Iterator
from typing import Any, TextIO

_STAND_INS = {"±": "+-", "×": "x", "≤": "<=", "≥": ">=", "≈": "~", "→": "->", "√": "sqrt"}
_STAND_INS |= {"µ": "u", "μ": "u", "Å": "angstrom", "½": "1/2", "∂": "d", "∇": "grad", "·": "*"}
_STAND_INS |= {"−": "-", "–": "-", "—": "-", "“": '"', "”": '"', "⟨": "<", "⟩": ">", "∞": "inf"}
_STAND_INS |= {"…": "...", "°": "deg", "λ": "lambda"}
_POWERS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_NOT_ASCII = re.compile(f"[{_POWERS}]+|[^\0-\x7f]")


@contextlib.contextmanager
def readable_output() -> Iterator[None]:
    with (
        contextlib.redirect_stdout(_readable(sys.stdout)),
        contextlib.redirect_stderr(_readable(sys.stderr)),
    ):
        yield


def _readable(stream: TextIO | None) -> Any:
    encoding = codecs.lookup(getattr(stream, "encoding", None) or "utf-8").name
    return stream if stream is None or encoding.startswith("utf") else _Spelling(stream, encoding)


class _Spelling:
    """A text stream that spells out what its encoding lacks."""

    def __init__(self, stream: TextIO, encoding: str) -> None:
        self._stream, self._encoding = stream, encoding
        # Click takes ASCII for a mistake, and would write UTF-8 past this stream.
        self.encoding = "latin-1" if encoding == "ascii" else encoding

    def write(self, text: str) -> int:
        self._stream.write(_NOT_ASCII.sub(self._spell, text))
        return len(text)

    def _spell(self, match: re.Match[str]) -> str:
        try:
            match[0].encode(self._encoding)
        except UnicodeEncodeError:
            return _stand_in(match[0])
        return match[0]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _stand_in(sign: str) -> str:
    if sign[0] in _POWERS:
        return "^" + sign.translate(str.maketrans(_POWERS, "-0123456789"))
    if sign in _STAND_INS:
        return _STAND_INS[sign]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(sign, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    return sign.encode("ascii", "backslashreplace").decode()
