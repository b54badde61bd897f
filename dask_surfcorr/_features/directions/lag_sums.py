"""The sums of a box's pairs at every lag, by Fourier transforms of its planes and their halo.

Arrays are indexed by the lag along the first axis from 0, by the product (area × area, area × void,
void × area, void × void), and by the other two lags from −reach. The terms are whole numbers, so
rounding makes the sums exact.
"""

import math
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, Complexes, Floats, Shape, box_shape
from dask_surfcorr._features.directions.kernels import WAVES, add_plane_products, fill_fields
from dask_surfcorr._slabs.kernels.codes import OUTSIDE_SITE, RIM_SITE

PLANES = 96  # own ones, transformed at a time
_BATCH = 2**15  # values in one call, or else one plane
_SITES = np.arange(256)
_AREA_AND_VOID = np.array([np.where(_SITES < RIM_SITE, _SITES // 2, 0), _SITES % 2], float)
_INNER_AND_VALID = np.array([_SITES < RIM_SITE, _SITES < OUTSIDE_SITE], float)


class LagSums:
    """It keeps its memory from one box to the next, which saves the page faults."""

    def __init__(self, reach: Shape) -> None:
        self.reach, self._memory = reach, np.empty(0, complex)

    def sums(self, sites: Bytes, own: Box) -> Floats:
        """For pairs that start in `own`, which begins in the first plane of `sites`."""
        return self._correlated(sites, own, _AREA_AND_VOID)

    def counts(self, sites: Bytes, own: Box) -> Floats:
        """The valid pairs. Where the sample is a box they are products over the axes."""
        inner, valid = (_sides_of_box(sites < limit) for limit in (RIM_SITE, OUTSIDE_SITE))
        if inner is None or valid is None:
            return self._correlated(sites, own, _INNER_AND_VALID)
        counts = np.empty((self.reach[0] + 1, 4, *(2 * n + 1 for n in self.reach[1:])))
        for product, sides in enumerate((a, b) for a in (inner, valid) for b in (inner, valid)):
            z, y, x = (
                np.correlate(np.pad(second, n)[side.start : side.stop + 2 * n], first[side])
                for first, second, side, n in zip(*sides, own, self.reach, strict=True)
            )
            np.multiply.outer(z[self.reach[0] :], np.outer(y, x), out=counts[:, product])
        return counts

    def _correlated(self, sites: Bytes, own: Box, fields: Floats) -> Floats:
        from scipy import fft

        sides = list(zip(own[1:], sites.shape[1:], self.reach[1:], strict=True))
        # Long enough that no pair wraps round onto a voxel.
        size = [fft.next_fast_len(n + max(s.stop, end - s.start), True) for s, end, n in sides]
        depth, lags = box_shape(own)[0], self.reach[0] + 1
        near, ring, out = self._spectra(min(depth, PLANES), lags, size[0] * (size[1] // 2 + 1))
        known = 0
        for start in range(0, depth, PLANES):
            stop = min(start + PLANES, depth)
            _transform(sites[start:stop, *own[1:]], fields, size, near, 0)
            reached = min(stop + lags - 1, len(sites))
            _transform(sites[known:reached], fields, size, ring, known)
            add_plane_products(near[: stop - start], ring, start, known := reached, out)
        rows, columns = (
            (np.arange(-n, n + 1) + side.start) % length
            for (side, _, n), length in zip(sides, size, strict=True)
        )
        sums, batch = np.empty((lags, 4, len(rows), len(columns))), _batch(size)
        for lag in range(0, lags, batch):
            waves = out[lag : lag + batch].reshape(-1, 4, size[0], size[1] // 2 + 1)
            waves = fft.ifft(waves, axis=2, overwrite_x=True)[:, :, rows]
            sums[lag : lag + batch] = fft.irfft(waves, size[1])[..., columns]
        return np.rint(sums, out=sums)

    def _spectra(
        self, planes: int, lags: int, waves: int
    ) -> tuple[Complexes, Complexes, Complexes]:
        ends = np.cumsum([2 * planes, 2 * (planes + lags - 1), 4 * lags]) * waves
        if len(self._memory) < ends[-1]:
            self._memory = np.empty(0, complex)  # let the old go first
            self._memory = np.empty(ends[-1], complex)
        near, ring, out, _ = np.split(self._memory, ends)
        return near.reshape(-1, 2, waves), ring.reshape(-1, 2, waves), out.reshape(-1, 4, waves)


def _batch(size: list[int]) -> int:
    return max(1, _BATCH // math.prod(size))


def _transform(sites: Bytes, fields: Floats, size: list[int], ring: Complexes, first: int) -> None:
    """Write both fields' spectra of each plane, from the place `first` on."""
    from scipy import fft

    done, rows = 0, sites.shape[1]
    values = np.zeros((_batch(size), 2, rows, size[1]))
    while done < len(sites):
        at = (first + done) % len(ring)
        count = min(len(values), len(ring) - at, len(sites) - done)
        fill_fields(np.ascontiguousarray(sites[done : done + count]), fields, values)
        waves = ring[at : at + count].reshape(count, 2, size[0], -1)
        waves[:, :, :rows], waves[:, :, rows:] = fft.rfft(values[:count]), 0
        if not np.may_share_memory(whole := fft.fft(waves, axis=2, overwrite_x=True), waves):
            waves[...] = whole
        done += count


def _sides_of_box(marked: Any) -> list[Floats] | None:
    """The three indicators whose product this is, if there are such."""
    plane = marked.any(0)
    sides = [marked.reshape(len(marked), -1).any(1), plane.any(1), plane.any(0)]
    is_product = math.prod(int(side.sum()) for side in sides) == np.count_nonzero(marked)
    return [side.astype(float) for side in sides] if is_product else None


def _padded_plane(reach: Shape, box: list[Any]) -> Any:
    return 1.1 * (box[1] + 2 * reach[1]) * (box[2] + 2 * reach[2] + 2)


def working_bytes(reach: Shape, box: list[Any]) -> Any:
    """The most that `LagSums` holds for a box of this shape, its two results included."""
    plane, planes, lags = _padded_plane(reach, box), np.minimum(box[0], PLANES), reach[0] + 1
    spectra = 8.4 * plane * (4 * planes + 6 * lags) + 64 * WAVES * (planes + 2 * lags)
    in_transforms = 112 * np.maximum(plane, _BATCH)
    results = 64 * lags * (2 * reach[1] + 1) * (2 * reach[2] + 1)
    return spectra + in_transforms + results + plane * (box[0] + lags)


def nanoseconds(reach: Shape, box: list[Any]) -> Any:
    """For each voxel of a box of this shape."""
    transforms = 4 + 6 * (reach[0] + 1) / box[0]
    return _padded_plane(reach, box) / box[1] / box[2] * (4 * transforms + 0.3 * reach[0])
