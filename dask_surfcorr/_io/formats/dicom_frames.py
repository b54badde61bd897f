"""What pydicom says of each image in a DICOM file."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._io.faults import damaged, reading
from dask_surfcorr._io.formats.libraries import importing, named_file
from dask_surfcorr._io.formats.rescaled import Scale
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.volume import LOSSY, Remark
from dask_surfcorr.errors import InputError

Vector = tuple[float, ...]
_PIXEL_TAGS = {b"\xe0\x7f\x10\0", b"\x7f\xe0\0\x10"}
_END_OF_FRAGMENTS = b"\xfe\xff\xdd\xe0"
_LOSSY_SYNTAXES = (".4.50", ".4.51", ".4.81", ".4.91")
_KEYWORDS = (
    "SOPClassUID SeriesInstanceUID SeriesNumber SeriesDescription InstanceNumber Rows Columns "
    "SamplesPerPixel NumberOfFrames BitsAllocated BitsStored PixelRepresentation PixelSpacing "
    "PhotometricInterpretation ImagePositionPatient ImageOrientationPatient SliceThickness "
    "SpacingBetweenSlices RescaleSlope RescaleIntercept ModalityLUTSequence "
    "SharedFunctionalGroupsSequence PerFrameFunctionalGroupsSequence"
)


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
    notes = tuple(_notes(header, syntax, photometric))
    for index in range(count):
        values = _Values(header, [*own[index : index + 1], *shared])
        slope, intercept = (
            values.numbers("PixelValueTransformation", f"Rescale{part}", 1)
            for part in ("Slope", "Intercept")
        )
        spacing = values.numbers("PixelMeasures", "PixelSpacing", 2)
        step = values.numbers("PixelMeasures", "SpacingBetweenSlices", 1)
        yield Frame(
            name,
            index,
            offset and offset + index * frame_bytes,
            Pixels(shape, dtype, bits, photometric, spacing),
            ((*slope, 1.0)[0] or 1.0, (*intercept, 0.0)[0]),
            (identifier, number, description),
            values.numbers("", "InstanceNumber", 1),
            values.numbers("PlanePosition", "ImagePositionPatient", 3),
            values.numbers("PlaneOrientation", "ImageOrientationPatient", 6),
            step or values.numbers("PixelMeasures", "SliceThickness", 1),
            notes,
        )


class _Values(NamedTuple):
    """A file of many frames keeps their attributes in groups: each frame's own, then shared."""

    header: Any
    groups: list[Any]

    def numbers(self, group: str, keyword: str, count: int) -> Vector:
        holders = [item for outer in self.groups for item in outer.get(f"{group}Sequence") or ()]
        for holder in (*holders, self.header):
            if (value := holder.get(keyword)) not in (None, ""):
                numbers = tuple(map(float, value if count > 1 else [value]))
                if len(numbers) != count or not np.isfinite(numbers).all():
                    raise ValueError(f"its {keyword} is {value}")
                return numbers
        return ()


def _pixel_offset(file: Location, header: Any, end: int, length: int) -> int:
    """Where plain pixels start, or 0 for others. Either way, the file must hold them."""
    from pydicom.pixels import get_decoder

    syntax = header.file_meta.TransferSyntaxUID
    if syntax.is_deflated:
        return 0
    element = file.read(end, end + 12)
    if element[:4] not in _PIXEL_TAGS:
        raise damaged(file.name, "it ends before its image")
    if syntax.is_compressed:
        try:
            is_known = get_decoder(syntax).is_available
        except NotImplementedError:
            is_known = False
        if not is_known:
            raise InputError(
                f"{file.name} is compressed as {syntax.name}, for which pydicom has no decoder. "
                "Install one (pip install python-gdcm), or export the series uncompressed."
            )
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


def _notes(header: Any, syntax: str, photometric: str) -> Iterator[str]:
    if syntax.endswith(_LOSSY_SYNTAXES):
        yield LOSSY
    if "ModalityLUTSequence" in header:
        yield "Values are read as stored, without the DICOM file's modality lookup table."
    if photometric == "MONOCHROME1":
        yield Remark("The DICOM file shows its lowest value as white. Values are not inverted.")
