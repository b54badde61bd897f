"""Sorts what a folder holds into series of slices, volumes, pictures and the rest."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.formats.raw_names import shapes_in_name
from dask_surfcorr._io.formats.registry import DICOM, HDF5, RAW_SUFFIXES, format_named
from dask_surfcorr._io.formats.sidecar import stem
from dask_surfcorr._io.formats.single_file import open_file
from dask_surfcorr._io.formats.slice_names import group_series
from dask_surfcorr._io.formats.unread import UNREAD_SUFFIXES
from dask_surfcorr._io.formats.zarr_group import ZARR_METADATA
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.stored import Choices
from dask_surfcorr._io.view import StoredVolume
from dask_surfcorr.errors import InputError

FEWEST_SLICES = 8  # fewer numbered images beside a volume may well be its previews
_MOST_LOOKED_INTO = 100
_SCANNER_HEADERS = (".vgi", ".pcr", ".vol.info", ".raw.info", ".xtekct")
_DETACHED_HEADERS = (".mhd", ".nhdr", ".hdr")
_PACKED_OR_UNREAD = (".zip", ".npz", ".gz", ".nc", *UNREAD_SUFFIXES)
_NO_SCAN = re.compile(
    r"(\.(txt|log|(?<!vol\.)(?<!raw\.)info|md|pdf|docx?|xlsx?|pptx?|csv|xml|json|ya?ml|ini|cfg|conf|db|html?|py|ipynb|m|sh"
    r"|svg|avi|mp4|gif|stl|ply|pca|pcj|pcp|ang|vgl|hx)|^dicomdir)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Survey:
    series: list[list[str]]  # numbered images, longest first
    dicom: list[str]  # several DICOM files
    volumes: list[str]  # files that hold or describe a volume
    pictures: list[str]  # lone 2D images
    unknown: list[str]  # folders, and files in no known format, that may be a scan
    headers: list[str]  # scanners' headers, which their raw file stands for


def survey(folder: Location, names: Sequence[str], is_raw: bool, by_pattern: bool) -> Survey:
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
    return Survey(series, dicom, volumes, pictures, unknown, headers)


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
