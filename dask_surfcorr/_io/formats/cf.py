"""NetCDF's attributes that change what stored values mean.

xarray applies them, as it does for a file that it opens itself, so that both ways give one answer.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, box_shape
from dask_surfcorr._io.grid import PIECE_BYTES, grow, pieces, within
from dask_surfcorr._io.spacing import as_text
from dask_surfcorr._io.stored import StoredArray
from dask_surfcorr._io.volume import MissingChunk, Remark
from dask_surfcorr.errors import InputError

_PACKING, _MASKING = ("scale_factor", "add_offset"), ("_FillValue", "missing_value")


def decode(array: StoredArray, attributes: Mapping[str, Any]) -> StoredArray:
    """The array with the values that its attributes give it."""
    coding = _coding(attributes, array.dtype, array.name)
    return Decoded(array, coding) if coding else array


def decode_values(values: NDArray[Any], attributes: Mapping[str, Any], name: str) -> NDArray[Any]:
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


def _apply(coding: dict[str, Any], values: NDArray[Any]) -> NDArray[Any]:
    import xarray

    stored = xarray.Dataset({"values": ("voxel", values.ravel(), coding)})
    decoded = xarray.decode_cf(stored, decode_times=False, decode_timedelta=False)
    return decoded["values"].to_numpy().reshape(values.shape)


class Decoded(StoredArray):
    def __init__(self, inner: StoredArray, coding: dict[str, Any]) -> None:
        for field in StoredArray.__annotations__:
            setattr(self, field, getattr(inner, field))
        self._inner, self._coding = inner, coding
        self.dtype = _apply(coding, np.zeros(1, inner.dtype.newbyteorder("="))).dtype
        self._block = grow(self.chunks, self.shape, PIECE_BYTES // self.dtype.itemsize)
        voxels = int(np.prod(list(map(min, self._block, self.shape))))
        self.read_overhead += voxels * (inner.dtype.itemsize + 3 * self.dtype.itemsize)
        stated = ", ".join(f"{key} = {value}" for key, value in coding.items())
        self.notes += (Remark(f"The stored {inner.dtype.name} values are read with {stated}."),)

    def has_voxels(self) -> bool:
        return self._inner.has_voxels()

    def read(self, box: Box, missing: list[MissingChunk] | None) -> NDArray[Any]:
        voxels = np.empty(box_shape(box), self.dtype)
        for piece in pieces(box, self._block):
            voxels[within(piece, box)] = _apply(self._coding, self._inner.read(piece, missing))
        return voxels
