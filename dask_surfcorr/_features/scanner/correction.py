"""From the sums of the ladder's boxes to the correction of the whole volume's curves."""

from collections.abc import Mapping, Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._curves.finalize import curves_from, with_weights

from .findings import Correction
from .imaging import flaw_errors
from .ladder import Extrapolation, Ladder
from .shifts import POROSITY, SURFACE, logs_of, scalar_shift

# Versions of a box as the plain run cuts it: where the ladder is taken, in all of the sample, and
# without the skin in which the blur has mixed in what lies beyond a mask.
PLAIN, WHOLE, PEELED = "plain", "whole", "peeled"
TRIALS = "trials"  # the void voxels at each trial level, and then all voxels
FEWEST_PAIRS = 0.3  # at a lag that the boxes answer for, over those at lag 0
VOXEL_ERROR = 0.005  # of s, from measuring on cubic voxels at all
PLACE_ERROR = 0.02  # of where the surface lies, in widths of the first rung


class BoxCurves:
    """Turns the tables of a named version of the boxes into logarithms."""

    def __init__(self, sums: Sums, provenance: Provenance, lags: Sequence[int]) -> None:
        self.tables = {key: x for key, x in {**sums.totals, **sums.pooled()}.items() if "/" in key}
        base = PLAIN if f"{PLAIN}/offsets" in self.tables else "rung0"
        pairs = (self.tables[f"{base}/pairs{axis}"][1, 1] for axis in range(len(lags)))
        held = (int((count[1:] > FEWEST_PAIRS * count[0]).sum()) for count in pairs)
        self.lags = list(map(min, lags, held))
        counts = Sums(np.zeros(1, np.int64), {"offsets": self.tables[f"{base}/offsets"][None]})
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
) -> Correction | None:
    """None if too little interface lies away from the walls and the mask."""
    if not len(sums.groups):
        return None
    boxes, line = BoxCurves(sums, provenance, lags), Extrapolation(ladder)
    with np.errstate(invalid="ignore"):
        logs = boxes.logs()
        target, rungs = line.at_target(logs), line.noise_free_rungs(logs)
        shift = target - logs[PLAIN] + logs[PEELED] - logs[WHOLE]
        if not np.isfinite([shift[SURFACE], shift[POROSITY]]).all():
            return None

        def sampled(some: Mapping[str, Floats]) -> Floats:
            return line.with_noise(some) - some[PLAIN]

        rows = sums.occupied()
        pulls = [sampled(logs) - sampled(boxes.logs(t)) for t in rows.delete_one(rows.pooled())]
        assert provenance.voxel_size
        porosity, surface = np.exp([target[POROSITY], target[SURFACE]])
        cramped = (np.ptp(provenance.options["region"], axis=1) < 4 * ladder.reach).any()
        place, volume, area = flaw_errors(ladder.imaging, ladder.spacing, bool(cramped))
        layer = np.hypot(PLACE_ERROR * ladder.rungs[0].width, place) * min(provenance.voxel_size)
        rest = (
            scalar_shift(shift, surface=-np.hypot(VOXEL_ERROR * max(ladder.spacing) ** 1.5, area)),
            scalar_shift(shift, porosity=np.log1p(np.hypot(layer * surface, volume) / porosity)),
        )
        errors = np.array([*line.errors(logs), *rest])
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
        _finite(errors),
        np.array(shown, float),
    )


def matching_level(
    sums: Sums, provenance: Provenance, lags: Sequence[int], ladder: Ladder
) -> float:
    """The one of `trial_levels` at which the boxes have the corrected porosity."""
    levels = trial_levels(ladder)
    if len(sums.groups):
        with np.errstate(invalid="ignore"):
            logs = Extrapolation(ladder).at_target(BoxCurves(sums, provenance, lags).logs())
        *void, inside = sums.totals[TRIALS]
        if np.isfinite(miss := abs(np.array(void) / inside - np.exp(logs[POROSITY]))).all():
            levels = levels[miss == miss.min()]
    return float(levels[len(levels) // 2])


def trial_levels(ladder: Ladder) -> Floats:
    return ladder.imaging.middle + ladder.imaging.contrast * np.linspace(-0.35, 0.35, 281)


def level_errors(sums: Sums, provenance: Provenance, lags: Sequence[int]) -> Floats:
    """From the boxes at the run's level, and at a "lower" and a "higher" one."""
    logs = BoxCurves(sums, provenance, lags).logs()
    with np.errstate(invalid="ignore"):
        steps = np.array([logs["lower"], logs["higher"]]) - logs[PLAIN]
    # A phase may vanish, or appear. Either way, all of its value is uncertain.
    return np.asarray(np.nan_to_num(steps, nan=0, neginf=-5, posinf=np.log(2)) / np.sqrt(2))


def _finite(logs: Floats) -> Floats:
    return np.nan_to_num(logs, nan=0, posinf=0, neginf=0)
