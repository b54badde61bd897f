"""Phoenix (GE, Waygate) scanners: a .pcr describes the volume, and a .pca the projections."""

import numpy as np

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.formats.fields import Fields
from dask_surfcorr._io.formats.scanner_log import ScannerLog, Slices
from dask_surfcorr._io.formats.sidecar import open_described, stem
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.stored import Choices, Length, StoredArray

_TYPES = {5.0: "<u2", 10.0: "<f4"}  # the codes that are known; for others, the size tells


def open_pcr(location: Location, choices: Choices) -> StoredArray:
    choices.allow(location.name)
    fields = Fields(location)
    names = (fields.get("VOL_File"), f"{stem(location)}.vol")
    code = _TYPES.get(fields.number("Format", "VolumeData") or 0)
    dtype = np.dtype(code) if code else None
    return open_described(location, names, _shape(fields), dtype, _spacing(fields))


def _shape(fields: Fields) -> Shape:
    return fields.shape("Volume_SizeX", "Volume_SizeY", "Volume_SizeZ")


def _spacing(fields: Fields) -> list[Length] | None:
    size = fields.number("VoxelSizeRec")
    return None if size is None else [(size, "mm")] * 3


class PhoenixLog(ScannerLog):
    def lists_as_projections(self, slices: Slices) -> bool:
        return slices.numbered_after(self.stem) and not self._is_volume(slices)

    def spacing(self, slices: Slices) -> list[Length] | None:
        return _spacing(self.fields) if self._is_volume(slices) else None

    def _is_volume(self, slices: Slices) -> bool:
        return bool(self.fields.get("Volume_SizeX")) and slices.shape() == _shape(self.fields)
