"""Changes to the curves, as logarithms of factors, which boxes measure and a whole volume takes.

The boxes measure the axes only. A direction takes the axes' changes at the same distance, in the
shares of its squared cosines, as any quadratic form in the direction would.

An array has a row of Fss, Fsv and S2 for each axis, and a column a lag. Each curve is taken over
its value at long range, so that beyond the boxes' reach only the changes of s and of the porosity
are left. Those two are kept at lag 0, of Fss and of S2.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._core.curves import AxisCurves, Curves, mean_of_known
from dask_surfcorr._curves.finalize import at_places

SURFACE, POROSITY = np.s_[..., 0, 0, 0], np.s_[..., 0, 2, 0]
FLOOR = 0.05  # of the value at long range is added to a curve, which may touch 0
FADE = 0.5  # beyond the boxes' reach, the change of shape fades over this share of the reach


def scalar_shift(like: Floats, surface: float = 0.0, porosity: float = 0.0) -> Floats:
    """One that leaves the curves' shapes as they are."""
    shift = np.zeros_like(like)
    shift[SURFACE], shift[POROSITY] = surface, porosity
    return shift


def carried_over(plain: Curves, moved: Curves, far: tuple[Floats, Floats], floor: float) -> Curves:
    """`moved` has its axes and scalars corrected. `far` holds both their long-range values."""
    assert plain.off_axis is not None
    lines, lags, mean_shares = plain.off_axis
    sizes = np.array([axis.r[1] for axis in plain.axes])

    def shape(values: Floats, limits: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(values / limits + floor)

    changes = [
        np.log(shape(_rows(after), far[1]) / shape(_rows(before), far[0]))
        for before, after in zip(plain.axes, moved.axes, strict=True)
    ]

    def corrected(values: Floats, r: Floats, shares: Floats) -> Floats:
        logs = np.zeros(values.shape)
        for axis, change, share in zip(plain.axes, changes, shares.T, strict=True):
            for log, row in zip(logs, change, strict=True):
                if (known := np.isfinite(row)).any():
                    log += share * np.interp(r, axis.r[known], row[known])
        values = np.maximum(shape(values, far[0]) * np.exp(logs) - floor, 0) * far[1]
        values[2, r == 0] = moved.porosity
        return values

    def at_vectors(values: Floats, vectors: Integers) -> Floats:
        squares = (vectors * sizes) ** 2
        total = squares.sum(1, keepdims=True)
        shares = np.where(total > 0, squares / np.maximum(total, 1e-300), 1 / len(sizes))
        return corrected(values, np.sqrt(total[:, 0]), shares)

    def line(vector: tuple[int, ...], curves: AxisCurves) -> AxisCurves:
        fss, fsv, s2 = at_vectors(_rows(curves), np.outer(range(len(curves.r)), vector))
        return dataclasses.replace(curves, fss=fss, fsv=fsv, s2=s2)

    off_axis = plain.off_axis._replace(
        lines={vector: line(vector, curves) for vector, curves in lines.items()},
        lags=lags and (lambda vectors, both: at_vectors(lags(vectors, both), vectors)),
    )
    fss, fsv, s2 = corrected(_rows(plain), plain.r, mean_shares)
    return dataclasses.replace(moved, fss=fss, fsv=fsv, s2=s2, off_axis=off_axis)


def _rows(curves: AxisCurves) -> Floats:
    return np.array([curves.fss, curves.fsv, curves.s2])


def logs_of(curves: Curves, lags: Sequence[int]) -> Floats:
    """NaN beyond each axis's `lags`."""
    logs = np.full((len(lags), 3, max(lags) + 1), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        for rows, axis, count in zip(logs, curves.axes, lags, strict=True):
            values = np.array([axis.fss, axis.fsv, axis.s2])[:, : count + 1]
            shape = values / _far(curves)
            rows[:, : values.shape[1]] = np.log(shape + FLOOR)
        logs[:, 0, 0], logs[:, 2, 0] = np.log(curves.specific_surface), np.log(curves.porosity)
    return logs


def shifted(curves: Curves, shift: Floats, fade: float = FADE) -> Curves:
    """The extras stay as they are."""
    moved = dataclasses.replace(
        curves,
        specific_surface=curves.specific_surface * float(np.exp(shift[SURFACE])),
        porosity=min(curves.porosity * float(np.exp(shift[POROSITY])), 1.0),
    )
    axes, means = [], []
    for rows, axis in zip(shift, curves.axes, strict=True):
        with np.errstate(divide="ignore", invalid="ignore"):
            shape = np.array([axis.fss, axis.fsv, axis.s2]) / _far(curves) + FLOOR
        factors = np.exp([_extended(row, len(axis.r), fade) for row in rows])
        values = np.maximum(shape * factors - FLOOR, 0) * _far(moved)
        values[2, 0] = moved.porosity
        axes.append(AxisCurves(axis.r, *values, extras=axis.extras))
        places = np.round(curves.r / axis.r[1], 9)
        means.append([at_places(row, places) for row in values])
    fss, fsv, s2 = mean_of_known(np.array(means))
    moved = dataclasses.replace(moved, fss=fss, fsv=fsv, s2=s2, axes=tuple(axes))
    if curves.off_axis is None:
        return moved
    return carried_over(curves, moved, (_far(curves), _far(moved)), FLOOR)


def _far(curves: Curves) -> Floats:
    s, porosity = curves.specific_surface, curves.porosity
    return np.array([[s * s], [s * porosity], [porosity * porosity]])


def _extended(row: Floats, count: int, fade: float) -> Floats:
    known = np.isfinite(row)
    reach = len(row) if known.all() else int(known.argmin())
    last = row[max(1, 3 * reach // 4) : reach]
    beyond = np.arange(1, max(count - reach, 0) + 1) / max(reach, 1)
    tail = (last.mean() if len(last) else 0) * np.exp(-beyond / fade)
    return np.concatenate([row[:reach], tail])[:count]
