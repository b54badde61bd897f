"""Which scan a path means: a file, a store, a pattern, or one of the things in a folder."""

import contextlib
import errno
import glob
import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import NamedTuple

from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.folders.series import (
    common_start,
    group_series,
    open_series,
    pattern_for,
    projection_log,
    read_logs,
)
from dask_surfcorr._io.formats.dicom import open_dicom_series
from dask_surfcorr._io.formats.header import stem
from dask_surfcorr._io.formats.raw_names import shapes_in_name
from dask_surfcorr._io.formats.registry import (
    DICOM,
    HDF5,
    RAW_SUFFIXES,
    UNREAD_SUFFIXES,
    format_named,
    open_file,
)
from dask_surfcorr._io.formats.scanners import ScannerLog, SkyScanLog
from dask_surfcorr._io.formats.zarr_group import ZARR_METADATA, open_zarr, read_node
from dask_surfcorr._io.storage.archive import ZipLocation
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import Choices, StoredArray, choose_dataset
from dask_surfcorr._io.view import StoredVolume
from dask_surfcorr._io.volume import Remark
from dask_surfcorr.errors import InputError

_WEB_PAGE = re.compile(
    rb"\s*<(!doctype|html|\?xml(?!.*(VTKFile|<OME|SpimData|OME-XML)))", re.IGNORECASE | re.DOTALL
)
_WILDCARD = re.compile(r"[*?[]")
FEWEST_SLICES = 8  # fewer numbered images beside a volume may well be its previews
_MOST_LOOKED_INTO = 100
_SCANNER_HEADERS = (".vgi", ".pcr", ".vol.info", ".raw.info", ".xtekct")
_DETACHED_HEADERS = (".mhd", ".nhdr", ".hdr")
_PACKED_OR_UNREAD = (".zip", ".npz", ".gz", ".nc", *UNREAD_SUFFIXES)
_NO_SCAN = re.compile(
    r"(\.(txt|log|(?<!vol\.)(?<!raw\.)info|md|pdf|docx?|xlsx?|pptx?|csv|xml|json|ya?ml|ini|cfg|conf"
    r"|db|html?|py|ipynb|m|sh|svg|avi|mp4|gif|stl|ply|pca|pcj|pcp|ang|vgl|hx)|^dicomdir"
    r"|histogram(_\d+)?\.hdf5)$",  # nabu's
    re.IGNORECASE,
)
# Names that say that the numbered images beside them are projections.
_RECONSTRUCTION = re.compile(r"\.(vol|txm)$|(?<![a-z])rec(on[a-z]*)?(?![a-z])[^.]*$", re.IGNORECASE)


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
    return _open_scan(folder, names, choices, pattern)


class Contents(NamedTuple):
    series: list[list[str]]  # numbered images, longest first
    dicom: list[str]  # several DICOM files
    volumes: list[str]  # files that hold or describe a volume
    pictures: list[str]  # lone 2D images
    unknown: list[str]  # folders, and files in no known format, that may be a scan
    headers: list[str]  # scanners' headers, which their raw file stands for


def _sort_contents(
    folder: Location, names: Sequence[str], is_raw: bool, by_pattern: bool
) -> Contents:
    """With `is_raw` the user gave a shape, and with `by_pattern` chose the names."""
    if not by_pattern:
        names = [name for name in names if not _NO_SCAN.search(name)]
    headers = _ending_in(names, _SCANNER_HEADERS)
    dicom = [] if is_raw else _dicom_files(folder, _without(names, headers))
    names = _without(names, headers + dicom)
    images = _possible_slices(names, is_raw, by_pattern)
    series = [group for group in group_series(images) if folder.join(group[0]).size() is not None]
    names = _without(names, [name for group in series for name in group])
    lone = [name for name in names if (kind := format_named(name)) and kind.slices]
    pictures = _without(lone, [n for n in lone[:_MOST_LOOKED_INTO] if _is_volume(folder.join(n))])
    names = _without(names, pictures)

    # A file that is no larger than one image is no scan beside it.
    shown = [group[0] for group in series] + pictures[:_MOST_LOOKED_INTO] + dicom[:1]
    least = min((folder.join(name).size() or 0 for name in shown), default=0)
    volumes = [name for name in names if format_named(name) or name.lower().endswith(".zarr")]
    raw = [n for n in _ending_in(names, RAW_SUFFIXES) if (folder.join(n).size() or 0) > least // 8]
    rest = _without(names, volumes + _ending_in(names, RAW_SUFFIXES))[:_MOST_LOOKED_INTO]
    if is_raw and raw:
        volumes, rest = raw, []
    elif not _ending_in(volumes, _DETACHED_HEADERS):
        volumes += raw
    unknown = [n for n in rest if _may_be_scan(folder.join(n), least, volumes, bool(series))]
    if len(dicom) == 1:
        volumes, dicom = volumes + dicom, []
    return Contents(series, dicom, volumes, pictures, unknown, headers)


def _without(names: Sequence[str], unwanted: Sequence[str]) -> list[str]:
    dropped = set(unwanted)
    return [name for name in names if name not in dropped]


def _ending_in(names: Sequence[str], suffixes: tuple[str, ...]) -> list[str]:
    return [name for name in names if name.lower().endswith(suffixes)]


def _possible_slices(names: list[str], is_raw: bool, by_pattern: bool) -> list[str]:
    raw = _ending_in(names, RAW_SUFFIXES)
    if by_pattern:
        return names
    if is_raw:
        return raw or [name for name in names if not format_named(name)] or names
    named = [name for name in raw if any(len(shape) == 2 for shape in shapes_in_name(name))]
    return named + [name for name in names if (kind := format_named(name)) and kind.slices]


def _dicom_files(folder: Location, names: list[str]) -> list[str]:
    """They often have no suffix, or a number in its place."""
    named = [name for name in names if DICOM.names(name)]
    bare = [n for n in _without(names, named) if not format_named(n)]
    bare = _without(bare, _ending_in(bare, RAW_SUFFIXES))

    def shows(name: str) -> bool:
        file = folder.join(name)
        return bool(file.size()) and DICOM.shows_in(file.read(0, 132))

    if not any(map(shows, bare[:: len(bare) // 8 + 1])):
        return named
    found = set(filter(shows, bare))
    # One that is named like them but does not show is damaged, and must not be passed over.
    alike = [name for group in group_series(bare) if found & set(group) for name in group]
    return named + sorted(found.union(alike))


def _is_volume(file: Location) -> bool:
    """A file that cannot be opened counts as one, so that a preview does not take its place."""
    if file.leaf.lower().endswith((".png", ".jpg", ".jpeg", ".bmp")):
        return False
    with contextlib.suppress(InputError), reading(file.name):
        return StoredVolume(open_file(file, Choices())).ndim == 3
    return True


def _may_be_scan(entry: Location, least: int, volumes: list[str], has_series: bool) -> bool:
    if (size := entry.size()) is not None:
        if has_series:
            return size > least * FEWEST_SLICES
        return not volumes and (size > least or entry.leaf.lower().endswith(_PACKED_OR_UNREAD))
    try:
        inside = entry.entries()
    except PermissionError:
        return False
    if not volumes and not has_series:
        return bool(inside)
    # The parts of an HDF5 file lie in a folder of its name.
    if any(HDF5.names(name) and entry.leaf.startswith(stem(entry.join(name))) for name in volumes):
        return False
    whole = [name for name in inside if (kind := format_named(name)) and not kind.slices]
    whole += _ending_in(inside, RAW_SUFFIXES + ZARR_METADATA)
    return bool(whole) or any(len(group) >= FEWEST_SLICES for group in group_series(inside))


def _open_scan(
    folder: Location, names: list[str], choices: Choices, pattern: str | None
) -> StoredArray:
    is_raw, by_pattern = choices.shape is not None, pattern not in (None, "*")
    found = _sort_contents(folder, names, is_raw, by_pattern)
    logs = read_logs(folder) if found.series else []
    # A wildcard also matches letters, so the pattern that we give for a series may match others.
    series = [s for s in found.series if pattern_for(s) == pattern] or found.series
    shown_by = [None if is_raw else projection_log(folder, group, logs) for group in series]
    if by_pattern and len(series) == 1 and shown_by[0]:
        note = f"By {shown_by[0]}, these images are projections. Give the reconstructed slices."
        return open_series(folder, series[0], choices, ()).noting(note)
    refusal = None
    if any(shown_by):
        group, log = next(pair for pair in zip(series, shown_by, strict=True) if pair[1])
        refusal = InputError(
            f"{folder.name} holds projections, as {log} shows, and no reconstruction. Give the "
            "reconstructed volume, or its folder. If these images are slices after all, give "
            f"their pattern, in quotes, as in '{folder.name}/{pattern_for(group)}'."
        )
        # Short series beside projections are their dark and flat images, or previews.
        pairs = zip(series, shown_by, strict=True)
        series = [group for group, log in pairs if not log and len(group) >= FEWEST_SLICES]
    if series or found.dicom:
        array = _open_slices(folder, found, series, logs, choices)
    else:
        array = _open_entry(folder, found, names, refusal, choices)
    if not refusal:
        return array
    if sum(length > 1 for length in array.shape) < 3:  # a trial slice, or a shading image
        raise refusal
    return array.noting(Remark(f"The folder's projections are left out, and {array.name} is read."))


def _open_slices(
    folder: Location,
    found: Contents,
    series: list[list[str]],
    logs: list[ScannerLog],
    choices: Choices,
) -> StoredArray:
    is_dicom = len(found.dicom) >= max(map(len, series), default=0)
    is_logged = not is_dicom and any(log.lists_as_slices(series[0]) for log in logs)
    rivals = [group for group in series[1:] if not is_logged or len(group) >= FEWEST_SLICES]
    if rivals and not is_dicom:
        listed = ", ".join(f"{pattern_for(group)} ({len(group)} files)" for group in series[:8])
        raise InputError(
            f"{folder.name} holds several series of slices: {listed}. Give the pattern of one, "
            f"in quotes, as in '{folder.name}/{pattern_for(series[0])}'."
        )
    chosen = found.dicom if is_dicom else series[0]
    others = found.volumes + found.unknown
    pattern = _dicom_pattern(chosen) if is_dicom else pattern_for(chosen)
    are_previews = len(chosen) < FEWEST_SLICES and bool(others)
    if not (is_logged or is_dicom) and (are_previews or any(map(_RECONSTRUCTION.search, others))):
        candidates = {pattern: f"{len(chosen)} numbered images"} | dict.fromkeys(others, "")
        choose_dataset(folder.name, candidates, None)
    if is_dicom:
        others += map(pattern_for, series)
    elif found.dicom:
        others.append(_dicom_pattern(found.dicom))
    notes: tuple[str, ...] = ()
    if strays := found.pictures + [name for group in series[1:] * is_logged for name in group]:
        note = f"These images are not named like the slices, and are left out: {_some(strays)}."
        notes += (Remark(note) if is_logged or is_dicom else note,)
    if others:
        notes += (
            f"{pattern} is read, but the folder also holds {_some(others)}. If that is the scan, "
            "give it instead.",
        )
    if is_dicom:
        return open_dicom_series(folder, chosen, choices).noting(*notes)
    return open_series(folder, chosen, choices, logs).noting(*notes)


def _open_entry(
    folder: Location,
    found: Contents,
    names: list[str],
    refusal: InputError | None,
    choices: Choices,
) -> StoredArray:
    scans = found.volumes + found.unknown
    if refusal:
        scans = [name for name in scans if _RECONSTRUCTION.search(name)] or scans
        if not scans:
            raise refusal
    elif not found.volumes:
        # A header without its data, or a lone file, is opened for the error that it gives.
        scans += found.pictures + (found.headers[:1] if found.pictures or not scans else [])
        scans = scans or (names if len(names) == 1 else [])
    if not scans:
        raise InputError(
            f"{folder.name} holds no slices or volume in a known format, and no Zarr metadata. "
            "Give the scan's own file or folder, or for raw slices their shape and dtype."
        )
    chosen = choose_dataset(folder.name, dict.fromkeys(scans, ""), None)
    previews = [name for name in found.pictures if name != chosen]
    note = Remark(f"{chosen} is read. These images beside it are left out: {_some(previews)}.")
    array = open_location(folder.join(chosen), choices)
    return array.noting(note) if previews else array


def _dicom_pattern(names: list[str]) -> str:
    start = common_start(names)
    end = common_start([name[len(start) :][::-1] for name in names])[::-1]
    return f"{glob.escape(start)}*{glob.escape(end)}"


def _some(names: list[str]) -> str:
    return ", ".join(sorted(names)[:5]) + ", ..." * (len(names) > 5)
