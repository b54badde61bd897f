"""Raw files whose name gives their shape, such as rock_500x400x300_uint16.raw.

A name does not say which axis is fastest, nor often the byte order or the sign. A scan that is read
wrongly is far rougher than one read rightly, so a few thousand voxels usually settle those.
"""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, Shape, Values
from dask_surfcorr._io.formats.raw import parse_dtype
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import Choices
from dask_surfcorr._io.volume import Remark

_SHAPES = (
    r"(?<![\dx×.])(\d+)[x×](\d+)(?:[x×](\d+))?(?![\dx×]|\.\d)",
    r"(?<![\d.])(\d+)(?=\^3|³|_?cubed?)",
    r"(?<![\d.])(?=(\d+)[_-](\d+)[_-](\d+)(?![\d]|\.\d))",
)
_TYPE = re.compile(r"(?<![a-z])(uint|int|float|u|i|f)_?(8|16|32|64)(?!\d|[x×]\d)")
_TYPE_WORDS = {"uchar": "u1", "ushort": "u2", "float": "f4", "double": "f8"}
_BITS = re.compile(r"(?<!\d)(8|16|32|64)[_-]?bits?")
_BIG = re.compile(r"(?<![a-z])(be|msb|big[_-]?endian)(?![a-z])")
_LITTLE = re.compile(r"(?<![a-z])(le|lsb|little[_-]?endian)(?![a-z])")
_BY_SIZE = {1: ("u1",), 2: ("u2", "i2"), 4: ("f4", "i4"), 8: ("f8", "i8")}  # likeliest first
_CLEARLY = 0.6  # as smooth as this share of the other reading's roughness
_STRETCHES, _STRETCH_VOXELS = 8, 1 << 13


def shapes_in_name(name: str) -> list[Shape]:
    """In array order, for a name that has x first."""
    shapes = []
    for pattern in _SHAPES:
        for match in re.finditer(pattern, name.lower()):
            lengths = [int(group) for group in reversed(match.groups()) if group]
            shapes.append(tuple(lengths * 3 if len(lengths) == 1 else lengths))
    return [shape for shape in shapes if min(shape) > 0]


def with_named_layout(file: Location, choices: Choices) -> tuple[Choices, tuple[str, ...]]:
    """With a shape, a type and a note, if the file's size confirms a shape in its name."""
    for shape in shapes_in_name(file.leaf):
        each, rest = divmod(file.size() or 0, math.prod(shape))
        given = choices.dtype
        types = _types(file.leaf.lower(), each) if given is None else [parse_dtype(given)]
        if not rest and (types := [kind for kind in types if kind.itemsize == each]):
            shape, dtype, note = _settle(file, shape, types)
            return replace(choices, shape=shape, dtype=dtype), (note,)
    return choices, ()


def _types(name: str, size: int) -> list[np.dtype[Any]]:
    codes: tuple[str, ...] = _BY_SIZE.get(size, ())
    words = [code for word, code in _TYPE_WORDS.items() if word in re.findall("[a-z]+", name)]
    if (stated := _TYPE.search(name)) and stated[0] != "f8":
        codes = (f"{stated[1][0]}{int(stated[2]) // 8}",)
    elif words:
        codes = (words[0],)
    elif (bits := _BITS.search(name)) and int(bits[1]) != 8 * size:
        codes = ()
    orders = ">" if _BIG.search(name) else "<" if _LITTLE.search(name) else "<>"
    return list(dict.fromkeys(np.dtype(o + code) for code in codes if code != "f1" for o in orders))


def _settle(file: Location, shape: Shape, types: list[np.dtype[Any]]) -> tuple[Shape, Any, str]:
    size, each = math.prod(shape), types[0].itemsize
    length = min(size, _STRETCH_VOXELS + min(max(shape), 1 << 16))
    starts = {(size - length) * (2 * i + 1) // (2 * _STRETCHES) for i in range(_STRETCHES)}
    stretches = b"".join(file.read(at * each, (at + length) * each) for at in sorted(starts))

    readings = {
        kind: _as_floats(np.frombuffer(stretches, kind).reshape(-1, length)) for kind in types
    }
    steps = {kind: _mean_step(values, 1) for kind, values in readings.items()}
    dtype = next(
        (kind for kind in types if _CLEARLY * steps[kind] <= min(steps.values())), types[0]
    )
    values = readings[dtype]
    is_sure = len(types) == 1 or steps[dtype] < _CLEARLY * _mean_step(values, length // 2)
    if shape != shape[::-1]:  # neighbours in the next row lie one row's length on
        x_first, x_last = _mean_step(values, shape[-1]), _mean_step(values, shape[0])
        shape = shape[::-1] if x_last < _CLEARLY * x_first else shape
        is_sure = is_sure and min(x_first, x_last) < _CLEARLY * max(x_first, x_last)
    order = "big-endian " * (dtype.str[0] == ">")
    note = (
        f"By its name and size, the file is read as {' × '.join(map(str, shape))} {order}"
        f"{dtype.name}, slowest axis first. If that is wrong, give shape and dtype."
    )
    return shape, dtype, Remark(note) if is_sure else note


def _as_floats(stretches: Values) -> Floats | None:
    """None if these are plainly other bytes, seen as floats."""
    with np.errstate(invalid="ignore"):
        values: Floats = np.where(np.isfinite(stretches), stretches, 0).astype(float)
    sizes = np.abs(values[values != 0])
    return None if np.count_nonzero((sizes < 1e-30) | (sizes > 1e30)) > sizes.size / 100 else values


def _mean_step(values: Floats | None, lag: int) -> float:
    if values is None or not 0 < lag < values.shape[1]:
        return math.inf
    with np.errstate(over="ignore"):
        return float(np.abs(values[:, lag:] - values[:, :-lag]).mean())
