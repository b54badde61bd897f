"""NIfTI 1 and 2, and Analyze: .nii, .nii.gz, or a .hdr with its .img. nibabel reads the header."""

import math
import re
from typing import Any

import numpy as np

from dask_surfcorr._io.faults import damaged
from dask_surfcorr._io.formats.header import beside
from dask_surfcorr._io.formats.libraries import importing
from dask_surfcorr._io.formats.raw import RawArray
from dask_surfcorr._io.formats.values import UNSCALED, Rescaled, rescaled_dtype
from dask_surfcorr._io.spacing import shear_notes
from dask_surfcorr._io.storage.decoded import plain_file, plain_start
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import CHANNEL, COLOUR, SPACE, TIME, Choices, Length, StoredArray
from dask_surfcorr.errors import InputError

_FIRST_BYTES, _SECOND_BYTES = 348, 540  # the headers of the two versions
_UNITS = {1: "m", 2: "mm", 3: "um"}


def is_nifti(head: bytes) -> bool:
    return head[344:348] in (b"n+1\0", b"ni1\0") or head[4:8] in (b"n+2\0", b"ni2\0")


def is_analyze(head: bytes) -> bool:
    return head[:4] in (b"\x5c\x01\0\0", b"\0\0\x01\x5c") and _FIRST_BYTES <= len(head) < 360


def open_nifti(location: Location, choices: Choices) -> StoredArray:
    choices.allow(location.name)
    head = plain_start(location, _SECOND_BYTES)
    header = _parse(location, head)
    lengths = [int(length) for length in header.get_data_shape()]
    if len(lengths) < 2 or min(lengths) < 1:
        raise damaged(location.name, f"its header gives the shape {lengths}")
    dtype, axes = header.get_data_dtype(), (3 * SPACE + TIME + 3 * CHANNEL)[: len(lengths)][::-1]
    shape, samples = tuple(lengths[::-1]), len(dtype.names or ())
    if samples:
        shape, dtype, axes = (*shape, samples), np.dtype("u1"), axes + COLOUR

    data, offset = location, int(header["vox_offset"])
    if b"n+" in (head[4:6], head[344:346]):
        offset = max(offset, header.sizeof_hdr + 4)
    else:
        data = _image_file(location)
    end = offset + math.prod(shape) * dtype.itemsize
    raw = RawArray(plain_file(data, end), shape, dtype, offset)
    raw.check_fills(location.leaf)

    array: StoredArray = raw
    slope, intercept = header.get_slope_inter()
    scale = UNSCALED if slope is None or samples else (float(slope), float(intercept or 0))
    if scale != UNSCALED:
        array = Rescaled(raw, rescaled_dtype(dtype, 8 * dtype.itemsize, [scale]), scale)
    array.name, array.axes, array.files = location.name, axes, (location, raw.location)
    spacing = [*_spacing(header), *[None] * 4][: len(lengths)]
    array.spacing = spacing[::-1] + [None] * bool(samples)
    if is_nifti(head) and header["sform_code"]:
        long_axes = [axis for axis, length in enumerate(lengths[:3]) if length > 1]
        array.notes = shear_notes(header.get_sform()[:3, long_axes].T.tolist())
    return array


def _parse(location: Location, head: bytes) -> Any:
    with importing("nibabel", location.name):
        import nibabel

    kind, size = nibabel.Spm2AnalyzeHeader, _FIRST_BYTES
    if head[4:8] in (b"n+2\0", b"ni2\0"):
        kind, size = nibabel.Nifti2Header, _SECOND_BYTES
    elif is_nifti(head):
        kind = nibabel.Nifti1Header
    return kind(head[:size], check=False)


def _image_file(header: Location) -> Location:
    name = re.sub(r"(\.hdr)?(\.gz)?$", "", header.leaf, count=1, flags=re.IGNORECASE) + ".img"
    if data := beside(header, name, f"{name}.gz"):
        return data
    raise InputError(f"The data file {name} of {header.name} is absent. Put it beside its header.")


def _spacing(header: Any) -> list[Length]:
    """Fastest axis first."""
    sizes = np.abs(header["pixdim"][1:4])
    if header.get("sform_code"):
        # Some writers set only the matrix, and leave ones here.
        columns = np.linalg.norm(header.get_sform()[:3, :3], axis=0).astype(sizes.dtype)
        sizes = columns if (sizes == 1).all() and not np.allclose(columns, 1) else sizes
    unit = _UNITS.get(int(header["xyzt_units"]) & 7) if "xyzt_units" in header else None
    if unit == "mm" and (sizes == 1).all():
        unit = None  # which ITK puts when it is told nothing
    # Through text, so that a float32 5.345 does not become 5.34499979.
    return [(float(str(size)), unit) for size in sizes]
