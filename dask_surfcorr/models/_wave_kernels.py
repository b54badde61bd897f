"""Sums over the plane waves that fit a periodic box."""

import math

import numpy as np

from dask_surfcorr._core.arrays import Complexes, Floats, Integers
from dask_surfcorr._jit import inline, jit

Modes = Integers  # one row a wave: its whole number of periods along each axis

_TOGETHER = 16  # series that are summed side by side, since each step of one waits for the last


@inline
def _fill_phases(table: Complexes, turns: Floats) -> None:
    """table[axis, n] = exp(2πi n turns[axis]), with negative n counted from the end."""
    for axis in range(len(turns)):
        angle = 2 * math.pi * turns[axis]
        factor = complex(math.cos(angle), math.sin(angle))
        table[axis, 0] = 1
        for n in range(1, table.shape[1] // 2 + 1):
            table[axis, n] = table[axis, n - 1] * factor
            table[axis, -n] = table[axis, n].conjugate()


@inline
def _phase(table: Complexes, modes: Modes, wave: int) -> complex:
    phase: complex = table[0, modes[wave, 0]] * table[1, modes[wave, 1]]
    return phase * table[2, modes[wave, 2]] if len(table) == 3 else phase


@jit
def collective_energy(turns: Floats, modes: Modes) -> tuple[float, Floats]:
    """The sum of S(k) over `modes`, and its gradient. `turns` is x over the side."""
    count, ndim = turns.shape
    table = np.empty((ndim, 2 * np.abs(modes).max() + 1), np.complex128)
    density, slope = np.zeros(len(modes), np.complex128), np.zeros_like(turns)
    for point in range(count):
        _fill_phases(table, turns[point])
        for wave in range(len(modes)):
            density[wave] += _phase(table, modes, wave)
    for point in range(count):
        _fill_phases(table, turns[point])
        for wave in range(len(modes)):
            pull = (_phase(table, modes, wave) * density[wave].conjugate()).imag
            for axis in range(ndim):
                slope[point, axis] -= pull * modes[wave, axis]
    return (density.real**2 + density.imag**2).sum() / count, slope * (4 * math.pi / count)


@jit
def series_on_lines(turns: Floats, axis: int, modes: Modes, amplitudes: Complexes) -> Complexes:
    """The Fourier series, along lines parallel to `axis`, of each column of `amplitudes`.

    A sum of waves is the real part of its series, so a negative order folds onto a positive one.
    """
    table = np.empty((turns.shape[1], 2 * np.abs(modes).max() + 1), np.complex128)
    orders = np.abs(modes[:, axis]).max() + 1
    series = np.zeros((amplitudes.shape[1], len(turns), orders), np.complex128)
    for line in range(len(turns)):
        _fill_phases(table, turns[line])
        for wave in range(len(modes)):
            phase, order = _phase(table, modes, wave), modes[wave, axis]
            for column in range(amplitudes.shape[1]):
                term = amplitudes[wave, column] * phase
                series[column, line, abs(order)] += term if order >= 0 else term.conjugate()
    return series


@jit
def sum_series(series: Complexes, lines: Integers, turns: Floats) -> Floats:
    """The real part of series[lines[i]] at turns[i], by Horner's rule."""
    out, factor = np.empty(len(turns)), np.exp(2j * np.pi * turns)
    total = np.empty(_TOGETHER, np.complex128)
    for first in range(0, len(turns), _TOGETHER):
        count = min(_TOGETHER, len(turns) - first)
        total[:] = 0
        for order in range(series.shape[1] - 1, -1, -1):
            for n in range(np.uint64(count)):
                i = np.uint64(first) + n
                total[n] = total[n] * factor[i] + series[np.uint64(lines[i]), np.uint64(order)]
        out[first : first + count] = total[:count].real
    return out
