"""Carries the correction of the axes' curves over to other directions.

The boxes measure the axes only. A direction takes the axes' changes at the same distance, in the
shares of its squared cosines, as any quadratic form in the direction would.
"""

import dataclasses

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._core.curves import AxisCurves, Curves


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
