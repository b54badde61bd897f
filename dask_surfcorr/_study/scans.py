"""From what `correlate_many` is given to a list of scans, each with its label. No voxel is read."""

import contextlib
import os
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.checks import whole_number
from dask_surfcorr._core.options import if_remote
from dask_surfcorr._io import open_volume
from dask_surfcorr._io.faults import reading, redact
from dask_surfcorr._io.opening import choices_of, open_stored
from dask_surfcorr._io.spacing import times_of
from dask_surfcorr._io.storage.places import locate
from dask_surfcorr._io.stored import SPACE, TIME, StoredArray
from dask_surfcorr._io.view import StoredVolume
from dask_surfcorr.errors import InputError

Label = str | int | float
MOST_SCANS = 100_000
_WILDCARD = re.compile(r"[*?[]")


class Scan(NamedTuple):
    label: Label
    key: str  # names its checkpoint, whatever it is labelled
    source: Any
    opening: Mapping[str, Any]  # for `open_volume`


class Scans(NamedTuple):
    each: list[Scan]
    dimension: str = "label"  # or "time"
    unit: str | None = None  # of the times
    one_store: bool = False


def scans_of(sources: Any, time: Any, labels: Any, opening: Mapping[str, Any]) -> Scans:
    """`opening` has the other options of `open_volume`."""
    if time is None or isinstance(time, int | np.integer):
        scans = _listed(sources, {**opening, "time": time})
    else:
        scans = _frames(sources, time, opening)
    if not scans.each:
        raise InputError("There is no scan to measure. Give one or more.")
    _require_few(len(scans.each))
    if labels is not None:
        given = list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else []
        if len(given) != len(scans.each):
            raise InputError(
                f"There are {len(given)} labels for {len(scans.each)} scans. Give one each."
            )
        each = [scan._replace(label=x) for scan, x in zip(scans.each, given, strict=True)]
        scans = scans._replace(each=each, unit=None)
    plain = _plain([scan.label for scan in scans.each])
    if len(set(plain)) < len(plain):
        twice = next(label for label in plain if plain.count(label) > 1)
        raise InputError(f"Two scans have the label {twice!r}. Give each its own, with labels=.")
    return scans._replace(
        each=[s._replace(label=x) for s, x in zip(scans.each, plain, strict=True)]
    )


def _require_few(count: int) -> None:
    if count > MOST_SCANS:
        raise InputError(
            f"There are {count:,} scans, and a series holds {MOST_SCANS:,}. Take a part at a time, "
            f"as with time=slice(0, {MOST_SCANS})."
        )


def _plain(labels: Sequence[Any]) -> list[Label]:
    """All numbers, or else all text. Bytes of a file's name that are no Unicode are spelt out."""
    plain = [x.item() if isinstance(x, np.number) else x for x in labels]
    values = np.asarray(plain) if all(np.isscalar(x) for x in plain) else np.array([""])
    if values.dtype.kind in "iuf" and np.isfinite(values).all() and values.tolist() == plain:
        return list(values.tolist())
    return [
        str(x).encode(errors="backslashreplace").decode().replace("\\udc", "\\x") for x in labels
    ]


def _listed(sources: Any, opening: Mapping[str, Any]) -> Scans:
    if isinstance(sources, Mapping):
        labels, items = list(sources), list(sources.values())
    elif isinstance(sources, str | os.PathLike):
        labels = _names(items := _matches(os.fspath(sources), opening["storage_options"]))
    elif hasattr(sources, "shape") or not isinstance(sources, Iterable):
        raise InputError(
            f"A {type(sources).__name__} is no list of scans. For the frames of a time series give "
            "time='all', and for one scan use correlate."
        )
    else:
        labels = _names(items := list(sources))
    pairs = zip(labels, items, strict=True)
    return Scans([Scan(label, _key(label), item, opening) for label, item in pairs])


def _key(label: Any) -> str:
    text = str(label)
    return f"{re.sub(r'[^A-Za-z0-9_]+', '-', text)[-60:]}-{zlib.crc32(ascii(text).encode()):08x}"


def _names(items: Sequence[Any]) -> list[Any]:
    """The shortest of file names and paths that tells the scans apart, or else their numbers."""
    if all(isinstance(item, str | os.PathLike) for item in items):
        whole = [
            redact(os.fspath(item).partition("?")[0] if "://" in str(item) else str(item))
            for item in items
        ]
        paths = [PurePath(name) for name in whole]
        for names in (
            [p.stem for p in paths],
            [p.name for p in paths],
            [p.parent.name for p in paths],
            whole,
        ):
            if len(set(names)) == len(items) and all(names):
                return names
    return list(range(len(items)))


def _matches(pattern: str, storage_options: Any) -> list[str]:
    """In the order of their numbers, so that scan2 comes before scan10."""
    parts = pattern.replace(os.sep, "/").rstrip("/").split("/")
    first = next((at for at, part in enumerate(parts) if _WILDCARD.search(part)), None)
    if first is None:
        raise InputError(
            f"{redact(pattern)} is one source. For the frames of a time series give time='all' "
            "(--time all); for several scans, a list or a pattern such as 'scans/*.tif'."
        )
    found = ["/".join([*parts[:first], ""])] if first else [""]
    for part in parts[first:]:
        folders, found = found, []
        for folder in folders:
            place = locate(folder or ".", if_remote(folder, storage_options))
            with reading(place.name), contextlib.suppress(FileNotFoundError, NotADirectoryError):
                names = [n for n in place.entries() if fnmatchcase(n, part) and n[0] != "."]
                found += [f"{folder}{name}/" for name in names]
    if not found:
        raise InputError(f"Nothing matches {redact(pattern)}. Check the path.")
    return sorted((name[:-1] for name in found), key=_by_numbers)


def _by_numbers(name: str) -> list[Any]:
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", name)
    return [float(part) if at % 2 else part for at, part in enumerate(parts)]


def _frames(source: Any, time: Any, opening: Mapping[str, Any]) -> Scans:
    if isinstance(source, Mapping | list | tuple) and not hasattr(source, "encoding"):
        raise InputError("Several times go with one source. For a list of scans, leave time out.")
    choices = dict(opening)
    channel, storage = choices.pop("channel"), choices.pop("storage_options")
    stored = open_stored(source, choices_of(**choices), channel, if_remote(source, storage))
    axis = _time_axis(stored)
    stored.axes = "".join(
        TIME if i == axis else x for i, x in enumerate(stored.axes or SPACE * len(stored.shape))
    )
    _require_few(len(indices := _indices(time, stored.shape[axis])))
    times, unit = times_of(stored, axis, indices)

    def frame(index: int) -> Any:
        if not stored.in_memory or stored.token or stored.files:
            return StoredVolume(stored, index, channel)
        if hasattr(source, "isel"):  # an array is cut here, so that a worker gets only its frame
            array = source[stored.choices["dataset"]] if hasattr(source, "data_vars") else source
            return open_volume(array.isel({array.dims[axis]: index}), channel=channel)
        if isinstance(source, np.ndarray):
            return open_volume(source[(slice(None),) * axis + (index,)], channel=channel)
        return StoredVolume(stored, index, channel)

    each = [Scan(at, f"frame-{i:05}", frame(i), {}) for i, at in zip(indices, times, strict=True)]
    return Scans(each, "time", unit, one_store=bool(stored.files))


def _time_axis(stored: StoredArray) -> int:
    """Where a file does not name its axes, time is the first."""
    if TIME in (axes := stored.axes or ""):
        return axes.index(TIME)
    long = [i for i, n in enumerate(stored.shape) if n > 1 and (not axes or axes[i] == SPACE)]
    if len(long) < (4 if axes else 3):
        raise InputError(
            f"{stored.name} has no time axis: its shape is {stored.shape}. Measure it with "
            "correlate, or give its frames as a list."
        )
    return long[0]


def _indices(time: Any, count: int) -> Sequence[int]:
    if isinstance(time, slice) or (isinstance(time, str) and time == "all"):
        return range(count)[time if isinstance(time, slice) else slice(None)]
    if isinstance(time, str) or not isinstance(time, Iterable):
        raise InputError(f"time is {time!r}. Give 'all', a slice, or a list of frames.")
    indices = [whole_number(index, "A time", 0) for index in time]
    if max(indices, default=0) >= count:
        raise InputError(f"There is no frame {max(indices)}. Give times from 0 to {count - 1}.")
    return indices
