"""Which of the things in a folder is the scan. Where that is in doubt, the user is asked."""

import glob
import re
from collections.abc import Sequence
from typing import NamedTuple

from dask_surfcorr._io.formats.scanner_log import ScannerLog
from dask_surfcorr._io.formats.series import projection_log, read_logs
from dask_surfcorr._io.formats.slice_names import common_start, pattern_for
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.stored import choose_dataset
from dask_surfcorr._io.survey import FEWEST_SLICES, Survey, survey
from dask_surfcorr._io.volume import Remark
from dask_surfcorr.errors import InputError

# Names that say that the numbered images beside them are projections.
_RECONSTRUCTION = re.compile(r"\.(vol|txm)$|(?<![a-z])rec(on[a-z]*)?(?![a-z])[^.]*$", re.IGNORECASE)


class Scan(NamedTuple):
    names: list[str]  # of one file or folder, or of a series
    notes: tuple[str, ...] = ()
    is_dicom: bool = False
    logs: Sequence[ScannerLog] = ()
    beside_projections: InputError | None = None  # the refusal, should this be no volume


def choose_scan(folder: Location, names: list[str], is_raw: bool, pattern: str | None) -> Scan:
    found = survey(folder, names, is_raw, pattern not in (None, "*"))
    logs = read_logs(folder) if found.series else []
    # A wildcard also matches letters, so the pattern that we give for a series may match others.
    series = [s for s in found.series if pattern_for(s) == pattern] or found.series
    shown_by = [None if is_raw else projection_log(folder, group, logs) for group in series]
    if pattern not in (None, "*") and len(series) == 1 and shown_by[0]:
        note = f"By {shown_by[0]}, these images are projections. Give the reconstructed slices."
        return Scan(series[0], (note,))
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
        scan = _choose_series(folder, found, series, logs)
    else:
        scan = _choose_entry(folder, found, names, refusal)
    return scan._replace(beside_projections=refusal)


def _choose_series(
    folder: Location, found: Survey, series: list[list[str]], logs: list[ScannerLog]
) -> Scan:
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
    return Scan(chosen, notes, is_dicom, logs)


def _choose_entry(
    folder: Location, found: Survey, names: list[str], refusal: InputError | None
) -> Scan:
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
    return Scan([chosen], (note,) if previews else ())


def _dicom_pattern(names: list[str]) -> str:
    start = common_start(names)
    end = common_start([name[len(start) :][::-1] for name in names])[::-1]
    return f"{glob.escape(start)}*{glob.escape(end)}"


def _some(names: list[str]) -> str:
    return ", ".join(sorted(names)[:5]) + ", ..." * (len(names) > 5)
