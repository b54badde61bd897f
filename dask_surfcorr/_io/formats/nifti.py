"""NIfTI 1 and 2, and Analyze: .nii, .nii.gz, or a .hdr with its .img. nibabel reads the header."""

import itertools
import re
from functools import partial
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._io.faults import damaged, importing
from dask_surfcorr._io.formats.header import beside
from dask_surfcorr._io.formats.raw import voxels_in
from dask_surfcorr._io.formats.values import UNSCALED, Converted, rescale, rescaled_dtype
from dask_surfcorr._io.spacing import disagreement, shear_notes
from dask_surfcorr._io.storage.decoded import plain_start
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import CHANNEL, COLOUR, SPACE, TIME, Choices, Length, StoredArray
from dask_surfcorr.errors import InputError

_FIRST_BYTES, _SECOND_BYTES = 348, 540  # the headers of the two versions
_UNITS = {1: "m", 2: "mm", 3: "um"}


def open_nifti(location: Location, choices: Choices) -> StoredArray:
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
    raw = voxels_in(data, shape, dtype, offset, location.leaf)
    array: StoredArray = raw
    slope, intercept = header.get_slope_inter()
    scale = UNSCALED if slope is None or samples else (float(slope), float(intercept or 0))
    if scale != UNSCALED:
        array = Converted(
            raw, rescaled_dtype(dtype, 8 * dtype.itemsize, [scale]), partial(rescale, scale)
        )
    array.name, array.axes, array.files = location.name, axes, (location, raw.location)
    spacing = _spacing(header, header["pixdim"][1:4])
    if header.get("sform_code"):
        matrix, long_axes = header.get_sform()[:3, :3], [n > 1 for n in (*lengths, 1)[:3]]
        norms = np.hypot.reduce(matrix).astype(header["pixdim"].dtype)
        columns = _spacing(header, norms)
        if all(size == 1 for size, _ in spacing) and not np.allclose(norms, 1):
            spacing = columns  # some writers set only the matrix
        used, other = (list(itertools.compress(x, long_axes))[::-1] for x in (spacing, columns))
        array.notes = disagreement(used, other, "its matrix (sform)")
        array.notes += shear_notes(matrix[:, long_axes].T.tolist())
    array.spacing = [*spacing, *[None] * 4][: len(lengths)][::-1] + [None] * bool(samples)
    return array


def _parse(location: Location, head: bytes) -> Any:
    with importing("nibabel", location.name):
        import nibabel

    kind, size = nibabel.Spm2AnalyzeHeader, _FIRST_BYTES
    if head[4:8] in (b"n+2\0", b"ni2\0"):
        kind, size = nibabel.Nifti2Header, _SECOND_BYTES
    elif head[344:348] in (b"n+1\0", b"ni1\0"):
        kind = nibabel.Nifti1Header
    return kind(head[:size], check=False)


def _image_file(header: Location) -> Location:
    name = re.sub(r"(\.hdr)?(\.gz)?$", "", header.leaf, count=1, flags=re.IGNORECASE) + ".img"
    if data := beside(header, name, f"{name}.gz"):
        return data
    raise InputError(f"The data file {name} of {header.name} is absent. Put it beside its header.")


def _spacing(header: Any, sizes: Values) -> list[Length]:
    """Fastest axis first."""
    sizes = np.abs(sizes)
    unit = _UNITS.get(int(header["xyzt_units"]) & 7) if "xyzt_units" in header else None
    if unit == "mm" and (sizes == 1).all():
        unit = None  # which ITK puts when it is told nothing
    # Through text, so that a float32 5.345 does not become 5.34499979.
    return [(float(str(size)), unit) for size in sizes]
