"""Every format of file, and how a file's is told. A reader loads its library only when used."""

import contextlib
import re
import zlib
from collections.abc import Callable
from pkgutil import resolve_name
from typing import NamedTuple

from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.formats.header import beside, stem
from dask_surfcorr._io.formats.raw import open_raw
from dask_surfcorr._io.formats.raw_names import shapes_in_name, with_named_layout
from dask_surfcorr._io.formats.scanners import add_nabu_spacing
from dask_surfcorr._io.spacing import disagreement
from dask_surfcorr._io.storage.decoded import GZIP_MAGIC, inflated_start
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import Choices, StoredArray
from dask_surfcorr._io.volume import SpacingNote
from dask_surfcorr.errors import InputError

HEAD_BYTES = 4104  # HDF5 may start after a user block, as in MATLAB's files
RAW_SUFFIXES = (".raw", ".bin", ".dat", ".vol", ".img")

Signature = Callable[[bytes], bool]


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]  # by which it is found in a folder
    shows_in: Signature  # given the first HEAD_BYTES of a file
    reader: str  # "module:function", which is imported only when it is used
    takes: tuple[str, ...] = ()  # the choices that may apply
    slices: bool = False  # numbered files are the slices of one scan
    header: bool = False  # its voxels may lie in a raw file of the same name
    by_suffix: bool = False  # a file need not show its signature
    gzip: bool = False  # the reader takes it compressed, too

    def open(self, file: Location, choices: Choices) -> StoredArray:
        choices.allow(file.name, *self.takes)
        array: StoredArray = resolve_name(f"{__package__}.{self.reader}")(file, choices)
        return array

    def names(self, name: str) -> bool:
        name = name.lower()
        return (name.removesuffix(".gz") if self.gzip else name).endswith(self.suffixes)


def _starts(*signatures: bytes, at: tuple[int, ...] = (0,)) -> Signature:
    return lambda head: any(head.startswith(signatures, start) for start in at)


def _text(pattern: bytes) -> Signature:
    """In any encoding, and past any byte-order mark."""
    search = re.compile(pattern).search

    def shows_in(head: bytes) -> bool:
        text = head.replace(b"\0", b"").replace(b"\r", b"\n")
        return bool(search(text.lstrip(b"\xef\xbb\xbf\xff\xfe \n")))

    return shows_in


def _xml(root: bytes) -> Signature:
    return _text(rb"(?s)^(?=<).*?<(\w+:)?%b\b" % root)


def _is_matlab(head: bytes) -> bool:
    return head.startswith(b"MATLAB") and head[124:128] in (b"\0\1IM", b"\1\0MI")


def _is_nifti(head: bytes) -> bool:
    return head[344:348] in (b"n+1\0", b"ni1\0") or head[4:8] in (b"n+2\0", b"ni2\0")


def _is_analyze(head: bytes) -> bool:
    return head[:4] in (b"\x5c\x01\0\0", b"\0\0\x01\x5c") and 348 <= len(head) < 360


_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_is_hdf5 = _starts(_HDF5_MAGIC, at=(0, 512, 1024, 2048, 4096))
_is_tiff, _is_dicom = _starts(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), _starts(b"DICM", at=(128,))
_is_mrc, _is_ole = _starts(b"MAP ", b"MAP\0", at=(208,)), _starts(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a")
_is_edf = _text(rb"(?is)^\s*\{.*?\b(Dim_1|EDF_\w+)\s*=")
_is_metaimage = _text(rb"(?m)^\s*(ObjectType|NDims|DimSize)\s*[=:]")
_is_vgi, _is_info = _text(rb"(?i)\{volume\d+\}"), _text(rb"(?im)^\s*NUM_X\s*[=:]")
_is_pcr, _is_xtekct = _text(rb"(?im)^\s*Volume_SizeX\s*="), _text(rb"(?i)\[XTekCT\]")
_SEVERAL, _PYRAMIDS = ("dataset",), ("dataset", "resolution")
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nxs", ".nx")
_DICOM_SUFFIXES = (".dcm", ".dicom", ".ima")

TIFF = Format("TIFF", (".tif", ".tiff"), _is_tiff, "tiff:open_tiff", _PYRAMIDS, slices=True)
NUMPY = Format("NumPy", (".npy",), _starts(b"\x93NUMPY"), "raw:open_npy", slices=True)
HDF5 = Format("HDF5", _HDF5_SUFFIXES, _is_hdf5, "hdf5:open_hdf5", _PYRAMIDS)
DICOM = Format("DICOM", _DICOM_SUFFIXES, _is_dicom, "dicom:open_dicom", _SEVERAL, by_suffix=True)

# The first that shows in a file is its format. Of several headers, the first is used.
FORMATS = (
    DICOM,  # whose first 128 bytes may be those of a TIFF
    TIFF,
    NUMPY,
    HDF5,
    Format("MATLAB", (".mat",), _is_matlab, "matlab:open_matlab", _SEVERAL),
    Format("Zeiss", (".txm",), _is_ole, "zeiss:open_txm"),
    Format("NIfTI", (".nii",), _is_nifti, "nifti:open_nifti", gzip=True),
    Format("Analyze", (".hdr",), _is_analyze, "nifti:open_nifti", header=True, gzip=True),
    Format("MRC", (".mrc", ".mrcs"), _is_mrc, "mrc:open_mrc", by_suffix=True, gzip=True),
    Format("EDF", (".edf",), _is_edf, "edf:open_edf", slices=True, gzip=True),
    Format("Avizo", (".am",), _text(rb"^#\s*(AmiraMesh|Avizo)"), "amira:open_amira", _SEVERAL),
    Format("VTK", (".vtk",), _text(rb"(?i)^#\s*vtk\s+DataFile"), "vtk:open_legacy_vtk", _SEVERAL),
    Format("VTK XML", (".vti",), _xml(b"VTKFile"), "vtk:open_vti", _SEVERAL),
    Format("OME", (), _xml(b"OME"), "tiff:open_companion", _PYRAMIDS),
    Format("BigDataViewer", (), _xml(b"SpimData"), "hdf5:open_big_data_viewer", _PYRAMIDS),
    Format("NRRD", (".nhdr", ".nrrd"), _text(rb"^NRRD"), "itk:open_nrrd", header=True),
    Format("MetaImage", (".mhd", ".mha"), _is_metaimage, "itk:open_metaimage", header=True),
    Format("VGI", (".vgi",), _is_vgi, "scanners:open_vgi", _SEVERAL, header=True, by_suffix=True),
    Format("Phoenix", (".pcr",), _is_pcr, "scanners:open_pcr", header=True, by_suffix=True),
    Format("ESRF", (".info",), _is_info, "scanners:open_vol_info", header=True),
    Format("Nikon", (".xtekct",), _is_xtekct, "scanners:open_xtekct", header=True, by_suffix=True),
    Format("PNG", (".png",), _starts(b"\x89PNG"), "picture:Picture", slices=True),
    Format("JPEG", (".jpg", ".jpeg"), _starts(b"\xff\xd8\xff"), "picture:Picture", slices=True),
    Format("BMP", (".bmp",), _starts(b"BM"), "picture:Picture", slices=True),
)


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
        if kind is TIFF and not choices.resolution:
            add_nabu_spacing(file, array)
        return array
    # HDF5 may start at any power of two, far beyond the head.
    starts = (1 << power for power in range(13, (file.size() or 0).bit_length()))
    if any(file.read(at, at + 8) == _HDF5_MAGIC for at in starts):
        return HDF5.open(file, choices)
    _refuse_if_known(file, head)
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
        if file.name not in [place.name for place in array.files]:
            continue
        if found and found.shape == array.shape:
            if found.spacing is None:  # a later header may add the voxel size
                found.spacing, found.files = array.spacing, (*found.files, header)
            found.notes += disagreement(found.spacing, array.spacing, header.leaf)
            found.notes += tuple(note for note in array.notes if isinstance(note, SpacingNote))
        found = found or array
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
    if format_named(file.leaf) or choices.offset or choices.shape is not None:
        return None
    choices, notes = with_named_layout(file, choices)
    return None if choices.shape is None else open_raw(file, choices).noting(*notes)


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


_UNPACK = "Unpack it first"
_FIJI = "Open it in Fiji, and save it as TIFF"
_SCANNER = "Export the slices as TIFF or DICOM from the scanner's software"
_VOXELS = "Give a volume of voxels"

# What it is, the offsets and bytes that show it, its suffixes, and the way out.
_UNREAD: tuple[tuple[str, tuple[tuple[int, bytes], ...], tuple[str, ...], str], ...] = (
    ("compressed with gzip", ((0, b"\x1f\x8b\x08"),), (), _UNPACK),
    ("compressed with bzip2", ((4, b"1AY&SY"),), (), _UNPACK),
    ("compressed with xz", ((0, b"\xfd7zXZ\0"),), (), _UNPACK),
    ("compressed with zstd", ((0, b"\x28\xb5\x2f\xfd"),), (), _UNPACK),
    ("a 7-Zip archive", ((0, b"7z\xbc\xaf\x27\x1c"),), (), _UNPACK),
    ("a RAR archive", ((0, b"Rar!\x1a\x07"),), (), _UNPACK),
    ("a tar archive", ((257, b"ustar"),), (), _UNPACK),
    ("a Git LFS pointer", ((0, b"version https://git-lfs"),), (), "Fetch the data: git lfs pull"),
    ("a Zeiss CZI file", ((0, b"ZISRAWFILE"),), (".czi",), _FIJI),
    ("a Leica LIF file", (), (".lif",), _FIJI),
    ("a Nikon ND2 file", ((0, b"\xda\xce\xbe\x0a"),), (".nd2",), _FIJI),
    ("a Gatan DigitalMicrograph file", (), (".dm3", ".dm4"), _FIJI),
    ("a FITS file", ((0, b"SIMPLE  ="),), (".fits",), _FIJI),
    ("a JPEG 2000 image", ((4, b"jP  \r\n"), (0, b"\xff\x4f\xff\x51")), (".jp2",), _FIJI),
    ("a GIF image", ((0, b"GIF87a"), (0, b"GIF89a")), (".gif",), _FIJI),
    ("a WebP image", ((8, b"WEBPVP8"),), (".webp",), "Save it as PNG or TIFF"),
    ("a video", ((8, b"AVI LIST"), (4, b"ftyp")), (".avi", ".mp4"), "Give the scan's own slices"),
    ("a Scanco file", ((0, b"CTDATA-HEADER"), (0, b"AIMDATA_V")), (".isq", ".aim"), _SCANNER),
    ("a Fraunhofer REK volume", (), (".rek",), _SCANNER),
    ("a North Star Imaging volume", (), (".nsihdr", ".nsidat"), _SCANNER),
    ("a Phoenix record of projections", (), (".pca",), "Give the .pcr or .vol file"),
    (
        "a VGStudio project",
        (),
        (".vgl",),
        "Give its .vol file, or export the volume as raw or TIFF",
    ),
    ("a Dragonfly file", (), (".orsobject", ".orssession"), "Export the image as TIFF"),
    ("an Avizo project", (), (".hx",), "Give the .am file in the folder beside it"),
    ("a GeoDict structure", (), (".gdt", ".grw"), "Export it as raw or TIFF"),
    (
        "a classic NetCDF file",
        ((0, b"CDF\x01"), (0, b"CDF\x02"), (0, b"CDF\x05")),
        (),
        "Convert it with `nccopy -k netCDF-4`, or pass the array from xarray.open_dataset",
    ),
    ("a MATLAB 4 file, or a damaged one", (), (".mat",), "Save it again with save -v7"),
    ("a Python pickle", (), (".pkl", ".pickle", ".pt"), "Save the array with numpy.save"),
    ("a mesh", (), (".stl", ".ply", ".obj"), _VOXELS),
    ("a PDF document", ((0, b"%PDF-"),), (), _VOXELS),
)
UNREAD_SUFFIXES = tuple(suffix for _, _, suffixes, _ in _UNREAD for suffix in suffixes)


def _refuse_if_known(location: Location, head: bytes) -> None:
    # A suffix first: a VGStudio project, for one, is compressed with gzip.
    named = [row for row in _UNREAD if location.leaf.lower().endswith(row[2])]
    shown = [row for row in _UNREAD if any(head.startswith(sign, at) for at, sign in row[1])]
    is_pointer = head.startswith(b"version ")  # which has the name of what it stands for
    for what, _, _, way_out in shown + named if is_pointer else named + shown:
        raise InputError(f"{location.name} is {what}, which is not read. {way_out}.")
