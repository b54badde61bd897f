"""Curves from the sums of lines, or of dilation, on exact geometry. Each value is a bin's mean."""

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import AxisCurves, Curves, ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._kernels import exact_pairs as column


def curves_from(totals: Tables, provenance: Provenance) -> Curves:
    options, width = provenance.options, provenance.options["bin_width"]
    r = (np.arange(totals["pairs"].shape[1]) + 0.5) * width
    scalars, curves = [], []
    for side, own, pairs in zip(options["box"], totals["totals"], totals["pairs"], strict=True):
        if provenance.method == "lines":
            length = own[column.LINES] * side
            amounts, sums = _line_sums(own, pairs, r, width)
        else:
            length, per_thickness = own[0], options["thickness"] ** np.array([-2.0, -1.0, 0.0])
            amounts, sums = own[1:] * per_thickness[:0:-1], (pairs * per_thickness).T
        fitting = 1.0 if options["boundary"] == "periodic" else 1 - r / side
        scalars.append(ratio(amounts, length))
        curves.append(ratio(sums, length * fitting))
        curves[-1][0, 0] = np.nan  # the mean of 1/r from 0 on diverges
    porosity, surface = np.mean(scalars, axis=0).tolist()
    fss, fsv, s2 = np.mean(curves, axis=0)
    axes = tuple(AxisCurves(r, *rows) for rows in curves)
    return Curves(r, fss, fsv, s2, porosity, surface, provenance.ndim, provenance.unit, width, axes)


def surface_by_axis(totals: Tables, provenance: Provenance) -> tuple[Floats, Floats]:
    """Per length of the lines along each axis, the sum of the weights, and that of cos θ.

    Each of the first is s, unless some of the surface lies along the lines. The second add up to
    s however the surface is turned.
    """
    own = totals["totals"].T
    lengths = own[column.LINES] * provenance.options["box"]
    return ratio(own[column.WEIGHT], lengths), ratio(own[column.COSINE], lengths)


def _line_sums(totals: Floats, pairs: Floats, r: Floats, width: float) -> tuple[Floats, Floats]:
    """The void's length and the crossings' weight; then Fss, Fsv and S2 times the length."""

    def before(values: Floats) -> Floats:
        return np.cumsum(values) - values

    rows = pairs.T
    fsv = (totals[column.WEIGHT] + before(rows[column.STEP]) + rows[column.STEP_1]) / 2
    # A ramp that starts in an earlier bin has risen through the rest of that bin, and since.
    slopes = before(rows[column.RAMP])
    ramps = before(rows[column.RAMP_1]) + before(slopes) + (slopes + rows[column.RAMP_2]) / 2
    s2 = totals[column.VOID] - totals[column.JUMPS] * r / 2 - width * ramps
    return totals[[column.VOID, column.WEIGHT]], np.array([rows[column.SURFACES] / width, fsv, s2])
