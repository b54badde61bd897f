"""The arguments `preprocess` and `preprocess_halo`, and sources that are computed when read."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box
from dask_surfcorr._core.checks import voxels_by_axis
from dask_surfcorr._core.options import Options
from dask_surfcorr._io import Volume
from dask_surfcorr._io.grid import within
from dask_surfcorr._io.preprocessed import Preprocessed
from dask_surfcorr._io.remembered import Remembered
from dask_surfcorr._sample.arguments import parse_bytes, parse_scale
from dask_surfcorr._sample.function_identity import digest_of, name_of
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr.errors import InputError

KEPT_SIDE = {2: 256, 3: 64}  # of the preprocessed chunks that a run with `precision` keeps
LARGEST_KEPT = 2**24  # voxels; a source with larger chunks, such as slices, is read as it is
TRIED_SIDE = {2: 64, 3: 16}
SEAM = 2e-3  # of the values' spread, by which a block's values may depend on its cuts


def remembering(volume: Volume, given: Mapping[str, Any]) -> Volume:
    """A Dask array computes a whole chunk for any part of it, and again for each pass."""
    if volume.token is None:
        return volume
    return Remembered(volume, volume.chunks, parse_bytes(given.get("task_memory")))


def preprocessed(volume: Volume, given: Mapping[str, Any]) -> tuple[Volume, dict[str, Any]]:
    """The volume that is measured, and the options that record how it was made."""
    function, halo = given.get("preprocess"), given.get("preprocess_halo", 0)
    volume = remembering(volume, given)
    if function is None:
        if not (halo is None or np.array_equal(halo, 0)):
            raise InputError("preprocess_halo is given without a function. Give preprocess too.")
        return volume, {}
    if not callable(function):
        raise InputError(f"preprocess is {function!r}. Give a function of an array.")
    if (digest := digest_of(function)) is None and given.get("checkpoint") is not None:
        raise InputError(
            "preprocess uses an object that cannot be recorded, so a checkpoint could not tell it "
            "from another function. Let it use only numbers, arrays and functions, or leave "
            "checkpoint out."
        )
    sizes, unit = parse_scale(given["voxel_size"], given["unit"], volume)
    halo = voxels_by_axis(0 if halo is None else halo, "preprocess_halo", sizes, unit, 0)
    memory = parse_bytes(given.get("task_memory"))
    volume = Preprocessed(volume, function, halo, given["boundary"] == "periodic", memory)
    chunks = tuple(
        min(n, chunk * -(-KEPT_SIDE[volume.ndim] // chunk))
        for n, chunk in zip(volume.shape, volume.chunks, strict=True)
    )
    if given["precision"] and math.prod(chunks) <= LARGEST_KEPT and memory is None:
        volume = Remembered(volume, chunks, None)  # its small blocks overlap many times
    record = name_of(function) + (f" {digest}" if digest else "")
    return volume, {"preprocess": record, "preprocess_halo": halo}


def check_halo(sample: Sample) -> None:
    """Refuse a function whose values depend on where the blocks are cut."""
    volume, options = sample.volume, sample.options
    if options.preprocess_halo is None:
        return
    while not isinstance(volume, Preprocessed):
        volume = volume.inner  # type: ignore[attr-defined]
    for small, large in _nested_boxes(options):
        wide = volume.read(large, []).astype(float)
        alone, among = volume.read(small, []).astype(float), wide[within(small, large)]
        known = np.isfinite(alone) & np.isfinite(among)
        if known.any() and abs(alone[known] - among[known]).mean() > SEAM * among[known].std():
            if np.allclose(alone[known], among[known], rtol=1e-5, atol=0):  # only rounding
                continue
            raise InputError(
                f"With a halo of {max(options.preprocess_halo)} voxels, what preprocess gives "
                "depends on where the blocks are cut. Give preprocess_halo= as far as it looks, "
                "such as 4σ for a Gaussian. A function that uses a block's own mean, range or "
                "threshold cannot work block by block: give it fixed numbers."
            )


def _nested_boxes(options: Options) -> Iterator[tuple[Box, Box]]:
    side = TRIED_SIDE[len(options.shape)]

    def around(share: float, reach: int) -> Box:
        middles = (s.start + int(share * (s.stop - s.start)) for s in options.region)
        return tuple(
            slice(max(s.start, at - reach), min(s.stop, at + reach))
            for s, at in zip(options.region, middles, strict=True)
        )

    return ((around(share, side // 2), around(share, side)) for share in (0.5, 0.3))


def computing_notes(sample: Sample) -> Iterator[str]:
    """For the plan."""
    if any(volume.token for volume in sample.volumes.values()):
        yield (
            "The plan counts the chunks of the Dask array, but cannot count the graph behind them: "
            "a chunk that needs others, as after mean or map_overlap, computes those too. Each "
            "process keeps the latest chunks, in an eighth of its memory or task_memory at most. "
            "For a costly graph, store it first or use preprocess=."
        )
    if sample.options.preprocess:
        yield "The time leaves out what preprocess takes."
