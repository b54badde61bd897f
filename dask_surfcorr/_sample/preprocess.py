"""`preprocess`, a function that voxels go through as they are read, and other computed sources."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import (
    Box,
    Shape,
    Values,
    box_shape,
    boxes_between,
    even_edges,
    whole,
)
from dask_surfcorr._core.checks import voxels_by_axis
from dask_surfcorr._core.options import Options
from dask_surfcorr._io.grid import overlap, padded, within
from dask_surfcorr._io.remembered import Remembered
from dask_surfcorr._io.volume import MissingChunk, Volume, Wrapped
from dask_surfcorr._sample.arguments import parse_bytes, parse_scale
from dask_surfcorr._sample.function_identity import digest_of, name_of
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.slabs import stretches
from dask_surfcorr.errors import InputError

SCRATCH = 24  # bytes a voxel that the function is taken to hold: three arrays of float64
MOST_VOXELS = 2**21  # in one call, without the halo
TRIAL_SIDE = 16
MOST_WITH_HALO = 2**25  # voxels in a block of that side
KEPT_SIDE = {2: 256, 3: 64}  # of the preprocessed chunks that a run with `precision` keeps
LARGEST_KEPT = 2**24  # voxels; a source with larger chunks, such as slices, is read as it is
TRIED_SIDE = {2: 64, 3: 16}
SEAM = 2e-3  # of the values' spread, by which a block's values may depend on its cuts


class Preprocessed(Wrapped):
    """At a wall the halo is cut off, so the function treats it as in the whole volume."""

    def __init__(
        self,
        inner: Volume,
        function: Callable[[Values], Any],
        halo: Shape,
        periodic: bool,
        memory: int | None,
    ) -> None:
        super().__init__(inner)
        halo = halo if periodic else tuple(map(min, halo, self.shape))
        self._function, self._periodic, self.halo = function, periodic, halo
        self._voxels = min(MOST_VOXELS, (memory or 2**40) // (8 * SCRATCH))
        self.staged_bytes = inner.dtype.itemsize * (1 + periodic)
        sides = zip(self.shape, halo, strict=True)
        trial = [min(n + 2 * h * periodic, TRIAL_SIDE + 2 * h) for n, h in sides]
        if math.prod(trial) > MOST_WITH_HALO:
            raise InputError(
                f"With preprocess_halo={max(halo)}, the smallest block has {math.prod(trial):.2g} "
                f"voxels, and the limit is {MOST_WITH_HALO:.2g}. Give a shorter halo, or store the "
                "filtered scan first."
            )
        top = 2 if inner.dtype == bool else 100
        values = np.random.default_rng(0).integers(0, top, trial, np.uint8).astype(inner.dtype)
        with np.errstate(all="ignore"):
            self.dtype = (plain := self._call(values)).dtype.newbyteorder("=")
            self._spreads_nan = False
            if inner.dtype.kind == self.dtype.kind == "f" and any(halo):
                values[(1,) * self.ndim] = np.nan
                with contextlib.suppress(InputError):  # it need not take NaN
                    self._spreads_nan = self._differ_afar(values, self._call(values), plain)

    @property
    def read_overhead(self) -> int:
        side = self._voxels ** (1 / self.ndim)
        block = math.prod(side + 2 * h for h in self.halo)
        most = math.prod(n + 2 * h for n, h in zip(self.shape, self.halo, strict=True))
        return self.inner.read_overhead + int(SCRATCH * min(block, most))

    def read(self, box: Box, missing: list[MissingChunk] | None = None) -> Values:
        voxels = np.empty(box_shape(box), self.dtype)
        if not voxels.size:
            return voxels
        raw = self._raw(outer := self._widened(box), missing)
        for piece in boxes_between(self._edges(box)):
            around = self._widened(piece)
            block = self._filtered(raw[within(around, outer)])
            if not np.can_cast(block.dtype, self.dtype):
                raise InputError(
                    f"preprocess gave {self.dtype} for one block and {block.dtype} for another. "
                    "End it with astype, so that it always gives one type."
                )
            voxels[within(piece, box)] = block[within(piece, around)]
        return voxels

    def _filtered(self, raw: Values) -> Values:
        """A running sum or an FFT carries a NaN to the block's end, wherever that happens to be.

        Such a function gets 0 in its place, and all that lies within its halo becomes NaN.
        """
        if raw.dtype.kind != "f" or not any(self.halo) or np.isfinite(raw).all():
            return self._call(raw)
        filled = self._call(np.nan_to_num(raw, posinf=0, neginf=0))
        if self._spreads_nan:
            return np.where(self._near_nan(raw), np.nan, filled)
        if self._differ_afar(raw, block := self._call(raw), filled):
            raise InputError(
                "preprocess carries the scan's NaN or infinite values further than "
                "preprocess_halo, so the result would depend on where the blocks are cut. Let it "
                "return the filtered floats, or begin with numpy.nan_to_num."
            )
        return block

    def _near_nan(self, raw: Values) -> Any:
        from scipy import ndimage

        sides = [2 * min(h, n) + 1 for h, n in zip(self.halo, raw.shape, strict=True)]
        return ndimage.maximum_filter(~np.isfinite(raw), sides)

    def _differ_afar(self, raw: Values, with_nan: Values, without: Values) -> bool:
        """By more than rounding, which may move a voxel or two across a level."""
        far = ~self._near_nan(raw)
        one, other = with_nan[far].astype(float), without[far].astype(float)
        slack = 1e-5 * np.abs(other[np.isfinite(other)]).max(initial=0)
        unlike = ~np.isclose(one, other, 0, slack, equal_nan=True)
        return bool(unlike.sum() > 2 or np.isnan(one[unlike]).any())

    def _edges(self, box: Box) -> list[tuple[int, ...]]:
        """Nearly cubes, which have the least halo."""
        shape, parts = np.array(box_shape(box)), np.ones(self.ndim, int)
        while (shape / parts).prod() > self._voxels:
            parts[np.argmax(shape / parts)] += 1
        return [even_edges(s.start, s.stop, int(n)) for s, n in zip(box, parts, strict=True)]

    def _widened(self, box: Box) -> Box:
        wide = padded(box, self.halo)
        return wide if self._periodic else overlap(wide, whole(self.shape))

    def _raw(self, box: Box, missing: list[MissingChunk] | None) -> Values:
        """Wrapped around, where the box passes the volume's sides."""
        if not self._periodic:
            return self.inner.read(box, missing)
        raw = np.empty(box_shape(box), self.inner.dtype)
        laps = [stretches(side, n, True) for side, n in zip(box, self.shape, strict=True)]
        for parts in itertools.product(*laps):
            stored = tuple(slice(start, stop) for start, stop, _ in parts)
            placed = tuple(slice(at, at + stop - start) for start, stop, at in parts)
            raw[within(placed, box)] = self.inner.read(stored, missing)
        return raw

    def _call(self, block: Values) -> Values:
        try:
            values = np.asarray(self._function(block.copy()))  # it may work in place
        except MemoryError:
            raise
        except Exception as error:  # the user's code may raise anything
            raise InputError(
                f"preprocess failed on a block of {block.shape} {block.dtype} "
                f"({type(error).__name__}: {error}). It must take a block of any shape."
            ) from error
        if values.shape != block.shape or values.dtype.kind not in "biuf":
            raise InputError(
                f"preprocess gave {values.shape} {values.dtype} for a block of {block.shape}. "
                "Let it return an array of numbers with the block's own shape."
            )
        return values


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
        volume = Remembered(volume, chunks)  # its small blocks overlap many times
        volume.chunks = chunks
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
