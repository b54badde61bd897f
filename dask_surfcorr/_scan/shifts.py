"""Changes to the curves, as logarithms of factors, which boxes measure and a whole volume takes.

An array has a row of Fss, Fsv and S2 for each axis, and a column a lag. Each curve is taken over
its value at long range, so that beyond the boxes' reach only the changes of s and of the porosity
are left. Those two are kept at lag 0, of Fss and of S2.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import AxisCurves, Curves, mean_of_known
from dask_surfcorr._measures.means import at_places
from dask_surfcorr._scan.off_axis import carried_over

SURFACE, POROSITY = np.s_[..., 0, 0, 0], np.s_[..., 0, 2, 0]
FLOOR = 0.05  # of the value at long range is added to a curve, which may touch 0
FADE = 0.5  # beyond the boxes' reach, the change of shape fades over this share of the reach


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
