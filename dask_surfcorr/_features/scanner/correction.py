"""From the sums of the ladder's boxes to the correction of the whole volume's curves."""

from collections.abc import Mapping, Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._curves.finalize import curves_from, with_weights
from dask_surfcorr._features.scanner.findings import Correction
from dask_surfcorr._features.scanner.ladder import Extrapolation, Ladder
from dask_surfcorr._features.scanner.shifts import POROSITY, SURFACE, logs_of
from dask_surfcorr._features.scanner.trust import require_short_step

# Versions of a box as the plain run cuts it: where the ladder is taken, in all of the sample, and
# without the skin in which the blur has mixed in what lies beyond a mask.
PLAIN, WHOLE, PEELED = "plain", "whole", "peeled"
FEWEST_PAIRS = 0.3  # at a lag that the boxes answer for, over those at lag 0
VOXEL_DOUBT = 0.005  # of s, from measuring on cubic voxels at all
PLACE_DOUBT = 0.01  # of where the surface lies, in widths of the first rung


class BoxCurves:
    """Turns the tables of a named version of the boxes into logarithms."""

    def __init__(self, sums: Sums, provenance: Provenance, lags: Sequence[int]) -> None:
        self.tables = {**sums.totals, **sums.pooled()}
        pairs = (self.tables[f"{PLAIN}/pairs{axis}"][1, 1] for axis in range(len(lags)))
        held = (int((count[1:] > FEWEST_PAIRS * count[0]).sum()) for count in pairs)
        self.lags = list(map(min, lags, held))
        counts = Sums(np.zeros(1, np.int64), {"offsets": self.tables[f"{PLAIN}/offsets"][None]})
        self.provenance = with_weights(provenance, counts)

    def logs(self, tables: Tables | None = None) -> dict[str, Floats]:
        versions: dict[str, dict[str, Floats]] = {}
        for key, table in (tables or self.tables).items():
            version, _, name = key.partition("/")
            versions.setdefault(version, {})[name] = table
        return {
            version: logs_of(curves_from(own, self.provenance), self.lags)
            for version, own in versions.items()
        }


def correction_from(
    sums: Sums, provenance: Provenance, lags: Sequence[int], ladder: Ladder
) -> Correction:
    """It refuses a correction that reaches too far."""
    if not len(sums.groups):
        require_short_step(ladder, np.nan)
    boxes, line = BoxCurves(sums, provenance, lags), Extrapolation(ladder)
    with np.errstate(invalid="ignore"):
        logs = boxes.logs()
        target, rungs = line.at_target(logs), line.noise_free_rungs(logs)
        shift = target - logs[PLAIN] + logs[PEELED] - logs[WHOLE]
        require_short_step(ladder, float((target - rungs[0] + 0 * shift)[SURFACE]))

        def sampled(some: Mapping[str, Floats]) -> Floats:
            return line.with_noise(some) - some[PLAIN]

        rows = sums.occupied()
        pulls = [sampled(logs) - sampled(boxes.logs(t)) for t in rows.delete_one(rows.pooled())]
        on_voxels = np.zeros_like(shift)
        on_voxels[SURFACE] = VOXEL_DOUBT * max(ladder.spacing) ** 1.5
        assert provenance.voxel_size
        layer = PLACE_DOUBT * ladder.rungs[0].width * min(provenance.voxel_size)
        on_voxels[POROSITY] = layer * np.exp(target[SURFACE] - target[POROSITY])
        doubts = np.array([*line.doubts(logs), on_voxels])
    shown = [
        [r.width for r in ladder.rungs],
        [r.flat for r in ladder.rungs],
        (rungs - target)[SURFACE],
    ]
    return Correction(
        np.array(ladder.optics.blur),
        shift,
        rows.groups.astype(float),
        _finite(np.array(pulls)),
        _finite(doubts),
        np.array(shown, float),
    )


def level_doubts(sums: Sums, provenance: Provenance, lags: Sequence[int]) -> Floats:
    """From the boxes at the run's level, and at a "lower" and a "higher" one."""
    logs = BoxCurves(sums, provenance, lags).logs()
    with np.errstate(invalid="ignore"):
        steps = np.array([logs["lower"], logs["higher"]]) - logs[PLAIN]
    # A phase may vanish, or appear. Either way, all of its value is in doubt.
    return np.asarray(np.nan_to_num(steps, nan=0, neginf=-5, posinf=np.log(2)) / np.sqrt(2))


def _finite(logs: Floats) -> Floats:
    return np.nan_to_num(logs, nan=0, posinf=0, neginf=0)
