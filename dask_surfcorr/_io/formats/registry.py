"""Every format of file, and how a file's is told. A reader loads its library only when used."""

import contextlib
import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.formats.amira import open_amira
from dask_surfcorr._io.formats.dicom import DICOM_SUFFIXES, is_dicom, open_dicom
from dask_surfcorr._io.formats.edf import is_edf, open_edf
from dask_surfcorr._io.formats.header import Fields, beside, stem
from dask_surfcorr._io.formats.matlab import is_matlab, open_matlab
from dask_surfcorr._io.formats.metaimage import open_metaimage
from dask_surfcorr._io.formats.mrc import is_mrc, open_mrc
from dask_surfcorr._io.formats.nifti import is_analyze, is_nifti, open_nifti
from dask_surfcorr._io.formats.nrrd import open_nrrd
from dask_surfcorr._io.formats.raw import open_npy, open_raw, parse_dtype
from dask_surfcorr._io.formats.raw_names import layout_from_name, shapes_in_name
from dask_surfcorr._io.formats.scanners import (
    NABU_SUFFIX,
    AcquisitionLog,
    NabuLog,
    NikonLog,
    PhoenixLog,
    ScannerLog,
    SkyScanLog,
    nabu_spacing,
    open_pcr,
    open_vgi,
    open_vol_info,
    open_xtekct,
)
from dask_surfcorr._io.formats.unread import refuse_if_known
from dask_surfcorr._io.formats.vtk import open_legacy_vtk
from dask_surfcorr._io.formats.vtk_xml import open_vti
from dask_surfcorr._io.formats.zeiss import OLE_MAGIC, open_txm
from dask_surfcorr._io.storage.decoded import GZIP_MAGIC, inflated_start
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import SPACE, Choices, StoredArray
from dask_surfcorr.errors import InputError

HEAD_BYTES = 4104  # HDF5 may start after a user block, as in MATLAB's files
RAW_SUFFIXES = (".raw", ".bin", ".dat", ".vol", ".img")

Signature = Callable[[bytes], bool]


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]  # by which it is found in a folder
    shows_in: Signature  # given the first HEAD_BYTES of a file
    open: Callable[[Location, Choices], StoredArray]
    slices: bool = False  # numbered files are the slices of one scan
    header: bool = False  # its voxels may lie in a raw file of the same name
    by_suffix: bool = False  # a file need not show its signature
    gzip: bool = False  # the reader takes it compressed, too

    def names(self, name: str) -> bool:
        name = name.lower()
        return (name.removesuffix(".gz") if self.gzip else name).endswith(self.suffixes)


def _starts(*signatures: bytes) -> Signature:
    return lambda head: head.startswith(signatures)


def _text(pattern: bytes) -> Signature:
    """In any encoding, and past any byte-order mark."""
    search = re.compile(pattern).search

    def shows_in(head: bytes) -> bool:
        text = head.replace(b"\0", b"").replace(b"\r", b"\n")
        return bool(search(text.lstrip(b"\xef\xbb\xbf\xff\xfe \n")))

    return shows_in


def _is_hdf5(head: bytes) -> bool:
    return any(head.startswith(b"\x89HDF\r\n\x1a\n", at) for at in (0, 512, 1024, 2048, 4096))


def _open_tiff(location: Location, choices: Choices) -> StoredArray:
    from dask_surfcorr._io.formats.tiff import open_tiff

    return open_tiff(location, choices)


def _open_hdf5(location: Location, choices: Choices) -> StoredArray:
    from dask_surfcorr._io.formats.hdf5 import open_hdf5

    return open_hdf5(location, choices)


def _open_picture(location: Location, choices: Choices) -> StoredArray:
    from dask_surfcorr._io.formats.picture import Picture

    choices.allow(location.name)
    return Picture(location)


_is_tiff = _starts(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_is_metaimage = _text(rb"(?m)^\s*(ObjectType|NDims|DimSize)\s*[=:]")
_is_vgi, _is_info = _text(rb"(?i)\{volume\d+\}"), _text(rb"(?im)^\s*NUM_X\s*[=:]")
_is_pcr, _is_xtekct = _text(rb"(?im)^\s*Volume_SizeX\s*="), _text(rb"(?i)\[XTekCT\]")
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nxs", ".nx")

TIFF = Format("TIFF", (".tif", ".tiff"), _is_tiff, _open_tiff, slices=True)
NUMPY = Format("NumPy", (".npy",), _starts(b"\x93NUMPY"), open_npy, slices=True)
HDF5 = Format("HDF5", _HDF5_SUFFIXES, _is_hdf5, _open_hdf5)
DICOM = Format("DICOM", DICOM_SUFFIXES, is_dicom, open_dicom, by_suffix=True)

# The first that shows in a file is its format. Of several headers, the first is used.
FORMATS = (
    DICOM,  # whose first 128 bytes may be those of a TIFF
    TIFF,
    NUMPY,
    HDF5,
    Format("MATLAB", (".mat",), is_matlab, open_matlab),
    Format("Zeiss", (".txm",), _starts(OLE_MAGIC), open_txm),
    Format("NIfTI", (".nii",), is_nifti, open_nifti, gzip=True),
    Format("Analyze", (".hdr",), is_analyze, open_nifti, header=True, gzip=True),
    Format("MRC", (".mrc", ".mrcs"), is_mrc, open_mrc, by_suffix=True, gzip=True),
    Format("EDF", (".edf",), is_edf, open_edf, slices=True),
    Format("Avizo", (".am",), _text(rb"^#\s*(AmiraMesh|Avizo)"), open_amira),
    Format("VTK", (".vtk",), _text(rb"(?i)^#\s*vtk\s+DataFile"), open_legacy_vtk),
    Format("VTK XML", (".vti",), _text(rb"(?s)^<.*?\bVTKFile\b"), open_vti),
    Format("NRRD", (".nhdr", ".nrrd"), _text(rb"^NRRD"), open_nrrd, header=True),
    Format("MetaImage", (".mhd", ".mha"), _is_metaimage, open_metaimage, header=True),
    Format("VGStudio", (".vgi",), _is_vgi, open_vgi, header=True, by_suffix=True),
    Format("Phoenix", (".pcr",), _is_pcr, open_pcr, header=True, by_suffix=True),
    Format("ESRF", (".info",), _is_info, open_vol_info, header=True),
    Format("Nikon", (".xtekct",), _is_xtekct, open_xtekct, header=True, by_suffix=True),
    Format("PNG", (".png",), _starts(b"\x89PNG"), _open_picture, slices=True),
    Format("JPEG", (".jpg", ".jpeg"), _starts(b"\xff\xd8\xff"), _open_picture, slices=True),
    Format("BMP", (".bmp",), _starts(b"BM"), _open_picture, slices=True),
)

# The files that tell slices from projections, or give their voxel size, by how their names end.
LOGS: dict[str, type[ScannerLog]] = {
    ".xtekct": NikonLog,
    ".pcr": PhoenixLog,
    ".pca": PhoenixLog,
    ".log": SkyScanLog,
    ".info": AcquisitionLog,
    NABU_SUFFIX: NabuLog,
}


def format_named(name: str) -> Format | None:
    return next((kind for kind in FORMATS if kind.names(name)), None)


_NEVER_RAW = (TIFF, NUMPY, HDF5)  # shape and dtype alone are taken for a mistake
_MOST_HEADERS = 20


def format_of(file: Location, head: bytes) -> Format | None:
    known: tuple[Format, ...] = FORMATS
    if head.startswith(GZIP_MAGIC):
        with contextlib.suppress(zlib.error):
            head = inflated_start(file, 0, HEAD_BYTES)
            known = tuple(kind for kind in FORMATS if kind.gzip)
    return next((kind for kind in known if kind.shows_in(head)), None)


def open_file(file: Location, choices: Choices) -> StoredArray:
    head = file.read(0, HEAD_BYTES)
    if not head:
        raise InputError(f"{file.name} is empty. Copy or write it again.")
    kind = format_of(file, head)
    if choices.shape is not None and (choices.offset is not None or kind not in _NEVER_RAW):
        return open_raw(file, choices, kind and kind.name)
    # A short signature may be the first voxels of a raw file.
    may_be_raw = kind is None or (file.leaf.lower().endswith(RAW_SUFFIXES) and kind.slices)
    if may_be_raw and (array := _open_by_header(file, choices) or _open_by_name(file, choices)):
        return array
    if kind:
        array = kind.open(file, choices)
        return _with_nabu_spacing(file, array) if kind is TIFF and not choices.resolution else array
    refuse_if_known(file, head)
    if (named := format_named(file.leaf)) and named.by_suffix:
        return named.open(file, choices)
    raise _unknown(file, named)


def _open_by_header(file: Location, choices: Choices) -> StoredArray | None:
    if format_named(file.leaf):
        return None
    found = None
    for kind, header, is_namesake in _headers_beside(file):
        try:
            with reading(header.name):
                array = kind.open(header, choices)
        except InputError:
            if is_namesake and not found:
                raise
            continue
        if file.name not in [place.name for place in array.locations()]:
            continue
        if found and found.shape == array.shape:  # a later header may add the voxel size
            found.spacing, found.files = array.spacing, (*found.files, header)
        found = found or array
        if found.spacing:
            break
    return found


def _headers_beside(file: Location) -> list[tuple[Format, Location, bool]]:
    """Those of the file's own name first. Others may name it inside."""
    kinds = [kind for kind in FORMATS if kind.header]
    headers = [
        (kind, header, True)
        for kind in kinds
        if (header := beside(file, file.leaf + kind.suffixes[0], stem(file) + kind.suffixes[0]))
    ]
    if not headers:
        folder = file.join("..")
        with contextlib.suppress(PermissionError):
            names = [name for name in folder.entries() if not name.startswith(".")]
            headers = [(k, folder.join(n), False) for k in kinds for n in names if k.names(n)]
    return [
        (kind, header, is_namesake)
        for kind, header, is_namesake in headers[:_MOST_HEADERS]
        if kind.by_suffix or not header.size() or kind.shows_in(header.read(0, HEAD_BYTES))
    ]


def _open_by_name(file: Location, choices: Choices) -> StoredArray | None:
    if format_named(file.leaf) or choices.offset:
        return None
    layout = layout_from_name(file, None if choices.dtype is None else parse_dtype(choices.dtype))
    if layout is None:
        return None
    array = open_raw(file, replace(choices, shape=layout.shape, dtype=layout.dtype))
    array.notes = (layout.note,)
    return array


def _with_nabu_spacing(file: Location, array: StoredArray) -> StoredArray:
    """nabu keeps the voxel size of a TIFF stack in a file beside it."""
    axes = [i for i, n in enumerate(array.shape) if n > 1 and (array.axes or "")[i:][:1] == SPACE]
    if len(axes) == 3 and not file.remote and (log := beside(file, stem(file) + NABU_SUFFIX)):
        lengths = dict(zip(axes, nabu_spacing(Fields(log)) or (), strict=False))
        if lengths:
            array.spacing = [lengths.get(axis) for axis in range(len(array.shape))]
            array.files += (log,)
    return array


def _unknown(file: Location, named: Format | None) -> InputError:
    cause = "is in no format that is known, and has no header beside it"
    if named:
        cause = f"is named like a {named.name} file, but does not start like one: it may be damaged"
    elif shapes := shapes_in_name(file.leaf):
        cause = f"does not fit the shape {shapes[0]} and the type in its name: it may be cut short"
    return InputError(
        f"{file.name} ({file.size()} bytes) {cause}. If it is raw, give both shape and dtype, "
        "slowest axis first, as in --shape 100,200,300 --dtype '<u2'."
    )
