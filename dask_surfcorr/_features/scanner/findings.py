"""What a grey result keeps of its scan: the look, the correction, and the doubts about both."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import Curves
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._curves.jackknife import Jackknife
from dask_surfcorr._features.scanner.look import Look
from dask_surfcorr._features.scanner.shifts import FADE, shifted

PREFIX = "scan_"  # of the totals that hold them
SLOW_FADE = 4 * FADE  # what the boxes cannot see may as well fade this slowly


class Correction(NamedTuple):
    blur: Floats  # what was taken out, by axis, in finest voxels
    shift: Floats
    groups: Floats  # the jackknife's blocks that hold some of the boxes
    pulls: Floats  # how much less the shift would be without each of them
    own_doubts: Floats  # independent shifts, each of one standard deviation
    rungs: Floats  # rows of widths, whether each is flat, and the log of s over its corrected value


@dataclass(frozen=True, eq=False)
class Findings:
    look: Look
    level_step: float  # how far a plain run's level was moved
    doubts: Floats  # the shifts that this gave
    correction: Correction | None = None

    def to_totals(self) -> Tables:
        totals = {**self.look.to_tables("look_"), "level_step": self.level_step}
        totals |= {"doubts": self.doubts, **(self.correction._asdict() if self.correction else {})}
        return {PREFIX + name: np.asarray(value, float) for name, value in totals.items()}

    @classmethod
    def from_totals(cls, totals: Tables) -> Self | None:
        """None for a result that is not of a grey scan."""
        own = {
            name.removeprefix(PREFIX): x for name, x in totals.items() if name.startswith(PREFIX)
        }
        if not own:
            return None
        correction = Correction(*(own[n] for n in Correction._fields)) if "shift" in own else None
        return cls(
            Look.from_tables(own, "look_"), float(own["level_step"]), own["doubts"], correction
        )

    def systematic(self, plain: Curves, function: Callable[[Curves], Any]) -> Floats:
        """The extras are not measured in the boxes, so what follows from them gets NaN."""
        unknown: Mapping[str, Floats] = {name: x * np.nan for name, x in plain.extras.items()}
        plain = replace(plain, extras=unknown)
        shift, doubts, others = np.zeros_like(self.doubts[0]), self.doubts, []
        if self.correction:
            shift, doubts = self.correction.shift, self.correction.own_doubts
            others.append(shifted(plain, shift, SLOW_FADE))
        others += [shifted(plain, shift + doubt) for doubt in doubts]
        with np.errstate(all="ignore"):
            value = np.asarray(function(shifted(plain, shift)), float)
            return np.asarray(np.sqrt(sum((function(curves) - value) ** 2 for curves in others)))


class ScanJackknife(Jackknife):
    knows_systematic = True

    def __init__(self, sums: Sums, provenance: Provenance, findings: Findings) -> None:
        self.findings = findings
        super().__init__(sums, provenance)

    def systematic(self, function: Callable[[Curves], Any]) -> Floats:
        return self.findings.systematic(self.uncorrected, function)


class CorrectedJackknife(ScanJackknife):
    """A block that is left out takes its share of the boxes with it, so their scatter counts."""

    def __init__(self, sums: Sums, provenance: Provenance, findings: Findings) -> None:
        assert findings.correction
        self._correction, self._whole_pull = findings.correction, findings.correction.pulls.sum(0)
        super().__init__(sums, provenance, findings)

    def grouped(self) -> Sums:
        groups = self._correction.groups.astype(np.int64)
        return self.sums + Sums(groups, {"pull": self._correction.pulls})

    def curves_of(self, tables: Tables) -> Curves:
        left_out = self._whole_pull - tables["pull"]
        return shifted(super().curves_of(tables), self._correction.shift - left_out)


def scan_jackknife(sums: Sums, provenance: Provenance) -> Jackknife | None:
    if (findings := Findings.from_totals(sums.totals)) is None:
        return None
    return (CorrectedJackknife if findings.correction else ScanJackknife)(
        sums, provenance, findings
    )
