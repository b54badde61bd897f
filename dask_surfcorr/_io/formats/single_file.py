"""Opens one file: by its content, or else by a header beside it, or else by its name."""

import contextlib
import zlib
from dataclasses import replace

from dask_surfcorr._io.faults import reading
from dask_surfcorr._io.formats.decoded import GZIP_MAGIC, inflated_start
from dask_surfcorr._io.formats.esrf import NABU_SUFFIX, nabu_spacing
from dask_surfcorr._io.formats.fields import Fields
from dask_surfcorr._io.formats.raw import open_raw, parse_dtype
from dask_surfcorr._io.formats.raw_names import layout_from_name, shapes_in_name
from dask_surfcorr._io.formats.registry import (
    FORMATS,
    HDF5,
    HEAD_BYTES,
    NUMPY,
    RAW_SUFFIXES,
    TIFF,
    Format,
    format_named,
)
from dask_surfcorr._io.formats.sidecar import beside, stem
from dask_surfcorr._io.formats.unread import refuse_if_known
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.stored import SPACE, Choices, StoredArray
from dask_surfcorr.errors import InputError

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
        return _with_nabu_spacing(file, array) if kind is TIFF and not choices.resolution else array
    refuse_if_known(file, head)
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
        if file.name not in [place.name for place in array.locations()]:
            continue
        if found and found.shape == array.shape:  # a later header may add the voxel size
            found.spacing, found.files = array.spacing, (*found.files, header)
        found = found or array
        if found.spacing:
            break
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
    if format_named(file.leaf) or choices.offset:
        return None
    layout = layout_from_name(file, None if choices.dtype is None else parse_dtype(choices.dtype))
    if layout is None:
        return None
    array = open_raw(file, replace(choices, shape=layout.shape, dtype=layout.dtype))
    array.notes = (layout.note,)
    return array


def _with_nabu_spacing(file: Location, array: StoredArray) -> StoredArray:
    """nabu keeps the voxel size of a TIFF stack in a file beside it."""
    axes = [i for i, n in enumerate(array.shape) if n > 1 and (array.axes or "")[i:][:1] == SPACE]
    if len(axes) == 3 and not file.remote and (log := beside(file, stem(file) + NABU_SUFFIX)):
        lengths = dict(zip(axes, nabu_spacing(Fields(log)) or (), strict=False))
        if lengths:
            array.spacing = [lengths.get(axis) for axis in range(len(array.shape))]
            array.files += (log,)
    return array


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
