"""Scanners' text files: headers of raw volumes, and logs that tell slices from projections."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.formats.header import Fields, beside, open_described, stem
from dask_surfcorr._io.formats.stacks import Parts
from dask_surfcorr._io.spacing import disagreement
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import SPACE, Choices, Length, StoredArray, choose_dataset
from dask_surfcorr.errors import InputError

_KINDS = {"unsigned integer": "u", "signed integer": "i", "integer": "i", "float": "f"}
_BYTES = {"8": 1, "16": 2, "32": 4, "64": 8}
_ORDERS = {"little": "<", "little endian": "<", "big": ">", "big endian": ">"}
_PHOENIX_TYPES = {5.0: "<u2", 10.0: "<f4"}  # the codes that are known; for others, the size tells
NABU_SUFFIX = "_infos.txt"
NABU_BINNING = ("binning_z", "binning", "binning")  # the key for each axis
Setting = Callable[[str, str, int], list[float] | None]  # so many numbers, by section and key
_TYPE_NAMES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64")
_ESRF_TYPES = {name: np.dtype(name).newbyteorder("<") for name in _TYPE_NAMES}
_RECONSTRUCTION = "Reconstruction"


class NumberedImages(NamedTuple):
    names: Sequence[str]
    shape: Callable[[], Shape]  # of the stack; asked only if the names leave a doubt
    step: int = 1  # between the numbers in the names


def is_numbered_after(name: str, *prefixes: str | None) -> bool:
    """Whether a name is one of the prefixes, a number and a suffix, and nothing else."""
    return any(
        re.fullmatch(rf"{re.escape(prefix)}[_ ]?\d+\.\w+", name, re.IGNORECASE)
        for prefix in filter(None, prefixes)
    )


class ScannerLog:
    def __init__(self, location: Location) -> None:
        self.fields, self.stem = Fields(location), stem(location)

    def lists_as_projections(self, slices: NumberedImages) -> bool:
        return False

    def lists_as_slices(self, names: Sequence[str]) -> bool:
        """Whether the names alone show these files to be the reconstruction."""
        return False

    def spacing(self, slices: NumberedImages) -> list[Length] | None:
        """The voxel size, if these are the slices that the log describes."""
        return None

    def notes(self, slices: NumberedImages) -> tuple[str, ...]:
        return ()


def open_vgi(location: Location, choices: Choices) -> StoredArray:
    fields, volumes = Fields(location), dict[str, dict[int, str]]()
    for section in fields.sections:
        if match := re.fullmatch(r"(?:(.*)/)?file(\d+)", section):
            volumes.setdefault(match[1] or "volume1", {})[int(match[2])] = section
    if not volumes:
        raise fields.fault("lacks the section [file1]")
    names = {key: fields.get("Name", files[min(files)]) or "" for key, files in volumes.items()}
    volume = choose_dataset(location.name, names, choices.dataset)
    files, spacing = volumes[volume], _vgi_spacing(fields, volume)
    # A pair of files that was renamed still has the old name in its header.
    renamed = f"{stem(location)}.vol" if len(volumes) == len(files) == 1 else None
    parts = [_open_vgi_part(fields, files[number], renamed, spacing) for number in sorted(files)]
    array = parts[0] if len(parts) == 1 else Parts(location.name, parts)
    array.spacing = spacing
    if len(volumes) > 1:
        array.record(dataset=volume)
    return array


def _open_vgi_part(
    fields: Fields, section: str, renamed: str | None, spacing: list[Length] | None
) -> StoredArray:
    if (layout := fields.get("FileFormat", section) or "raw").lower() != "raw":
        raise InputError(
            f"{fields.location.name} describes {layout} files, not a raw one. Open those files, "
            "or their folder."
        )
    kind = fields.choice("Datatype", _KINDS, section)
    size = fields.choice("BitsPerElement", _BYTES, section)
    names = (fields.get("Name", section), renamed)
    if not (kind and size and any(names)) or (kind == "f" and size < 4):
        raise fields.fault("lacks a Name, Datatype or BitsPerElement that can be used")
    orders = (fields.choice(key, _ORDERS, section) for key in ("Endian", "ByteOrder"))
    dtype = np.dtype(f"{next(filter(None, orders), '<')}{kind}{size}")
    shape, skip = fields.shape("Size", section=section), fields.number("SkipHeader", section) or 0
    if not 0 <= skip < 2**40:
        raise fields.fault(f"has SkipHeader {skip:g}")
    array = open_described(fields.location, names, shape, dtype, spacing, int(skip))
    start, end = (fields.numbers(f"RegionOfInterest{x}", 3, section) for x in ("Start", "End"))
    if any(start or ()) or any(x < n - 1 for x, n in zip(end or (), shape[::-1], strict=False)):
        array.notes += (
            f"{fields.location.leaf} marks a region of interest, but the whole file is read. "
            "Give region to measure a part.",
        )
    return array


def _vgi_spacing(fields: Fields, volume: str) -> list[Length] | None:
    """It belongs to the object that shows the volume in VGStudio's scene."""
    for section in fields.sections:
        group, slash, name = section.rpartition("/")
        shown = fields.get("volume", f"{group}{slash}volume") or volume
        if name == "geometry" and shown.lower() == volume:
            sizes = fields.numbers("resolution", 3, section)
            if sizes and sizes != [1, 1, 1]:  # which VGStudio puts when it is told nothing
                return [(size, fields.get("unit", section)) for size in sizes[::-1]]
    return None


def open_xtekct(location: Location, choices: Choices) -> StoredArray:
    fields = Fields(location)
    output, folder = fields.get("OutputName") or stem(location), fields.get("OutputFolderName")
    names = [f"{stem(location)}.vol", f"{output}.vol", folder and f"{folder}/{output}.vol"]
    shape, spacing = _nikon_shape(fields), _nikon_spacing(fields)
    data = beside(location, *names)
    # Only a .vgi states the type, and it is written with the voxels, so it is never out of date.
    if data and (header := beside(data, f"{stem(data)}.vgi")):
        array = open_vgi(header, choices)
        if array.spacing is None and array.shape == shape:
            array.spacing, array.files = spacing, (*array.files, location)
        elif array.shape == shape:
            array.notes += disagreement(array.spacing, spacing, location.leaf)
        return array
    return open_described(location, names, shape, None, spacing)


def _nikon_shape(fields: Fields) -> Shape:
    return fields.shape("VoxelsX", "VoxelsY", "VoxelsZ")


def _nikon_spacing(fields: Fields) -> list[Length] | None:
    sizes = [fields.number(f"VoxelSize{axis}") for axis in "ZYX"]
    unit = fields.get("Units") or "mm"
    return None if None in sizes else [(size or 0, unit) for size in sizes]


class NikonLog(ScannerLog):
    def lists_as_projections(self, slices: NumberedImages) -> bool:
        fields = self.fields
        if not is_numbered_after(
            slices.names[0], fields.get("InputName"), fields.get("Name"), self.stem
        ):
            return False
        # The reconstruction may have the same name. A last projection may repeat the first.
        if 0 <= len(slices.names) - (fields.number("Projections") or -2) <= 1:
            detector = (fields.number("DetectorPixelsY"), fields.number("DetectorPixelsX"))
            if None in detector or detector == slices.shape()[1:]:
                return True
        return slices.shape() != _nikon_shape(fields)

    def spacing(self, slices: NumberedImages) -> list[Length] | None:
        return _nikon_spacing(self.fields) if slices.shape() == _nikon_shape(self.fields) else None


def open_pcr(location: Location, choices: Choices) -> StoredArray:
    fields = Fields(location)
    names = (fields.get("VOL_File"), f"{stem(location)}.vol")
    code = _PHOENIX_TYPES.get(fields.number("Format", "VolumeData") or 0)
    dtype = np.dtype(code) if code else None
    return open_described(location, names, _phoenix_shape(fields), dtype, _phoenix_spacing(fields))


def _phoenix_shape(fields: Fields) -> Shape:
    return fields.shape("Volume_SizeX", "Volume_SizeY", "Volume_SizeZ")


def _phoenix_spacing(fields: Fields) -> list[Length] | None:
    size = fields.number("VoxelSizeRec")
    return None if size is None else [(size, "mm")] * 3


class PhoenixLog(ScannerLog):
    def lists_as_projections(self, slices: NumberedImages) -> bool:
        return is_numbered_after(slices.names[0], self.stem) and not self._is_volume(slices)

    def spacing(self, slices: NumberedImages) -> list[Length] | None:
        return _phoenix_spacing(self.fields) if self._is_volume(slices) else None

    def _is_volume(self, slices: NumberedImages) -> bool:
        fields = self.fields
        return bool(fields.get("Volume_SizeX")) and slices.shape() == _phoenix_shape(fields)


def open_vol_info(location: Location, choices: Choices) -> StoredArray:
    fields = Fields(location)
    shape, size = fields.shape("NUM_X", "NUM_Y", "NUM_Z"), fields.number("voxelSize")
    spacing = None if size is None else [(size, "um")] * 3
    names = (stem(location), f"{stem(location)}.vol")
    array = open_described(location, names, shape, fields.choice("DATA_TYPE", _ESRF_TYPES), spacing)
    if size and (log := beside(array.location, stem(array.location) + NABU_SUFFIX)):
        array.spacing, array.files = _binned([size] * 3, NabuLog(log).setting), (*array.files, log)
    if fields.choice("BYTEORDER", {"LOWBYTEFIRST": False, "HIGHBYTEFIRST": True}):
        array.dtype = array.dtype.newbyteorder(">")
    return array


class AcquisitionLog(ScannerLog):
    """The .info file of a scan's projections."""

    def lists_as_projections(self, slices: NumberedImages) -> bool:
        return bool(self.fields.get("TOMO_N")) and is_numbered_after(slices.names[0], self.stem)


class NabuLog(ScannerLog):
    def setting(self, section: str, key: str, count: int) -> list[float] | None:
        return self.fields.numbers(key, count, section)

    def spacing(self, slices: NumberedImages) -> list[Length] | None:
        named = is_numbered_after(slices.names[0], self.fields.location.leaf[: -len(NABU_SUFFIX)])
        return nabu_spacing(self.setting) if named else None


def add_nabu_spacing(file: Location, array: StoredArray) -> None:
    """nabu keeps the voxel size of a TIFF stack in a file beside it."""
    axes = [i for i, n in enumerate(array.shape) if n > 1 and (array.axes or "")[i:][:1] == SPACE]
    if len(axes) == 3 and not file.remote and (log := beside(file, stem(file) + NABU_SUFFIX)):
        lengths = dict(zip(axes, nabu_spacing(NabuLog(log).setting) or (), strict=False))
        if lengths:
            array.spacing = [lengths.get(axis) for axis in range(len(array.shape))]
            array.files += (log,)


def nabu_spacing(setting: Setting) -> list[Length] | None:
    """Before 2023 nabu said pixel."""
    section = "processing_options.reconstruction"
    sizes = setting(section, "voxel_size_cm", 3) or (setting(section, "pixel_size_cm", 1) or []) * 3
    return _binned([size * 1e4 for size in sizes], setting)


def _binned(sizes: list[float], setting: Setting) -> list[Length] | None:
    """nabu records the detector's pixel as the voxel size, whatever the binning."""
    across, along = setting("processing_options.read_chunk", "binning", 2) or (1, 1)
    factors = [
        (setting("nabu_config.dataset", key, 1) or [default])[0]
        for key, default in zip(NABU_BINNING, (along, across, across), strict=True)
    ]
    return [(float(f"{x * n:.12g}"), "um") for x, n in zip(sizes, factors, strict=False)] or None


class SkyScanLog(ScannerLog):
    def lists_as_projections(self, slices: NumberedImages) -> bool:
        prefix = self.fields.get("Filename Prefix", "Acquisition")
        return is_numbered_after(slices.names[0], prefix) and not self.lists_as_slices(slices.names)

    def spacing(self, slices: NumberedImages) -> list[Length] | None:
        size = self._number("Pixel Size (um)")
        if not (size and self.lists_as_slices(slices.names) and self._has_logged_size(slices)):
            return None
        # Files are numbered by section, and sections are a pixel apart.
        if slices.step > 1 and (self._number("Undersampling factor") or 1) != 1:
            return None
        return [(float(f"{size * slices.step:.12g}"), "um"), (size, "um"), (size, "um")]

    def notes(self, slices: NumberedImages) -> tuple[str, ...]:
        if not self.lists_as_slices(slices.names):
            return ()
        name, count = self.fields.location.leaf, self._number("Sections Count")
        if not self._has_logged_size(slices):
            return (
                f"The slices have another shape than {name} states, so its voxel size is not "
                "used. If they were only cropped, give that as voxel_size.",
            )
        if count and count > len(slices.names):
            return (
                f"{name} lists {count:g} slices, but {len(slices.names)} are read. "
                "If that is not meant, copy the folder again.",
            )
        return self._disagreement()

    def _disagreement(self) -> tuple[str, ...]:
        """The reconstruction's pixel should be the projections', times the undersampling."""
        size, factor = self._number("Pixel Size (um)"), self._number("Undersampling factor") or 1
        keys = ("Image Pixel Size (um)", "Scaled Image Pixel Size (um)")
        notes = [
            disagreement([(size, "um")], [(stated * factor, "um")], f"the log's {key}")
            for key in keys
            if size and (stated := self.fields.number(key, "Acquisition"))
        ]
        return notes[0] if notes and all(notes) else ()

    def slices_among(self, names: Sequence[str]) -> list[str]:
        """For a log that is given as the source."""
        name, size = self.fields.location.name, self._number("Pixel Size (um)")
        if size is None:
            raise InputError(
                f"{name} is no log of a SkyScan reconstruction. Give the reconstructed slices' "
                "folder, whose name usually ends in _Rec."
            )
        prefixes = self._prefixes()
        if slices := [other for other in names if is_numbered_after(other, *prefixes)]:
            return slices
        keys = ("Sections Count", "Result Image Height (pixels)", "Result Image Width (pixels)")
        shape = " × ".join(f"{self._number(key) or 0:g}" for key in keys)
        raise InputError(
            f"{name} describes {shape} voxels of {size} um, but its slices {prefixes[0]}* are "
            "absent. Put them beside the log."
        )

    def lists_as_slices(self, names: Sequence[str]) -> bool:
        return is_numbered_after(names[0], *self._prefixes())

    def _prefixes(self) -> tuple[str, ...]:
        """What the names of the reconstructed slices may start with."""
        stated = self.fields.get("Filename Prefix", "File name convention")
        if stated is None and self._number("Pixel Size (um)") is None:
            return ()
        is_of_projections = self.stem == self.fields.get("Filename Prefix", "Acquisition")
        return (*filter(None, [stated]), self.stem + "_rec" * is_of_projections)

    def _has_logged_size(self, slices: NumberedImages) -> bool:
        stated = (self._number(f"Result Image {side} (pixels)") for side in ("Height", "Width"))
        return all(x in (None, n) for x, n in zip(stated, slices.shape()[1:], strict=True))

    def _number(self, key: str) -> float | None:
        return self.fields.number(key, _RECONSTRUCTION)


# The files that tell slices from projections, or give their voxel size, by how their names end.
LOGS: dict[str, type[ScannerLog]] = {
    ".xtekct": NikonLog,
    ".pcr": PhoenixLog,
    ".pca": PhoenixLog,
    ".log": SkyScanLog,
    ".info": AcquisitionLog,
    NABU_SUFFIX: NabuLog,
}
