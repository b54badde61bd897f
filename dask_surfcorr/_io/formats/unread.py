"""Formats that are known but not read, and the way out of each."""

from dask_surfcorr._io.storage.location import Location
from dask_surfcorr.errors import InputError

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


def refuse_if_known(location: Location, head: bytes) -> None:
    # A suffix first: a VGStudio project, for one, is compressed with gzip.
    named = [row for row in _UNREAD if location.leaf.lower().endswith(row[2])]
    shown = [row for row in _UNREAD if any(head.startswith(sign, at) for at, sign in row[1])]
    is_pointer = head.startswith(b"version ")  # which has the name of what it stands for
    for what, _, _, way_out in shown + named if is_pointer else named + shown:
        raise InputError(f"{location.name} is {what}, which is not read. {way_out}.")
