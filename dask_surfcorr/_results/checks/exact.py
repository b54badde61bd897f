"""The checks that a result from lines through exact geometry passes through."""

from collections.abc import Callable, Iterator

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._exact.curves import surface_by_axis

SIGNIFICANT = 4.0  # standard errors
MISSED = 0.02
ANISOTROPIC = 0.15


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
            "Use grazing='bound' or a larger max_weight. If the surface has flat parts along an "
            "axis, the lines cannot meet them: turn the model, or digitize it and use correlate.",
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
