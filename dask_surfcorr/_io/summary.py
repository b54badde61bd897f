"""What `surfcorr info` reports about a volume."""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._io.probe import looks_grey, probe_boxes
from dask_surfcorr._io.stored import CHANNEL, TIME
from dask_surfcorr._io.view import StoredVolume
from dask_surfcorr._io.volume import MissingChunk, Volume
from dask_surfcorr.errors import InputError

_BINS, _LABELS_LISTED = 16, 32


def summarise(volume: Volume) -> dict[str, Any]:
    """JSON-ready facts. Those about values come from a sample, unless the volume is small."""
    values = _values(volume)
    return {
        "name": volume.name,
        "shape": volume.shape,
        "times": _length_of(volume, TIME, "time"),
        "channels": _length_of(volume, CHANNEL, "channel"),
        "dtype": volume.dtype.name,
        "bytes": volume.size * volume.dtype.itemsize,
        "chunks": volume.chunks,
        "shards": volume.shards,
        "compressed": volume.compressed,
        "voxel_size": volume.voxel_size,
        "unit": volume.unit,
        **values,
        "notes": [*volume.notes, *values["notes"]],
    }


def _length_of(volume: Volume, kind: str, option: str) -> int | None:
    """The length of the axis along which the volume was chosen, if the file names it."""
    if option not in volume.choices or not isinstance(volume, StoredVolume):
        return None
    axes = zip(volume.stored.axes or "", volume.stored.shape, strict=False)
    return next((length for axis, length in axes if axis == kind and length > 1), None)


def _values(volume: Volume) -> dict[str, Any]:
    try:
        places = probe_boxes(volume)
    except InputError as error:
        return _no_values(str(error))
    missing: list[MissingChunk] = []
    try:
        boxes = [volume.read(box, missing) for box in places]
    except MemoryError:
        return _no_values("A chunk does not fit in memory. Save the scan in smaller chunks.")
    sample = np.concatenate([box.ravel() for box in boxes])
    values, notes = sample[np.isfinite(sample)], []
    if missing:
        cause = "lost" if volume.complete else "lost or never written"
        notes.append(f"Chunks of the sample are {cause}: {len(set(missing))}, as {missing[0].key}.")
    if values.size < sample.size:
        notes.append(f"{1 - values.size / sample.size:.3%} of the sample is NaN or infinite.")
    is_grey = looks_grey(boxes)
    return {
        "sampled": min(1.0, sample.size / volume.size),
        "kind": "grey" if is_grey else "labels",
        **({"labels": None, "label_shares": None} if is_grey else _labels(values)),
        "histogram": _histogram(values) if is_grey else None,
        "notes": notes,
    }


def _no_values(cause: str) -> dict[str, Any]:
    nothing = dict.fromkeys(("kind", "labels", "label_shares", "histogram"))
    return {"sampled": 0.0, **nothing, "notes": [f"No values are shown. {cause}"]}


def _labels(values: Values) -> dict[str, Any]:
    labels, counts = np.unique(values, return_counts=True)
    commonest = np.sort(np.argsort(-counts, kind="stable")[:_LABELS_LISTED])
    return {
        "label_count": len(labels),
        "labels": (labels.astype(int) if labels.dtype == bool else labels)[commonest].tolist(),
        "label_shares": (counts[commonest] / max(1, values.size)).tolist(),
    }


def _histogram(values: Values) -> dict[str, list[float]]:
    low, high = values.min().item(), values.max().item()
    if values.dtype.kind == "f":
        edges = np.linspace(low, high, _BINS + 1)
    else:  # as many whole values in every bin, or the histogram would be a comb
        width = (high - low) // _BINS + 1
        edges = low + float(width) * np.arange((high - low) // width + 2)
    counts, _ = np.histogram(values, edges)
    return {"edges": edges.tolist(), "shares": (counts / values.size).tolist()}
