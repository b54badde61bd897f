"""Every format of file that is read. A reader loads its library only when it opens a file."""

import re
from collections.abc import Callable
from typing import NamedTuple

from dask_surfcorr._io.formats.amira import open_amira
from dask_surfcorr._io.formats.dicom import DICOM_SUFFIXES, is_dicom, open_dicom
from dask_surfcorr._io.formats.edf import is_edf, open_edf
from dask_surfcorr._io.formats.esrf import NABU_SUFFIX, AcquisitionLog, NabuLog, open_vol_info
from dask_surfcorr._io.formats.matlab import is_matlab, open_matlab
from dask_surfcorr._io.formats.metaimage import open_metaimage
from dask_surfcorr._io.formats.mrc import is_mrc, open_mrc
from dask_surfcorr._io.formats.nifti import is_analyze, is_nifti, open_nifti
from dask_surfcorr._io.formats.nikon import NikonLog, open_xtekct
from dask_surfcorr._io.formats.nrrd import open_nrrd
from dask_surfcorr._io.formats.ole import OLE_MAGIC
from dask_surfcorr._io.formats.phoenix import PhoenixLog, open_pcr
from dask_surfcorr._io.formats.raw import open_npy
from dask_surfcorr._io.formats.scanner_log import ScannerLog
from dask_surfcorr._io.formats.skyscan import SkyScanLog
from dask_surfcorr._io.formats.vgi import open_vgi
from dask_surfcorr._io.formats.vtk_legacy import open_legacy_vtk
from dask_surfcorr._io.formats.vtk_xml import open_vti
from dask_surfcorr._io.formats.zeiss import open_txm
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.stored import Choices, StoredArray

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
