"""Tells a file, a store, a folder and a pattern apart, and opens each."""

import errno
import re
from dataclasses import replace
from fnmatch import fnmatchcase

from dask_surfcorr._io.folders.choice import choose_scan
from dask_surfcorr._io.folders.series import open_series
from dask_surfcorr._io.formats.dicom import open_dicom_series
from dask_surfcorr._io.formats.registry import open_file
from dask_surfcorr._io.formats.scanners import SkyScanLog
from dask_surfcorr._io.formats.zarr_group import ZARR_METADATA, open_zarr, read_node
from dask_surfcorr._io.storage.archive import ZipLocation
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import Choices, StoredArray
from dask_surfcorr._io.volume import Remark
from dask_surfcorr.errors import InputError

_WEB_PAGE = re.compile(
    rb"\s*<(!doctype|html|\?xml(?!.*(VTKFile|<OME|SpimData|OME-XML)))", re.IGNORECASE | re.DOTALL
)
_WILDCARD = re.compile(r"[*?[]")


def open_location(location: Location, choices: Choices) -> StoredArray:
    if location.leaf in (*ZARR_METADATA, ".zattrs"):
        location = location.join("..")
    refusal = None
    try:
        is_file = location.size() is not None
    except PermissionError as error:  # how many servers answer a request for a folder
        is_file, refusal = False, error
    except OSError as error:
        if error.errno != errno.EINVAL or not _WILDCARD.search(location.leaf):
            raise
        return _open_absent(location, choices)  # Windows allows no such name
    # Other servers answer it with a web page.
    if is_file and not (location.remote and _WEB_PAGE.match(location.read(0, 512))):
        return _open_file(location, choices)
    if node := read_node(location):
        return open_zarr(node, choices)
    if refusal:
        raise refusal
    if is_file:
        raise InputError(f"{location.name} is a web page. Give the URL of a file or a Zarr store.")
    if names := location.entries():
        return _open_folder(location, names, choices)
    return _open_absent(location, choices)


def _open_file(location: Location, choices: Choices) -> StoredArray:
    if location.read(0, 4) == b"PK\x03\x04":
        return open_location(ZipLocation(location, ""), choices)
    if location.leaf.lower().endswith(".log") and choices.shape is None:
        folder = location.join("..")
        names = SkyScanLog(location).slices_among(folder.entries())
        return _open_folder(folder, names, choices, location.leaf)
    return open_file(location, choices)


def _open_absent(location: Location, choices: Choices) -> StoredArray:
    """A pattern, or a path that goes on inside a zip."""
    folder, inside = location.join(".."), location.leaf
    while ".zip" in folder.name.lower() and folder.size() is None and not folder.entries():
        if folder.join("..").name == folder.name:
            break
        folder, inside = folder.join(".."), f"{folder.leaf}/{inside}"
    if folder.leaf.lower().endswith(".zip") and folder.size() is not None:
        return open_location(ZipLocation(folder, inside), choices)
    if not _WILDCARD.search(location.leaf):
        raise InputError(f"{location.name} does not exist, or is an empty folder. Check the path.")
    return _open_pattern(location.join(".."), location.leaf, choices)


def _open_pattern(folder: Location, pattern: str, choices: Choices) -> StoredArray:
    if names := [name for name in folder.entries() if fnmatchcase(name.lower(), pattern.lower())]:
        return _open_folder(folder, names, choices, pattern)
    raise InputError(
        f"No file matches {folder.name}/{pattern}. Check the path. Wildcards count only in its "
        "last part, and a web server cannot be searched."
    )


def _open_folder(
    folder: Location, names: list[str], choices: Choices, pattern: str | None = None
) -> StoredArray:
    names = [name for name in names if not name.startswith(".") and name != "__MACOSX"]
    wanted, inner_choices = (choices.dataset or "").strip("/"), replace(choices, dataset=None)
    if wanted.split("/")[0] in names:
        return open_location(folder.join(wanted), inner_choices)
    if _WILDCARD.search(wanted):
        return _open_pattern(folder, wanted, inner_choices)
    companions = [name for name in names if name.lower().endswith(".companion.ome")]
    if len(companions) == 1 and choices.shape is None:
        return open_file(folder.join(companions[0]), choices)
    scan = choose_scan(folder, names, choices.shape is not None, pattern)
    if scan.is_dicom:
        array = open_dicom_series(folder, scan.names, choices)
    elif len(scan.names) > 1:
        array = open_series(folder, scan.names, choices, scan.logs)
    else:
        array = open_location(folder.join(scan.names[0]), choices)
    if scan.beside_projections:
        if sum(length > 1 for length in array.shape) < 3:  # a trial slice, or a shading image
            raise scan.beside_projections
        array.notes += (
            Remark(f"The folder's projections are left out, and {array.name} is read."),
        )
    array.notes += scan.notes
    return array
