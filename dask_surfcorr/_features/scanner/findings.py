"""What a grey result keeps of its scan: how it was imaged, the correction, and their errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import Curves
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._curves.jackknife import Jackknife

from .imaging import Imaging
from .shifts import FADE, scalar_shift, shifted

PREFIX = "scan_"  # of the totals that hold them
SLOW_FADE = 4 * FADE  # what the boxes cannot see may as well fade this slowly
STORED = ("blur", "shift", "groups", "pulls", "own_doubts", "rungs")  # a Correction's tables


class Correction(NamedTuple):
    blur: Floats  # what was taken out, by axis, in finest voxels
    shift: Floats
    groups: Floats  # the jackknife's blocks that hold some of the boxes
    pulls: Floats  # how much less the shift would be without each of them
    errors: Floats  # independent shifts, each of one standard deviation
    rungs: Floats  # rows of widths, whether each is flat, and the log of s over its corrected value

    def to_totals(self) -> Tables:
        return {PREFIX + name: table for name, table in zip(STORED, self, strict=True)}


@dataclass(frozen=True, eq=False)
class Findings:
    imaging: Imaging
    level_step: float  # how far a plain run's level was moved
    errors: Floats  # the shifts that this gave
    correction: Correction | None = None
    loss: float = 0.0  # the error of log s, where a correction was wanted and could not be made

    def to_totals(self) -> Tables:
        totals = {**self.imaging.to_tables("look_"), "level_step": self.level_step}
        totals |= {"doubts": self.errors}
        own = {PREFIX + name: np.asarray(value, float) for name, value in totals.items()}
        return own | dict(self.correction.to_totals() if self.correction else {})

    @classmethod
    def from_totals(cls, totals: Tables) -> Self | None:
        """None for a result that is not of a grey scan."""
        own = {
            name.removeprefix(PREFIX): x for name, x in totals.items() if name.startswith(PREFIX)
        }
        if "doubts" not in own:
            return None
        correction = Correction(*(own[n] for n in STORED)) if "shift" in own else None
        imaging, loss = Imaging.from_tables(own, "look_"), float(own.get("loss", 0))
        return cls(imaging, float(own["level_step"]), own["doubts"], correction, loss)

    def systematic(self, plain: Curves, function: Callable[[Curves], Any]) -> Floats:
        """The extras are not measured in the boxes, so what follows from them gets NaN."""
        unknown: Mapping[str, Floats] = {name: x * np.nan for name, x in plain.extras.items()}
        plain = replace(plain, extras=unknown)
        shift, errors, others = np.zeros_like(self.errors[0]), self.errors, []
        if self.correction:
            shift, errors = self.correction.shift, self.correction.errors
            others.append(shifted(plain, shift, SLOW_FADE))
        elif self.loss:
            errors = np.array([*errors, scalar_shift(shift, surface=self.loss)])
        others += [shifted(plain, shift + error) for error in errors]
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
    kind = CorrectedJackknife if findings.correction else ScanJackknife
    return kind(sums, provenance, findings)
