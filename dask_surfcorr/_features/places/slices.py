"""The warning of slices that are blank, sealing, repeated, or unlike their neighbours.

`slices{axis}` has the shape (2, 1 + ndim, slices), with axes numbered as the data's:

- [0, 0] are the void voxels of each slice, and [1, 0] its valid voxels.
- [0, 1 + a] are the phase changes from those voxels to the next ones along axis a, and
  [1, 1 + a] the pairs of which both ends are valid.

A result lacks the table if it was stored without it, or if the axis is longer than `LONGEST`.

A slice is judged against the others of its axis. Made media, such as arrays and layers, have such
slices by design. They are told apart by having too few features in a slice, or the very same
slices again elsewhere.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, Floats, Shape, box_shape
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._slabs.lattice import Lattice
from dask_surfcorr._slabs.measure import BoxMeasure, Segmented
from dask_surfcorr.errors import ResultWarning

from .slice_kernels import KINDS, count_slices

LONGEST = 2**15  # every task holds the whole table, which is then 2 MB
FEWEST_SLICES = 4  # ordinary ones, to compare with
FEW, MANY = 5, 20  # pores or grains that a slice should cut; by chance it cuts none once in e^n
TRACE = 0.02  # of a phase's usual share may be left in a blank slice, as noise leaves it
ABRUPT = 5.0  # times the step in porosity that a tenth of the steps exceed
FAR = 6.0  # standard deviations of the slices' porosity
LARGE = 0.1  # of the rarer phase's fraction
UNLIKELY = 25.0  # minus the logarithm of the chance that slices are equal by themselves
SAME_PLACES = 0.9  # the share that two slices have in common, unless a mask changes between them
NAMED = 6  # stretches of each kind

BLANK, SEALING, REPEATED, JUMP = "blank", "sealing", "repeated", "jump"
FINDINGS = {
    BLANK: "blank, with only void",
    SEALING: "solid, which seals the sample",
    REPEATED: "the same as the slice before",
    JUMP: "of quite another porosity than the slice before",
}


class Slices(BoxMeasure):
    name = "slices"
    by_block = False
    cost = 0.2

    def tables(self, lattice: Lattice) -> dict[str, Shape]:
        shape = lattice.options.shape
        return {f"slices{a}": (2, 1 + len(shape), n) for a, n in enumerate(shape) if n <= LONGEST}

    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        lattice, column, slab, phases = source
        counts = count_slices(phases, column.index(box, slab.start), box_shape(box), column.strides)
        places = [column.order.index(axis) for axis in lattice.axes]
        kinds = [0, *(1 + place for place in places)]
        for axis, place in enumerate(places):
            if (table := tables.get(f"slices{axis}")) is not None:
                table[..., box[place]] += (
                    counts[place].reshape(-1, 2, KINDS).transpose(1, 2, 0)[:, kinds]
                )


class Stretch(NamedTuple):
    kind: str
    start: int
    stop: int


def slice_warnings(result: Measurement) -> Iterator[ResultWarning]:
    if not 0 < result.porosity < 1:
        return
    tables = {axis: result._sums.totals.get(f"slices{axis}") for axis in range(result.ndim)}
    seams = result._provenance.task_edges or [()] * result.ndim
    stacks = {a: _Stack(table, a, seams[a]) for a, table in tables.items() if table is not None}
    found = {axis: stack.abnormal() for axis, stack in stacks.items()}
    seen = Counter(stacks[axis].setting(each) for axis in found for each in found[axis])
    for axis, stretches in found.items():
        if factor := stacks[axis].repetition():
            yield ResultWarning(
                "stretched_slices",
                factor,
                f"Each slice along axis {axis} comes about {factor:.3g} times, as in a resampled "
                "stack, whose steps count as surface.",
                "Measure the original slices, with their voxel_size=.",
            )
        elif single := [each for each in stretches if seen[stacks[axis].setting(each)] == 1]:
            yield _warning(result, axis, single)


def _warning(result: Measurement, axis: int, stretches: Sequence[Stretch]) -> ResultWarning:
    origin = result.options["region"][axis][0]
    parts = []
    for kind, finding in FINDINGS.items():
        ends = [(origin + s.start, origin + s.stop - 1) for s in stretches if s.kind == kind]
        if count := sum(last - first + 1 for first, last in ends):
            names = [f"{a}" if a == b else f"{a} to {b}" for a, b in ends[:NAMED]]
            rest = sum(last - first + 1 for first, last in ends[NAMED:])
            listed = ", ".join(names) + f" and {rest} more" * bool(rest)
            subject = f"slice {listed} is" if count == 1 else f"slices {listed} are"
            parts.append(f"{subject} {finding}")
    where = " in the part that was measured," * (result.coverage < 1)
    return ResultWarning(
        "abnormal_slices",
        float(sum(each.stop - each.start for each in stretches)),
        f"Along axis {axis}, counting from 0,{where} {'; '.join(parts)}, which "
        "the errors do not cover.",
        "Leave those slices out with region= or mask=.",
    )


def _stretches(marked: NDArray[np.bool_]) -> list[tuple[int, int]]:
    ends = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return list(zip(ends[::2], ends[1::2], strict=True))


class _Stack:
    """The slices of one axis. What belongs to two neighbours has the number of the first."""

    def __init__(self, table: Floats, axis: int, seams: Sequence[int]) -> None:
        """At the `seams` of an unfinished run, the tasks that were measured change."""
        self.void, self.valid = table[:, 0]
        self.changes, self.pairs = table[:, 1 + axis, :-1]
        self.within = np.delete(table[:, 1:], axis, 1)
        self.porosity = ratio(self.void, self.valid)  # NaN where nothing was measured
        self.steps = self._steps(seams)
        mixed = (self.void > 0) & (self.void < self.valid)
        self.usual = float(np.median(self.porosity[mixed])) if mixed.any() else np.nan
        self.sealing = self.porosity <= TRACE * self.usual
        self.blank = 1 - self.porosity <= TRACE * (1 - self.usual)
        self.ordinary = mixed & ~self.sealing & ~self.blank
        self.joined = self.ordinary[:-1] & self.ordinary[1:] & (self.pairs > 0)

    def _steps(self, seams: Sequence[int]) -> Floats:
        """In porosity. Between different places, only unusually many changes of phase show one."""
        rates = ratio(self.changes, self.pairs)
        elsewhere = self.pairs < SAME_PLACES * np.maximum(self.valid[:-1], self.valid[1:])
        elsewhere |= np.isin(np.arange(1, len(self.valid)), seams)
        usual = np.median(rates[self.pairs > 0]) if self.pairs.any() else 0
        shown: Floats = (rates - usual * elsewhere).clip(0)
        return np.minimum(abs(np.diff(self.porosity)), shown)

    def abnormal(self) -> list[Stretch]:
        if self.joined.sum() < FEWEST_SLICES:
            return []
        # A mask or a partial run leaves some slices small, and those vary more.
        size = np.minimum(1, self.valid / np.median(self.valid[self.ordinary]))
        features = self._features_per_voxel() * self.valid
        scaled = self.steps * np.sqrt(np.minimum(size[:-1], size[1:]))
        abrupt = scaled > ABRUPT * np.quantile(scaled[self.joined], 0.9)
        repeats = list(self._repeated(size, features))
        jumps = self.joined & abrupt & (features[1:] >= MANY)
        jumps &= self.steps > LARGE * min(self.usual, 1 - self.usual)
        for repeat in repeats:  # the medium goes on where it would have been
            jumps[repeat.stop - 1 : repeat.stop] = False
        return [
            *self._of_one_phase(size, features, abrupt),
            *repeats,
            *(Stretch(JUMP, start + 1, stop + 1) for start, stop in _stretches(jumps)),
        ]

    def repetition(self) -> float:
        """How often every slice comes, if it is repeated and is like the next one. Else 0."""
        moving = np.flatnonzero(self.joined & (self.changes > 0))
        if len(moving) < 2 * FEWEST_SLICES or np.ptp(runs := np.diff(moving)) > 1:
            return 0.0
        rate = np.median(self.changes[moving] / self.pairs[moving])
        alike = rate < 1.6 * self.usual * (1 - self.usual)  # unrelated layers give 2
        rich = self._features_per_voxel() * self.valid.max() >= FEW
        return float(runs.mean()) if runs.mean() > 1.2 and alike and rich else 0.0

    def setting(self, stretch: Stretch) -> object:
        """The counts of the slices around it, which no random medium has twice."""
        around = [at for at in (stretch.start - 1, stretch.stop) if 0 <= at < len(self.void)]
        if stretch.kind == JUMP:
            around = [stretch.start - 1, stretch.stop - 1]
        return stretch.kind, frozenset(map(self._counts, around))

    def _counts(self, at: int) -> tuple[float, ...]:
        return self.void[at], *sorted(self.within[0, :, at])

    def _features_per_voxel(self) -> float:
        """How densely a slice cuts pores or grains, if they were boxes of the mean chords."""
        rates = ratio(*self.within[..., self.ordinary].sum(2))
        rarer = min(self.usual, 1 - self.usual)
        return float(np.prod(rates / 2) / rarer ** (len(rates) - 1))

    def _of_one_phase(
        self, size: Floats, features: Floats, abrupt: NDArray[np.bool_]
    ) -> Iterator[Stretch]:
        """They count if they begin and end at once, or if no other slice comes near them."""
        departure = abs(self.porosity - self.usual) * np.sqrt(size)
        deviation = np.quantile(departure[self.ordinary], 0.8) / 1.28
        far = (departure > FAR * deviation) & (features >= MANY)
        cliff = abrupt & (self.steps > np.fmin(departure[:-1], departure[1:]))
        for kind, marked in ((BLANK, self.blank), (SEALING, self.sealing)):
            for start, stop in _stretches(marked):
                sides = [i for i in (start - 1, stop - 1) if 0 <= i < len(self.pairs)]
                sudden = cliff[sides].any() and features[start:stop].max() >= FEW
                if sudden or far[start:stop].any():
                    yield Stretch(kind, start, stop)

    def _repeated(self, size: Floats, features: Floats) -> Iterator[Stretch]:
        """They count if the medium changes steadily from each other slice to the next."""
        still, moving = self.joined & (self.changes == 0), self.joined & (self.changes > 0)
        if not still.any() or moving.sum() < FEWEST_SLICES:
            return
        rates = self.changes[moving] / self.pairs[moving]
        low, usual = np.quantile(rates, [0.1, 0.5])
        in_step = np.median(self.steps[moving] / rates) > 0.5  # an array's grains grow together
        layered = still.sum() > moving.sum() and usual > self.usual * (1 - self.usual)
        # The number of independent changes from one slice to the next that would scatter so.
        events = (1.28 * usual / max(usual - low, 1e-9)) ** 2
        if in_step or layered or events < FEW:
            return
        expected = np.minimum(events * size[:-1], usual * self.pairs / 2) * (features[1:] >= FEW)
        for start, stop in _stretches(still):
            inside = start > 0 and stop + 1 < len(self.void)
            mirrored = inside and self._counts(start - 1) == self._counts(stop + 1)
            if expected[start:stop].sum() > UNLIKELY and not mirrored:
                yield Stretch(REPEATED, start + 1, stop + 1)
