"""Nikon's .xtekct files, which describe the projections and the reconstruction made of them."""

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.formats.fields import Fields
from dask_surfcorr._io.formats.scanner_log import ScannerLog, Slices
from dask_surfcorr._io.formats.sidecar import beside, open_described, stem
from dask_surfcorr._io.formats.vgi import open_vgi
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.stored import Choices, Length, StoredArray


def open_xtekct(location: Location, choices: Choices) -> StoredArray:
    choices.allow(location.name)
    fields = Fields(location)
    output, folder = fields.get("OutputName") or stem(location), fields.get("OutputFolderName")
    names = [f"{stem(location)}.vol", f"{output}.vol", folder and f"{folder}/{output}.vol"]
    shape, spacing = _shape(fields), _spacing(fields)
    data = beside(location, *names)
    # Only a .vgi states the type, and it is written with the voxels, so it is never out of date.
    if data and (header := beside(data, f"{stem(data)}.vgi")):
        array = open_vgi(header, choices)
        if array.spacing is None and array.shape == shape:
            array.spacing, array.files = spacing, (*array.files, location)
        return array
    return open_described(location, names, shape, None, spacing)


def _shape(fields: Fields) -> Shape:
    return fields.shape("VoxelsX", "VoxelsY", "VoxelsZ")


def _spacing(fields: Fields) -> list[Length] | None:
    sizes = [fields.number(f"VoxelSize{axis}") for axis in "ZYX"]
    unit = fields.get("Units") or "mm"
    return None if None in sizes else [(size or 0, unit) for size in sizes]


class NikonLog(ScannerLog):
    def lists_as_projections(self, slices: Slices) -> bool:
        fields = self.fields
        if not slices.numbered_after(fields.get("InputName"), fields.get("Name"), self.stem):
            return False
        # The reconstruction may have the same name. A last projection may repeat the first.
        if 0 <= len(slices.names) - (fields.number("Projections") or -2) <= 1:
            detector = (fields.number("DetectorPixelsY"), fields.number("DetectorPixelsX"))
            if None in detector or detector == slices.shape()[1:]:
                return True
        return slices.shape() != _shape(fields)

    def spacing(self, slices: Slices) -> list[Length] | None:
        return _spacing(self.fields) if slices.shape() == _shape(self.fields) else None
