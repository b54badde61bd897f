"""Stored values that stand for others: rescaled, packed as NetCDF does, or a palette's indices.

xarray applies them, as it does for a file that it opens itself, so that both ways give one answer.
"""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Values, whole
from dask_surfcorr._io.grid import PIECE_BYTES, grow, pieces, read_in_pieces
from dask_surfcorr._io.spacing import as_text
from dask_surfcorr._io.stored import StoredArray
from dask_surfcorr._io.volume import MissingChunk, Remark
from dask_surfcorr.errors import InputError

Scale = tuple[float, float]  # slope and intercept
UNSCALED: Scale = (1.0, 0.0)
_PACKING, _MASKING = ("scale_factor", "add_offset"), ("_FillValue", "missing_value")


class Converted(StoredArray):
    """Another array's values, through a function."""

    def __init__(
        self, inner: StoredArray, dtype: np.dtype[Any], convert: Callable[[Values], Values]
    ) -> None:
        for field in StoredArray.__annotations__:
            setattr(self, field, getattr(inner, field))
        self._inner, self.dtype, self._convert = inner, dtype, convert
        self._block = grow(self.chunks, self.shape, PIECE_BYTES // max(4, dtype.itemsize))
        voxels = math.prod(map(min, self._block, self.shape))
        self.read_overhead += voxels * (inner.dtype.itemsize + max(8, 3 * dtype.itemsize))

    def has_voxels(self) -> bool:
        return self._inner.has_voxels()

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        return read_in_pieces(partial(self.read_piece, missing), box, self._block, self.dtype)

    def read_piece(self, missing: list[MissingChunk] | None, piece: Box) -> Values:
        return self._convert(self._inner.read(piece, missing))


def rescaled_dtype(stored: np.dtype[Any], bits: int, scales: Collection[Scale]) -> np.dtype[Any]:
    """The smallest type that holds every value which that many stored bits can stand for."""
    if set(scales) == {UNSCALED}:
        return stored.newbyteorder("=")
    if stored.kind in "iu" and all(x.is_integer() for scale in scales for x in scale):
        lowest = -(1 << bits - 1) if stored.kind == "i" else 0
        ends = [a * x + b for a, b in scales for x in (lowest, lowest + (1 << bits) - 1)]
        for kind in (np.int16, np.int32):
            if np.iinfo(kind).min <= min(ends) and max(ends) <= np.iinfo(kind).max:
                return np.dtype(kind)
    return np.promote_types(stored, np.float32)


def rescale(scale: Scale, stored: Values) -> Values:
    if scale == UNSCALED:
        return stored
    values: Values = np.multiply(stored, scale[0], dtype=float)
    values += scale[1]
    return values


def decode(array: StoredArray, attributes: Mapping[str, Any]) -> StoredArray:
    """The array with the values that its attributes give it."""
    coding = _coding(attributes, array.dtype, array.name)
    if not coding:
        return array
    stated = ", ".join(f"{key} = {value}" for key, value in coding.items())
    array.notes += (Remark(f"The stored {array.dtype.name} values are read with {stated}."),)
    dtype = _apply(coding, np.zeros(1, array.dtype.newbyteorder("="))).dtype
    return Converted(array, dtype, partial(_apply, coding))


def decode_values(values: Values, attributes: Mapping[str, Any], name: str) -> Values:
    coding = _coding(attributes, values.dtype, name)
    return _apply(coding, values) if coding else values


def _coding(attributes: Mapping[str, Any], dtype: np.dtype[Any], name: str) -> dict[str, Any]:
    """Those of the attributes that change any value."""
    coding: dict[str, Any] = {}
    if dtype.kind not in "iuf":
        return coding
    for key in (*_PACKING, *_MASKING):
        if (stated := attributes.get(key)) is None:
            continue
        values = np.ravel(stated)
        is_one = values.size == 1 or (key in _MASKING and values.size)
        if values.dtype.kind not in "iuf" or not is_one:
            raise InputError(f"The {key} of {name} is {stated!r}, not a number. Correct it.")
        if key in _PACKING:
            # Whole numbers too, or they would be applied in an integer type that may overflow.
            coding[key] = values[0] if values.dtype.kind == "f" else float(values[0])
        elif not np.isnan(values).all():
            coding[key] = values[0] if values.size == 1 else values
    sign = (as_text(attributes.get("_Unsigned")) or "").lower()
    if (sign, dtype.kind) in (("true", "i"), ("false", "u")):
        coding["_Unsigned"] = sign
    return coding


def _apply(coding: dict[str, Any], values: Values) -> Values:
    import xarray

    stored = xarray.Dataset({"values": ("voxel", values.ravel(), coding)})
    decoded = xarray.decode_cf(stored, decode_times=False, decode_timedelta=False)
    return decoded["values"].to_numpy().reshape(values.shape)


def grey_table(array: StoredArray, colours: Values) -> Values | None:
    """The grey level of each index, or None if the indices themselves are the values.

    `colours` has a row of red, green and blue for each index. A palette in colour marks labels,
    which is recorded on the array.
    """
    if (colours != colours[:, :1]).any():
        array.label_colours = colours.tobytes()
        array.notes += (Remark("The image has a colour palette, whose indices are read."),)
        return None
    table = np.zeros(max(256, len(colours)), colours.dtype)
    table[: len(colours)] = colours[:, 0]
    return None if np.array_equal(table, np.arange(len(table))) else table


def look_up(table: Values, voxels: Values) -> None:
    """Replace indices by their grey levels. In pieces, as NumPy widens indices to eight bytes."""
    block = grow([1] * voxels.ndim, voxels.shape, PIECE_BYTES // 16)
    for piece in pieces(whole(voxels.shape), block):
        voxels[piece] = table[voxels[piece]]
