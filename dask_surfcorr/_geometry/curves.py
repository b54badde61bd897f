"""Curves from the sums on exact geometry, and their warnings. Each value is a bin's mean."""

from collections.abc import Callable, Iterator

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import AxisCurves, Curves, ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._geometry import pair_kernels as column
from dask_surfcorr.errors import ResultWarning

SIGNIFICANT = 4.0  # standard errors
MISSED = 0.02
ANISOTROPIC = 0.15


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


def line_warnings(sums: Sums, provenance: Provenance) -> Iterator[ResultWarning]:
    weighed, facing = surface_by_axis(sums.pooled(), provenance)
    if not facing.any():
        yield ResultWarning(
            "no_surface",
            0.0,
            "No line met the surface.",
            "Check that the box holds both phases at this level, or give more lines.",
        )
        return
    replicates = [surface_by_axis(tables, provenance) for tables in sums.delete_one(sums.pooled())]

    def is_clear(difference: Callable[[Floats, Floats], float], least: float) -> bool:
        spread = float(np.std([difference(*replicate) for replicate in replicates]))
        error = spread * (len(replicates) - 1) ** 0.5
        return abs(difference(weighed, facing)) > max(least, SIGNIFICANT * error)

    if is_clear(lambda w, f: w.mean() - f.sum(), MISSED * facing.sum()):
        missed = float(1 - weighed.mean() / facing.sum())
        yield ResultWarning(
            "missed_surface",
            missed,
            f"The weights 1/cos θ read s {abs(missed):.1%} too {'low' if missed > 0 else 'high'}, "
            f"and Fsv and Fss with it: the surface's normals give s = {facing.sum():.5g}.",
            "Give grazing='bound', or turn a model that has flat parts along an axis.",
        )
    most, least = int(facing.argmax()), int(facing.argmin())
    if is_clear(lambda _, f: f[most] - f[least], ANISOTROPIC * facing[most]):
        share = float(1 - facing[least] / facing[most])
        yield ResultWarning(
            "anisotropic",
            share,
            f"The axes disagree: {share:.0%} less area faces axis {least} than axis {most}.",
            "Use along(axis): the mean of the axes is not the mean over all directions.",
        )
