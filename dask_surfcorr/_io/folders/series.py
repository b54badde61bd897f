"""Opens numbered files as one scan: their order, and what the scanner's log says of them."""

import contextlib
import glob
import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cache, partial

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.formats.raw_names import with_named_layout
from dask_surfcorr._io.formats.registry import TIFF, format_named, open_file
from dask_surfcorr._io.formats.scanners import LOGS, NumberedImages, ScannerLog
from dask_surfcorr._io.formats.stacks import Parts, SliceStack
from dask_surfcorr._io.spacing import disagreement
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import TIME, Choices, StoredArray
from dask_surfcorr._io.view import StoredVolume
from dask_surfcorr._io.volume import SpacingNote
from dask_surfcorr.errors import InputError

_CHANNEL_WORDS, _TIME_WORDS = ("c", "ch", "chan", "channel"), ("t", "tp", "time", "timepoint")
_MOST_CHANNELS, _MOST_LOGS = 4, 20
_NUMBER = re.compile(r"[0-9]+")
_FEWEST_TO_SHOW_A_STEP = 5


def read_logs(folder: Location) -> list[ScannerLog]:
    names = [name for name in folder.entries() if not name.startswith(".")]
    found = [(kind, n) for end, kind in LOGS.items() for n in names if n.lower().endswith(end)]
    logs = []
    for kind, name in found[:_MOST_LOGS]:
        with contextlib.suppress(PermissionError):
            logs += [kind(folder.join(name))] if folder.join(name).size() else []
    return logs


def projection_log(folder: Location, names: Sequence[str], logs: list[ScannerLog]) -> str | None:
    """The name of the log that shows these files to be projections, if one does."""

    @cache
    def shape() -> Shape:
        with reading(folder.join(names[0]).name):
            return (len(names), *StoredVolume(open_slice(folder.join(names[0]), Choices())).shape)

    slices = NumberedImages(names, shape)
    doubters = [log for log in logs if log.lists_as_projections(slices)]
    # A log of the projections does not know that their reconstruction has the same names.
    if doubters and not any(log.spacing(slices) for log in logs if log not in doubters):
        return doubters[0].fields.location.leaf
    return None


def open_series(
    folder: Location, names: Sequence[str], choices: Choices, logs: Sequence[ScannerLog]
) -> StoredArray:
    xml, notes = "", tuple[str, ...]()
    if choices.shape is None and TIFF.names(names[0]):
        from dask_surfcorr._io.formats import tiff_metadata

        xml, notes = tiff_metadata.metadata_of_slice(folder.join(names[0]))
        if xml and set(names) <= set(tiff_metadata.file_names(xml)):
            return TIFF.open(folder.join(names[0]), choices)  # its metadata joins the files
    names, step = in_order(names, folder.name)
    if counted_word(names) in _CHANNEL_WORDS and len(names) <= _MOST_CHANNELS:
        raise _not_one_scan(folder, names, "channels")
    if choices.shape is None and not format_named(names[0]):
        # Once for all, since a slice of air shows nothing of its layout.
        choices, notes = with_named_layout(folder.join(names[len(names) // 2]), choices)
    choices.allow(folder.name, *(("shape", "dtype", "offset") if choices.shape is not None else ()))
    array = _open_parts(folder, names, choices.channel) if choices.shape is None else None
    if array is None:
        array = SliceStack(folder, names, partial(open_slice, choices=choices), choices.channel)
        if xml:
            array.spacing = tiff_metadata.ome_spacing(xml, 0)
    array.notes += notes
    _add_from_logs(array, NumberedImages(names, lambda: array.shape, step), logs)
    if step > 1 and isinstance(array, SliceStack):
        note = f"The slices are numbered in steps of {step}. Check the voxel size along axis 0."
        array.notes += (SpacingNote(note),)
    return array


def _add_from_logs(array: StoredArray, slices: NumberedImages, logs: Sequence[ScannerLog]) -> None:
    """The first log's voxel size goes before that of others, and of the slices."""
    stated = []
    for log in logs:
        try:
            array.notes += log.notes(slices)
            if not log.lists_as_projections(slices) and (spacing := log.spacing(slices)):
                stated.append((spacing, log.fields.location))
        except InputError as error:  # the slices are sound without it
            array.notes += (SpacingNote(f"A log's voxel size is not used. {error}"),)
    if stated:
        (used, file), *others = stated
        if any(length and length[1] for length in array.spacing or ()):
            array.notes += disagreement(used, array.spacing, "the first slice")
        for spacing, other in others:
            array.notes += disagreement(used, spacing, other.leaf)
        array.spacing, array.files = used, (*array.files, file)


def open_slice(file: Location, choices: Choices) -> StoredArray:
    if choices.shape is None and TIFF.names(file.leaf):
        from dask_surfcorr._io.formats.tiff import open_tiff_slice

        return open_tiff_slice(file)
    if choices.shape is None and file.leaf.lower().endswith((".png", ".bmp")):
        from dask_surfcorr._io.formats.picture import Picture

        return Picture(file, choices, in_series=True)
    return open_file(file, choices)


def _open_parts(folder: Location, names: list[str], channel: int | None) -> StoredArray | None:
    """Numbered TIFF stacks, one after another; None if the files are something else."""
    if not TIFF.names(names[0]) or ".ome." in names[0].lower():
        return None

    def open_part(name: str) -> StoredArray:
        with reading(folder.join(name).name):
            stored = TIFF.open(folder.join(name), Choices())
        if TIME in (stored.axes or "") and not stored.slices_unless_chosen:
            raise InputError(f"{stored.name} has several time points. Open that file alone.")
        return stored

    with contextlib.suppress(InputError), reading(folder.name):
        open_slice(folder.join(names[0]), Choices())
        return None
    if StoredVolume(open_part(names[0]), channel=channel).ndim == 2:
        return None
    if counted_word(names) in _CHANNEL_WORDS + _TIME_WORDS:
        raise _not_one_scan(folder, names, "channels or time points")
    return Parts(folder.name, [open_part(name) for name in names], channel).noting(
        f"The {len(names)} stacks from {names[0]} to {names[-1]} are joined along axis 0. "
        "If they are separate scans, or overlap, open one file alone."
    )


def _not_one_scan(folder: Location, names: list[str], what: str) -> InputError:
    return InputError(
        f"By their names, {names[0]} to {names[-1]} are {what}, not slices. Open one file alone, "
        f"as in '{folder.join(names[0]).name}'."
    )


def group_series(names: Sequence[str]) -> list[list[str]]:
    """The groups of names that differ only in their numbers, longest first."""
    groups = defaultdict(list)
    for name in names:
        plain = re.sub(r"\.tiff$", ".tif", re.sub(r"\.jpeg$", ".jpg", name.lower()))
        groups[tuple(re.split(r" *[0-9]+ *", plain))].append(name)
    series = [group for key, group in groups.items() if len(group) > 1 and len(key) > 1]
    return sorted(series, key=len, reverse=True)


def pattern_for(series: Sequence[str]) -> str:
    """A pattern that matches these names, and as few others as it can."""
    pattern = ""
    parts = zip(*(re.split("([0-9]+)", name) for name in series), strict=True)
    for at, spellings in enumerate(parts):
        if len(lower := {spelling.lower() for spelling in spellings}) == 1:
            pattern += glob.escape(spellings[0])
        elif at % 2:
            pattern += "[0-9]*"
        else:
            pattern += glob.escape(common_start(lower)) + "*"
    return pattern


def common_start(names: Collection[str]) -> str:
    pairs = zip(min(names), max(names), strict=False)
    return "".join(a for a, _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))


def counted_word(series: Sequence[str]) -> str:
    """The letters before the first number that varies, such as 'ch' or 'slice'."""
    before = common_start([name.lower() for name in series])
    return re.split("[^a-z]", before.rstrip("0123456789").rstrip("_- "))[-1]


def in_order(names: Sequence[str], folder: str) -> tuple[list[str], int]:
    """The names of a series, and the step between their numbers."""
    rows = sorted((tuple(map(int, _NUMBER.findall(name))), name) for name in names)
    columns = zip(*(numbers for numbers, _ in rows), strict=True)
    varying = [column for column in columns if len(set(column)) > 1]
    ordered = [name for _, name in rows]
    # The first number that varies must tell the slices apart. Others may be positions or times.
    numbers = varying[0] if varying else (0,) * len(rows)
    steps = [b - a for a, b in itertools.pairwise(numbers)]
    if 0 in steps:
        at = steps.index(0)
        raise InputError(
            f"The order of the slices in {folder} is unclear: see {ordered[at]}, "
            f"{ordered[at + 1]} and {ordered[-1]}. {_way_out(ordered, varying, folder)}."
        )
    step = min(steps) if len(names) >= _FEWEST_TO_SHOW_A_STEP else 1
    for at, gap in enumerate(steps):
        if gap != step:
            raise InputError(
                f"Slice {numbers[at] + step} is missing from {folder}: {ordered[at]} is followed "
                f"by {ordered[at + 1]}. Restore it, or give a pattern for one unbroken run."
            )
    return ordered, step


def _way_out(ordered: list[str], varying: list[tuple[int, ...]], folder: str) -> str:
    """Of several numbers that vary, the one with the most values counts the slices."""
    rows = list(zip(*varying, strict=True))
    if len(set(rows)) < len(ordered):
        return "Move the files whose numbers repeat to another folder"
    counter = max(range(len(varying)), key=lambda column: len(set(varying[column])))
    others = [row[:counter] + row[counter + 1 :] for row in rows]
    one = [name for name, rest in zip(ordered, others, strict=True) if rest == others[0]]
    return f"Give a pattern that matches one series, in quotes, as in '{folder}/{pattern_for(one)}'"
