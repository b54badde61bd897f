"""DICOM: a series of files, or one file of many frames."""

import contextlib
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Values, box_shape
from dask_surfcorr._io.faults import damaged, importing, reading
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.formats.values import Scale, rescale, rescaled_dtype
from dask_surfcorr._io.spacing import shear_notes
from dask_surfcorr._io.storage.location import Location, SomeFiles, named_file
from dask_surfcorr._io.stored import COLOUR, SPACE, Choices, StoredArray, choose_dataset
from dask_surfcorr._io.volume import LOSSY, MissingChunk, Remark
from dask_surfcorr.errors import InputError

Vector = tuple[float, ...]
Ordered = tuple[list["Frame"], float | None, tuple[str, ...]]  # with their step in mm, and notes
_PIXEL_TAGS = {b"\xe0\x7f\x10\0", b"\x7f\xe0\0\x10"}
_END_OF_FRAGMENTS = b"\xfe\xff\xdd\xe0"
_LOSSY_SYNTAXES = (".4.50", ".4.51", ".4.81", ".4.91", ".4.203")
# imagecodecs' decoders, for what pydicom reads only with further packages.
_CODECS = dict.fromkeys(("51", "57", "70"), "jpeg") | dict.fromkeys(("80", "81"), "jpegls")
_CODECS |= dict.fromkeys(("201", "202", "203"), "jpeg2k")
_KEYWORDS = (
    "SOPClassUID SeriesInstanceUID SeriesNumber SeriesDescription InstanceNumber Rows Columns "
    "SamplesPerPixel NumberOfFrames BitsAllocated BitsStored PixelRepresentation PixelSpacing "
    "PhotometricInterpretation ImagePositionPatient ImageOrientationPatient SliceThickness "
    "SpacingBetweenSlices RescaleSlope RescaleIntercept ModalityLUTSequence "
    "SharedFunctionalGroupsSequence PerFrameFunctionalGroupsSequence PixelPaddingValue "
    "PixelPaddingRangeLimit"
)
_UNEVEN = 0.3  # of a step: positions are rounded, but a missing slice doubles a gap
_DEFLATED = b"1.2.840.10008.1.2.1.99"


class Pixels(NamedTuple):
    """What the images of one volume must agree on."""

    shape: tuple[int, int, int]  # rows, columns and samples
    dtype: np.dtype[Any]
    bits: int
    photometric: str
    spacing: Vector  # between rows and between columns, in mm; may be empty


class Frame(NamedTuple):
    name: str
    number: int  # in its file
    offset: int  # of its pixels; 0 if they must be decoded
    pixels: Pixels
    scale: Scale
    padding: tuple[int, ...]  # the least and the greatest stored value that is no part of the scan
    series: tuple[str, str, str]  # its identifier, number and description
    instance: Vector
    position: Vector
    orientation: Vector
    stated_step: Vector
    notes: tuple[str, ...]


def read_frames(file: Location, name: str) -> list[Frame]:
    """None at all for a report, a directory or another file without an image."""
    with importing("pydicom", file.name):
        import pydicom

    with reading(file.name), named_file(file) as data, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of values that break the standard, as scanners' do
        header = pydicom.dcmread(
            data, stop_before_pixels=True, force=True, specific_tags=_KEYWORDS.split()
        )
        if "Rows" not in header:
            kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
            title = getattr(kind, "name", "")
            if "Image Storage" in title or not (
                "SeriesInstanceUID" in header or "Storage" in title
            ):
                raise damaged(file.name, "it ends before its image")
            return []
        return list(_frames(file, name, header, data.tell()))


def transfer_syntax(header: Any) -> Any:
    from pydicom import uid

    implicit, little = header.original_encoding
    plain = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
    stated = header.file_meta.get("TransferSyntaxUID")
    return stated or (uid.ImplicitVRLittleEndian if implicit else plain)


def _frames(file: Location, name: str, header: Any, end: int) -> Iterator[Frame]:
    from pydicom.pixels.utils import pixel_dtype

    syntax, count = transfer_syntax(header), int(header.get("NumberOfFrames") or 1)
    if not getattr(syntax, "is_transfer_syntax", False):
        raise InputError(
            f"{file.name} is damaged, or has a private encoding ({str(syntax)!a}). "
            "Export the series again, uncompressed."
        )
    photometric = str(header.get("PhotometricInterpretation") or "MONOCHROME2")
    if photometric == "PALETTE COLOR" or "PixelRepresentation" not in header:
        raise InputError(f"{file.name} has a palette or float pixels. Export it as grey integers.")
    header.file_meta.TransferSyntaxUID = syntax
    shape = (int(header.Rows), int(header.Columns), int(header.get("SamplesPerPixel") or 1))
    dtype, bits = pixel_dtype(header), int(header.get("BitsStored") or header.BitsAllocated)
    frame_bytes = shape[0] * shape[1] * shape[2] * dtype.itemsize
    offset = _pixel_offset(file, header, end, count * frame_bytes)
    if count < 1 or count > (file.size() or 0) or not 0 < bits <= 8 * dtype.itemsize:
        raise damaged(file.name, f"its header gives {count} frames of {bits} bits")
    keys = ("SeriesInstanceUID", "SeriesNumber", "SeriesDescription")
    identifier, number, description = (str(header.get(key) or "") for key in keys)
    shared = list(header.get("SharedFunctionalGroupsSequence") or ())
    own = header.get("PerFrameFunctionalGroupsSequence") or []
    padding = _padding(header, dtype) if shape[2] == 1 else ()
    notes = tuple(_notes(header, syntax, photometric, padding))
    for index in range(count):
        numbers = partial(_numbers, header, [*own[index : index + 1], *shared])
        (slope,) = numbers("PixelValueTransformation", "RescaleSlope", 1) or (1.0,)
        (intercept,) = numbers("PixelValueTransformation", "RescaleIntercept", 1) or (0.0,)
        spacing = numbers("PixelMeasures", "PixelSpacing", 2)
        step = numbers("PixelMeasures", "SpacingBetweenSlices", 1)
        yield Frame(
            name,
            index,
            offset and offset + index * frame_bytes,
            Pixels(shape, dtype, bits, photometric, spacing),
            (slope or 1.0, intercept),
            padding,
            (identifier, number, description),
            numbers("", "InstanceNumber", 1),
            numbers("PlanePosition", "ImagePositionPatient", 3),
            numbers("PlaneOrientation", "ImageOrientationPatient", 6),
            step or numbers("PixelMeasures", "SliceThickness", 1),
            notes,
        )


def _padding(header: Any, dtype: np.dtype[Any]) -> tuple[int, ...]:
    stated = [header.get(f"PixelPadding{key}") for key in ("Value", "RangeLimit")]
    if not isinstance(stated[0], int):
        return ()
    # Writers mix up the signed and the unsigned type of these.
    ends = np.array([end for end in stated if isinstance(end, int)]).astype(dtype)
    return int(ends.min()), int(ends.max())


def _numbers(header: Any, groups: list[Any], group: str, keyword: str, count: int) -> Vector:
    """A file of many frames keeps their attributes in groups: each frame's own, then shared."""
    holders = [item for outer in groups for item in outer.get(f"{group}Sequence") or ()]
    for holder in (*holders, header):
        if (value := holder.get(keyword)) not in (None, ""):
            numbers = tuple(map(float, value if count > 1 else [value]))
            if len(numbers) != count or not np.isfinite(numbers).all():
                raise ValueError(f"its {keyword} is {value}")
            return numbers
    return ()


def _pixel_offset(file: Location, header: Any, end: int, length: int) -> int:
    """Where plain pixels start, or 0 for others. Either way, the file must hold them."""
    syntax = header.file_meta.TransferSyntaxUID
    if syntax.is_deflated:
        return 0
    element = file.read(end, end + 12)
    if element[:4] not in _PIXEL_TAGS:
        raise damaged(file.name, "it ends before its image")
    if syntax.is_compressed:
        _decoder(syntax, file.name)
        if _END_OF_FRAGMENTS not in file.read(-4096):
            raise damaged(file.name, "it ends inside its image")
        return 0
    start = end + (12 if element[4:6] in (b"OB", b"OW", b"UN") else 8)
    order = "little" if syntax.is_little_endian else "big"
    stated = int.from_bytes(element[start - end - 4 : start - end], order)  # type: ignore[arg-type]
    is_plain = header.BitsAllocated >= (8 if syntax.is_little_endian else 16)
    is_plain = is_plain and header.get("SamplesPerPixel", 1) == 1
    if start + stated > (file.size() or 0) or (is_plain and not length <= stated <= length + 256):
        raise damaged(file.name, f"it does not hold the {length} bytes of its pixels")
    return start if is_plain else 0


def _decoder(syntax: Any, name: str) -> Any:
    """imagecodecs' decoder, or None where pydicom has its own."""
    from pydicom.pixels import get_decoder

    if codec := _CODECS.get(syntax.removeprefix("1.2.840.10008.1.2.4.")):
        with importing("imagecodecs", name):
            import imagecodecs

        return getattr(imagecodecs, f"{codec}_decode")
    with contextlib.suppress(NotImplementedError):
        if not syntax.is_compressed or get_decoder(syntax).is_available:
            return None
    raise InputError(f"{name} is compressed as {syntax.name}. Export the series uncompressed.")


def _notes(header: Any, syntax: str, photometric: str, padding: tuple[int, ...]) -> Iterator[str]:
    if syntax.endswith(_LOSSY_SYNTAXES):
        yield LOSSY
    if "ModalityLUTSequence" in header:
        yield Remark("Values are read as stored, without the DICOM file's modality lookup table.")
    if padding:
        yield Remark("Padding (stored as {} to {}) is NaN, outside the sample.".format(*padding))
    if photometric == "MONOCHROME1":
        yield Remark("The DICOM file shows its lowest value as white. Values are not inverted.")


def choose_series(
    name: str, frames: list[Frame], wanted: str | None
) -> tuple[str, list[Frame], tuple[str, ...]]:
    """Its name as a dataset, its frames, and notes."""
    # Some programs give every slice an identifier of its own.
    by_identifier = len({frame.series[0] for frame in frames}) < len(frames)
    groups = defaultdict(list)
    for frame in frames:
        facing = tuple(round(cosine, 2) + 0.0 for cosine in frame.orientation)
        groups[frame.series[0] * by_identifier, frame.series[1], facing].append(frame)
    series = dict[str, list[Frame]]()
    for (_, number, _), group in groups.items():
        series[number if number and number not in series else f"{number}@{len(series)}"] = group
    stacks = [key for key, group in series.items() if len(group) > 1]
    if wanted is None and len(series) > len(stacks) == 1:
        others = [group[0].name for group in series.values() if len(group) == 1]
        note = f"Images of other series or orientations are left out: {', '.join(others[:5])}."
        return stacks[0], series[stacks[0]], (Remark(note),)
    described = {
        key: f"{(len(group), *group[0].pixels.shape[:2])} {group[0].series[2]}".strip()
        for key, group in series.items()
    }
    key = choose_dataset(name, described, wanted)
    return key, series[key], ()


def in_order(name: str, frames: list[Frame]) -> Ordered:
    if len(frames) == 1:
        return frames, None, ()
    positions = {frame.position for frame in frames}
    if () in positions or len(positions) == 1:
        return _by_number(name, frames)
    along_row, along_column = np.reshape(frames[0].orientation or (1, 0, 0, 0, 1, 0), (2, 3))
    normal = np.cross(along_row, along_column)
    frames = sorted(frames, key=lambda frame: float(normal @ frame.position))
    places = np.array([frame.position for frame in frames])
    depths = places @ normal / np.linalg.norm(normal)
    step = _rounded_step(frames, depths) or _even_step(name, frames, depths, "mm")
    # Rounded positions must not make cubes unequal.
    step = next((x for x in frames[0].pixels.spacing if abs(x - step) < 1e-4 * step), step)
    return frames, step, shear_notes([places[-1] - places[0], along_column, along_row])


def _rounded_step(frames: list[Frame], depths: Floats) -> float | None:
    """The step of slices that are so thin that rounding makes their positions look uneven."""
    places, gaps = np.array([frame.position for frame in frames]), np.diff(depths)
    digits = next((n for n in range(3, 7) if np.abs(places - places.round(n)).max() < 1e-9), 7)
    rounding = 1.001 * 10.0**-digits
    if not 0.1 * gaps.mean() < np.ptp(gaps) <= rounding:
        return None
    # A missing slice doubles a gap. Where rounding may do so too, only a stated step can tell.
    measured = [float(f"{gaps.mean():.7g}")] * bool(gaps.max() < 1.75 * gaps.min())
    steps = (*map(abs, frames[0].stated_step), *measured)
    for step in steps:
        if np.abs(depths - depths[0] - step * np.arange(len(depths))).max() < min(rounding, step):
            return step
    return None


def _by_number(name: str, frames: list[Frame]) -> Ordered:
    step = abs(frames[0].stated_step[0]) if frames[0].stated_step else None
    if len({frame.name for frame in frames}) == 1:
        return frames, step, ()
    numbers, basis = [(*frame.instance, 0)[0] for frame in frames], "instance numbers"
    if len(set(numbers)) == 1:
        numbers = [int(["0", *re.findall("[0-9]+", frame.name)][-1]) for frame in frames]
        basis = "names"
    order = np.argsort(numbers, kind="stable")
    frames = [frames[at] for at in order]
    stride = _even_step(name, frames, np.array(numbers, float)[order], f"in their {basis}")
    note = (
        f"The DICOM slices state no positions, so they are ordered by their {basis}. "
        "Check the voxel size along axis 0."
    )
    return frames, step if stride == 1 else None, (note,)


def _even_step(name: str, frames: list[Frame], depths: Floats, unit: str) -> float:
    gaps, step = np.diff(depths), (depths[-1] - depths[0]) / (len(depths) - 1)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    at = int(np.argmin(gaps) if gaps.min() == 0 else np.argmax(np.abs(gaps - usual)))
    pair = " and ".join(f.name + f" (frame {f.number})" * (f.number > 0) for f in frames[at:][:2])
    if not gaps.min() > 0:
        raise InputError(
            f"Two slices of {name} lie at one place: {pair}. Move the copies, or export one "
            "time point."
        )
    drift = np.abs(depths - depths[0] - step * np.arange(len(depths))).max()
    if abs(gaps[at] - usual) > _UNEVEN * usual or drift > 2 * _UNEVEN * step:
        raise InputError(
            f"The slices of {name} are not evenly spaced: {pair} are {gaps[at]:.6g} {unit} apart, "
            f"and most are {usual:.6g}. Restore what is missing, or resample the scan."
        )
    return float(f"{step:.7g}")


def open_dicom(location: Location, choices: Choices) -> StoredArray:
    folder = location.join("..")
    array = _open(location.name, folder, read_frames(location, location.leaf), choices, location)
    if array.shape[0] == 1:
        array.notes += (
            "This DICOM file holds one slice. To measure its whole series, give the folder.",
        )
    return array


def open_dicom_series(folder: Location, names: Sequence[str], choices: Choices) -> StoredArray:
    frames = [frame for name in names for frame in read_frames(folder.join(name), name)]
    return _open(folder.name, folder, frames, choices)


def _open(
    name: str, folder: Location, frames: list[Frame], choices: Choices, only: Location | None = None
) -> StoredArray:
    choices.allow(name, "dataset")
    if not frames:
        raise InputError(f"{name} is DICOM, but holds no image. Give the folder of the slices.")
    key, chosen, notes = choose_series(name, frames, choices.dataset)
    ordered, step, order_notes = in_order(name, chosen)
    array = DicomStack(name, folder, ordered, only)
    pixel = ordered[0].pixels.spacing or (None, None)
    array.spacing = [*((size, "mm") if size else None for size in (step, *pixel)), None]
    array.notes = (*notes, *order_notes, *dict.fromkeys(x for f in chosen for x in f.notes))
    array.lossy = LOSSY in array.notes
    if len(chosen) < len(frames):
        array.record(dataset=key)
    return array


class DicomStack(StoredArray):
    axes = 3 * SPACE + COLOUR

    def __init__(
        self, name: str, folder: Location, frames: list[Frame], only: Location | None
    ) -> None:
        self.name, self._folder, self._only, self._pixels = name, folder, only, frames[0].pixels
        for frame in frames:
            if frame.pixels != self._pixels:
                raise InputError(
                    f"The slice {frame.name} of {name} differs from {frames[0].name} in its shape, "
                    "type or pixel size. Move it away, or export the series again."
                )
        self._frames = [(f.name, f.number, f.offset, f.scale, f.padding) for f in frames]
        scales = {frame.scale for frame in frames}
        self.dtype = rescaled_dtype(self._pixels.dtype, self._pixels.bits, scales)
        if any(frame.padding for frame in frames):
            self.dtype = np.promote_types(self._pixels.dtype, np.float32)
        self.shape = (len(frames), *self._pixels.shape)
        names = list(dict.fromkeys(frame.name for frame in frames))
        self.files = (only or SomeFiles(folder, names),)
        first = self._file(names[0])
        plain = RawArray(first, self._pixels.shape, self._pixels.dtype)
        is_plain = all(frame.offset for frame in frames)
        self.chunks = (1, *(plain.chunks if is_plain else plain.shape))
        self.compressed = plain.compressed or not is_plain
        # The stored pixels and their rescaled floats; a decoder holds a few copies more.
        copies = 1 if is_plain else 5
        each = copies * self._pixels.dtype.itemsize + 11
        self.read_overhead = plain.read_overhead + each * math.prod(plain.shape) + (1 << 18)
        self._is_deflated = _DEFLATED in first.read(0, 1024)
        if self._is_deflated:  # one stream for all of a file's frames
            depth = 1 + max(frame.number for frame in frames)
            self.chunks, self.read_overhead = (depth, *plain.shape), depth * self.read_overhead

    def _file(self, name: str) -> Location:
        return self._only or self._folder.join(name)

    def read(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        voxels, inflated = np.empty(box_shape(box), self.dtype), dict[str, Any]()
        for target, frame in zip(voxels, self._frames[box[0]], strict=True):
            name, number, offset, scale, padding = frame
            file, (shape, dtype, bits, *_) = self._file(name), self._pixels
            with reading(f"the slice {file.name}"):
                if offset:
                    stored = RawArray(file, shape, dtype, offset).read(box[1:], None)
                else:
                    stored = self._decode(file, number, inflated)[box[1:]].astype(dtype)
            if unused := 8 * dtype.itemsize - bits:  # they may hold an overlay, or lack the sign
                stored <<= unused
                stored >>= unused
            target[...] = rescale(scale, stored)
            if padding:
                target[(padding[0] <= stored) & (stored <= padding[1])] = np.nan
        return voxels

    def _decode(self, file: Location, number: int, inflated: dict[str, Any]) -> Values:
        from pydicom import dcmread, encaps
        from pydicom.pixels import pixel_array

        with named_file(file) as data:
            if self._is_deflated:
                if file.name not in inflated:
                    inflated.clear()
                    inflated[file.name] = dcmread(data)
                pixels = pixel_array(inflated[file.name], index=number)
                return np.reshape(pixels, self._pixels.shape)
            tags: Any = ["NumberOfFrames"]
            header = dcmread(data, stop_before_pixels=True, force=True, specific_tags=tags)
            if decode := _decoder(syntax := transfer_syntax(header), file.name):
                data.seek(data.tell() + 12)  # past the start of the pixels' element
                count = int(header.get("NumberOfFrames") or 1)
                pixels = decode(encaps.get_frame(data, number, number_of_frames=count))
            else:
                pixels = pixel_array(data, index=number, transfer_syntax_uid=syntax)
        return np.reshape(pixels, self._pixels.shape)
