"""What ESRF's programs write beside a scan: PyHST's .vol.info, and nabu's _infos.txt."""

import numpy as np

from dask_surfcorr._io.formats.fields import Fields
from dask_surfcorr._io.formats.scanner_log import ScannerLog, Slices
from dask_surfcorr._io.formats.sidecar import open_described, stem
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.stored import Choices, Length, StoredArray

NABU_SUFFIX = "_infos.txt"
_NABU_SECTION = "processing_options.reconstruction"
_TYPE_NAMES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
_TYPES = {name: np.dtype(name).newbyteorder("<") for name in _TYPE_NAMES}


def open_vol_info(location: Location, choices: Choices) -> StoredArray:
    choices.allow(location.name)
    fields = Fields(location)
    shape, size = fields.shape("NUM_X", "NUM_Y", "NUM_Z"), fields.number("voxelSize")
    spacing = None if size is None else [(size, "um")] * 3
    names = (stem(location), f"{stem(location)}.vol")
    array = open_described(location, names, shape, fields.choice("DATA_TYPE", _TYPES), spacing)
    if fields.choice("BYTEORDER", {"LOWBYTEFIRST": False, "HIGHBYTEFIRST": True}):
        array.dtype = array.dtype.newbyteorder(">")
    return array


class AcquisitionLog(ScannerLog):
    """The .info file of a scan's projections."""

    def lists_as_projections(self, slices: Slices) -> bool:
        return bool(self.fields.get("TOMO_N")) and slices.numbered_after(self.stem)


class NabuLog(ScannerLog):
    def spacing(self, slices: Slices) -> list[Length] | None:
        named = slices.numbered_after(self.fields.location.leaf[: -len(NABU_SUFFIX)])
        return nabu_spacing(self.fields) if named else None


def nabu_spacing(fields: Fields) -> list[Length] | None:
    sizes = fields.numbers("voxel_size_cm", 3, _NABU_SECTION)
    sizes = sizes or (fields.numbers("pixel_size_cm", 1, _NABU_SECTION) or []) * 3
    return [(float(f"{size * 1e4:.12g}"), "um") for size in sizes] or None
