"""Tells the format of a file or folder, by its content before its name."""

import re
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial

from dask_surfcorr._io.formats.raw import open_npy, open_raw
from dask_surfcorr._io.formats.slice_names import find_series
from dask_surfcorr._io.formats.slice_stack import SliceStack
from dask_surfcorr._io.formats.zarr_group import ZARR_METADATA, open_zarr, read_node
from dask_surfcorr._io.location import Location
from dask_surfcorr._io.stored import Choices, StoredArray, choose_dataset
from dask_surfcorr.errors import InputError

_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_META_IMAGE_KEY = re.compile(rb"^\s*(ObjectType|NDims|DimSize)\s*=", re.MULTILINE)
_WEB_PAGE = re.compile(rb"\s*<(!doctype|html|\?xml)", re.IGNORECASE)
_SLICE_SUFFIXES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp", ".npy")
_RAW_SUFFIXES = (".raw", ".bin", ".dat", ".vol", ".img")
_VOLUME_SUFFIXES = (
    ".mhd",
    ".mha",
    ".nhdr",
    ".nrrd",
    ".h5",
    ".hdf5",
    ".hdf",
    ".nxs",
    ".nx",
    ".zarr",
)
_HEAD_BYTES = 4104  # HDF5 may start after a user block, as in MATLAB's files


def open_location(location: Location, choices: Choices, channel: int | None) -> StoredArray:
    if location.leaf in (*ZARR_METADATA, ".zattrs"):
        location = location.join("..")
    refusal = None
    try:
        is_file = location.size() is not None
    except PermissionError as error:  # how many servers answer a request for a folder
        is_file, refusal = False, error
    # Other servers answer it with a web page.
    if is_file and not (location.remote and _WEB_PAGE.match(location.read(0, 64))):
        return _open_file(location, choices, channel)
    if node := read_node(location):
        return open_zarr(node, choices)
    if refusal:
        raise refusal
    if is_file:
        raise InputError(f"{location.name} is a web page. Give the URL of a file or a Zarr store.")
    if names := location.entries():
        return _open_folder(location, names, choices, channel)
    return _open_absent(location, choices, channel)


def _open_file(location: Location, choices: Choices, channel: int | None) -> StoredArray:
    head = location.read(0, _HEAD_BYTES)
    if not head:
        raise InputError(f"{location.name} is empty. Copy or write it again.")
    if head.startswith(b"PK\x03\x04"):
        from dask_surfcorr._io.archive import ZipLocation

        return open_location(ZipLocation(location, ""), choices, channel)
    if choices.shape is not None and choices.offset is not None:
        return open_raw(location, choices)  # the header is skipped on purpose, whatever it is
    if head.startswith(_TIFF_MAGIC):
        from dask_surfcorr._io.formats.tiff import open_tiff

        return open_tiff(location, choices)
    if head.startswith(b"\x93NUMPY"):
        return open_npy(location, choices)
    if any(head.startswith(_HDF5_MAGIC, at) for at in (0, 512, 1024, 2048, 4096)):
        from dask_surfcorr._io.formats.hdf5 import open_hdf5

        return open_hdf5(location, choices)
    if choices.shape is not None:
        return open_raw(location, choices)  # the signatures below are short enough to be voxels
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n")  # past any byte-order mark
    if text.startswith(b"NRRD"):
        from dask_surfcorr._io.formats.nrrd import open_nrrd

        return open_nrrd(location, choices)
    if _META_IMAGE_KEY.search(text):
        from dask_surfcorr._io.formats.metaimage import open_metaimage

        return open_metaimage(location, choices)
    if head.startswith((b"\x89PNG", b"\xff\xd8\xff", b"BM")):
        from dask_surfcorr._io.formats.picture import Picture

        choices.allow(location.name)
        return Picture(location)
    if head.startswith(b"\x1f\x8b\x08"):
        raise InputError(f"{location.name} is compressed with gzip. Unpack it first.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{location.name} is a Git LFS pointer. Fetch the data: git lfs pull.")
    return open_raw(location, choices)


def _open_absent(location: Location, choices: Choices, channel: int | None) -> StoredArray:
    """A pattern, or a path that goes on inside a zip."""
    folder, inside = location.join(".."), location.leaf
    while ".zip" in folder.name.lower() and folder.size() is None and not folder.entries():
        if folder.join("..").name == folder.name:
            break
        folder, inside = folder.join(".."), f"{folder.leaf}/{inside}"
    if folder.leaf.lower().endswith(".zip") and folder.size() is not None:
        from dask_surfcorr._io.archive import ZipLocation

        return open_location(ZipLocation(folder, inside), choices, channel)
    if not re.search(r"[*?[]", location.leaf):
        raise InputError(f"{location.name} does not exist, or is an empty folder. Check the path.")
    pattern, folder = location.leaf.lower(), location.join("..")
    if names := [name for name in folder.entries() if fnmatchcase(name.lower(), pattern)]:
        return _open_folder(folder, names, choices, channel)
    raise InputError(
        f"No file matches {location.name}. Check the path. Wildcards count only in its last part, "
        "and a web server cannot be searched."
    )


def _open_folder(
    folder: Location, names: list[str], choices: Choices, channel: int | None
) -> StoredArray:
    names = [name for name in names if not name.startswith(".") and name != "__MACOSX"]
    if choices.dataset and choices.dataset.strip("/").split("/")[0] in names:
        inner = folder.join(choices.dataset.strip("/"))
        return open_location(inner, replace(choices, dataset=None), channel)
    is_raw = choices.shape is not None
    images = _ending_in(names, _RAW_SUFFIXES if is_raw else _SLICE_SUFFIXES)
    series, notes = find_series(images, folder.name)
    if series:
        choices.allow(folder.name, *(("shape", "dtype", "offset") if is_raw else ()))
        stack = SliceStack(folder, series, partial(_open_slice, choices=choices), channel)
        stack.notes += notes
        return stack
    scans = images + _ending_in(names, _VOLUME_SUFFIXES)
    # A lone picture beside a folder is more likely its preview than the scan.
    if not _ending_in(scans, _VOLUME_SUFFIXES):
        scans += [name for name in names[:100] if folder.join(name).entries()]
    scans = scans or (names if len(names) == 1 else _ending_in(names, _RAW_SUFFIXES))
    if not scans:
        raise InputError(
            f"{folder.name} holds no slices in TIFF, PNG, JPEG or BMP, and no Zarr metadata. "
            "Give the scan's own file or folder."
        )
    chosen = choose_dataset(folder.name, dict.fromkeys(scans, ""), None)
    return open_location(folder.join(chosen), choices, channel)


def _ending_in(names: list[str], suffixes: tuple[str, ...]) -> list[str]:
    return [name for name in names if name.lower().endswith(suffixes)]


def _open_slice(file: Location, choices: Choices) -> StoredArray:
    if file.leaf.lower().endswith((".tif", ".tiff")):
        from dask_surfcorr._io.formats.tiff import open_tiff_slice

        return open_tiff_slice(file)
    if file.leaf.lower().endswith((".png", ".bmp")):
        from dask_surfcorr._io.formats.picture import Picture

        return Picture(file, in_series=True)
    return _open_file(file, choices, None)
