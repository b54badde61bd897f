"""Correlations across planes, of the planes' Fourier transforms.

For the few dozen lags that are wanted, direct sums are quicker than a third transform, and they let
the planes stream through a ring.
"""

from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Complexes, Floats
from dask_surfcorr._jit import inline, jit
from dask_surfcorr._jit.lanes import REGISTER, intrinsic, load, prefetch, store

LANES = REGISTER // 8  # so that the eight sums stay in registers
WAVES = 32  # copied at a time
_ROW = 4 * LANES  # the real and imaginary parts of both fields, in one plane


@intrinsic
def _plus_product(_: Any, total: Any, left: Any, right: Any) -> Any:
    """total + left × right for lanes of float64. It may be fused: the sums are rounded later."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        product = builder.fmul(args[1], args[2], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return total(total, total, total), emit


@inline
def _split(spectra: Complexes, plane: int, first: int, out: Floats, at: int, pitch: int) -> None:
    """Each LANES waves go to a row of their own, `pitch` apart."""
    for field in range(2):
        waves = spectra[plane, field, first : first + WAVES]
        for k in range(WAVES, 2 * WAVES, 4):
            prefetch(waves, k)
        for k in range(len(waves)):
            place = at + k // LANES * pitch + 2 * field * LANES + k % LANES
            out[np.uint64(place)], out[np.uint64(place + LANES)] = waves[k].real, waves[k].imag


@inline
def _parts(rows: Floats, at: int) -> tuple[Any, Any, Any, Any]:
    first = load(rows, at, LANES), load(rows, at + LANES, LANES)
    return first[0], first[1], load(rows, at + 2 * LANES, LANES), load(rows, at + 3 * LANES, LANES)


@inline
def _plus_conjugate(total: Any, one: Any, other: Any) -> tuple[Any, Any]:
    """total + conj(one) × other, where `one` also holds minus its imaginary part."""
    real = _plus_product(_plus_product(total[0], one[0], other[0]), one[1], other[1])
    return real, _plus_product(_plus_product(total[1], one[0], other[1]), one[2], other[0])


@jit
def add_plane_products(
    own: Complexes, ring: Complexes, start: int, known: int, out: Complexes
) -> None:
    """Add conj(own[z, i]) × plane[start + z + lag, j] to out[lag, 2 i + j], over z.

    Plane p is ring[p % len(ring)], and is zero from `known` on. The last axis holds the waves.
    With a `start` of 0, `out` is overwritten.
    """
    planes, groups = min(len(own) + len(out) - 1, known - start), WAVES // LANES
    pitch = planes * _ROW
    near, far, sums = np.zeros(groups * pitch), np.zeros(groups * pitch), np.zeros(8 * WAVES)
    zero = load(sums, 0, LANES)
    found = np.empty((len(out), 8 * WAVES))
    for first in range(0, own.shape[2], WAVES):
        for z in range(len(own)):
            _split(own, z, first, near, z * _ROW, pitch)
        for z in range(planes):
            _split(ring, (start + z) % len(ring), first, far, z * _ROW, pitch)
        for group in range(groups):
            for lag in range(len(out)):
                aa = av = va = vv = zero, zero
                at = group * pitch
                for _ in range(min(len(own), planes - lag)):
                    a, b, c, d = _parts(near, at)
                    e, f, g, h = _parts(far, at + lag * _ROW)
                    area, void = (a, b, b * -1.0), (c, d, d * -1.0)
                    aa, av = _plus_conjugate(aa, area, (e, f)), _plus_conjugate(av, area, (g, h))
                    va, vv = _plus_conjugate(va, void, (e, f)), _plus_conjugate(vv, void, (g, h))
                    at += _ROW
                for part, lanes in enumerate(aa + av + va + vv):
                    store(found, (8 * lag + part) * WAVES + group * LANES, lanes)
        for lag in range(len(out)):
            for product in range(4):
                target, row = (
                    out[lag, product, first : first + WAVES],
                    found[lag, 2 * product * WAVES :],
                )
                for k in range(WAVES, 2 * WAVES, 4):
                    prefetch(target, k)
                for k in range(len(target)):
                    target[k] = complex(row[k], row[k + WAVES]) + (target[k] if start else 0)


@jit
def fill_fields(sites: Bytes, values: Floats, out: Floats) -> None:
    """Write values[field, site] to out[plane, field]. Its rows are longer, and end in zeros."""
    for z in range(sites.shape[0]):
        for y in range(sites.shape[1]):
            row, first, second = sites[z, y], out[z, 0, y], out[z, 1, y]
            for x in range(len(row)):
                first[x], second[x] = values[0, row[x]], values[1, row[x]]
