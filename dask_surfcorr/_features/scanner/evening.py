"""The drift of a scan's greys, as from cupping, stitching, flicker and rings, and its removal.

Each phase's level is followed on its plateaus, so a real change of porosity moves neither. A grey
is taken to be the even one, plus an offset, plus a gain times its distance from the middle of the
phases. Each part of the drift is fitted on both colours of a chessboard, and is kept only as far
as the two agree: grains of unlike greys do not.
"""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Integers, Shape, Values, box_size
from dask_surfcorr._core.options import AUTO, Options
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._engine.checkpoint import Checkpoint, PassTally
from dask_surfcorr._engine.job import Cost, Job, Pass, Turn
from dask_surfcorr._engine.work import Schedule, Work
from dask_surfcorr._io.volume import MissingChunk, Volume, Wrapped
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.recipe import Recipe
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.segmentation import is_among
from dask_surfcorr.errors import InputError

from .dense import DenseGrains, OtherPhases, share_beside_void
from .imaging import NO_PHASES
from .kernels import even_out
from .options import BLUR
from .probes import (
    FEWEST,
    SIDE,
    Probes,
    edges_among,
    plateaus_among,
    probe,
    probe_share,
    probed_layers,
    probes_in,
    read_together,
    several_levels,
    two_levels,
    without_steps,
)

KNOTS = 17  # along each axis, between which the slow drift is interpolated
RINGS_A_VOXEL = 2
LEAST_DRIFT = 0.012  # of the contrast, as a root mean square. Less is left alone
OF_SCATTER = 0.5  # and so is less than this times the plateaus' median deviation
BY_CHANCE = 8.0  # over the root of their length, two tables may correlate by so much
FURTHEST = 0.4  # of the contrast; a probe that is further from its level is of another material
# The unrest is the rise around the flattest tenth of the probes, over that of an edge.
NO_PLATEAUS, OF_UNREST = 0.33, 2.0
STRONG_DRIFT, FEW_EDGES = 0.12, 0.03  # of the contrast; of the probes on plateaus
SETTLED = 0.005  # of the contrast, by which the last round moved the greys
ROUNDS, MOST_FITTED = 10, 12_000
EVENED = "evened"  # the total that holds the sizes of the drift's parts
PROBE_TIME, FIT_SECONDS = 15e-9, 0.3  # the first for each voxel of a tile


class Drift(NamedTuple):
    """In units of the contrast, on three axes: an image is one slice."""

    levels: Floats  # the phases' greys, rising
    slow: Floats  # the offset and the gain, at knots that span the region
    slices: Floats  # the same for each slice
    rings: Floats  # the offset by distance from the middle of the slices
    plateaus: Floats  # some of the smooth greys on them, evened

    @property
    def sizes(self) -> Floats:
        """The root mean squares of the three parts."""
        return np.sqrt([np.mean(np.square(part)) * (1 + (part.ndim > 1)) for part in self[1:4]])


class Evened(Wrapped):
    """It keeps the scan's type and scale, and the values that are ignored."""

    def __init__(self, inner: Volume, drift: Drift, region: Box, ignore: tuple[float, ...]) -> None:
        super().__init__(inner)
        self._drift, self._region, self._ignore = drift, region, ignore
        self.staged_bytes += inner.dtype.itemsize

    def read(self, box: Box, missing: list[MissingChunk] | None = None) -> Values:
        stored, (levels, slow, slices, rings, _) = self.inner.read(box, missing), self._drift
        values = np.require(stored, "f4" if stored.dtype == np.float16 else None, "C")
        values = values.reshape((1, *values.shape)[-3:])
        values.flags.writeable = False  # so that the kernel is compiled once for each type
        frame = [
            (side.start - own.start, own.stop - own.start, side.start - (n - 1) / 2)
            for side, own, n in zip(box, self._region, self.shape, strict=True)
        ]
        whole = values.dtype.kind in "iu"
        ends = (np.iinfo if whole else np.finfo)(stored.dtype)
        scale = (levels[0] + levels[-1]) / 2, levels[-1] - levels[0], ends.min, ends.max, whole
        out, on_three = np.empty_like(values), np.array([(0, 1, 0), *frame][-3:])
        even_out(values, on_three, slow, slices, rings, np.array(scale, float), out)
        if self._ignore:
            for image in (out, values):
                ignored = is_among(image, self._ignore, np.empty(out.shape, bool))
                np.copyto(out, values, where=ignored)
        return out.reshape(stored.shape).astype(stored.dtype, copy=False)


def find_drift(probes: Probes, levels: Floats, region: Box, shape: Shape) -> Drift:
    """`levels` are first guesses, and `shape` is that of the whole volume."""
    from scipy import ndimage

    lead, (edges, usual_rise) = 3 - len(shape), edges_among(probes)
    flat = plateaus_among(probes, max(usual_rise, 0.6 * np.diff(levels).min()))
    sides = np.array([1] * lead + [side.stop - side.start for side in region])[:, None]

    def placed(some: Probes) -> tuple[Floats, Floats, Integers]:
        """In voxels, in knots, and on the chessboard."""
        places = np.pad(some.places, ((lead, 0), (0, 0)))
        half = (places[1:] // (sides[1:] // 6).clip(1, SIDE[len(shape)])).sum(0) % 2
        return places, places / np.maximum(sides - 1, 1) * (KNOTS - 1), half.astype(int)

    def at_knots(slow: Floats) -> Floats:
        if not slow.any():
            return np.zeros((2, len(z)))
        return np.array([ndimage.map_coordinates(part, knots, order=1) for part in slow])

    (places, knots, half), rise = placed(flat), flat.high - flat.low
    centre = [[(n - 1) / 2 - side.start] for n, side in zip(shape[-2:], region[-2:], strict=True)]
    z = places[0].astype(int)
    ring = np.rint(RINGS_A_VOXEL * np.hypot(*(places[1:] - centre))).astype(int)
    slow, slices = np.zeros((2, KNOTS, KNOTS, KNOTS)), np.zeros((2, sides[0, 0]))
    rings, before = np.zeros(ring.max(initial=0) + 2), np.inf
    unrest = np.quantile(probes.high - probes.low, 0.1) / (usual_rise or np.inf)
    if len(z) < FEWEST or not usual_rise or unrest > NO_PLATEAUS:
        return Drift(levels, slow, slices, rings, flat.smooth[:0])
    floor = max(LEAST_DRIFT, OF_UNREST * unrest**2)  # thin features' greys follow the porosity
    # Blur draws a probe off its level by more, the more the greys around it rise.
    steepness = np.minimum(4 * rise / (rise.max() or 1), 3).astype(int)
    if len(levels) == 2:
        guides, usual_grey = _guides(flat, edges, levels)
        (_, at, colour), moved = placed(guides), (guides.smooth - usual_grey) / np.ptp(levels)
        if len(moved) > FEWEST:
            least = max(floor, STRONG_DRIFT)
            slow = _slow_part(at, moved, 0 * moved, np.ones(len(moved)), colour, least)
            levels = levels + np.ptp(levels) * np.median(moved) * slow.any()
    at_probes = at_knots(slow)
    for _ in range(ROUNDS):
        middle, contrast = (levels[0] + levels[-1]) / 2, levels[-1] - levels[0]
        offset, gain = at_probes + slices[:, z]
        even = middle + (flat.smooth - middle - contrast * offset) / np.maximum(1 + gain, 0.3)
        phase = np.searchsorted((levels[1:] + levels[:-1]) / 2, even)
        near = abs(even - levels[phase]) < contrast  # dense grains may outnumber the solid's
        levels, kind = _medians(even[near], phase[near], levels), 4 * phase + steepness
        usual = _medians(even[near], kind[near], np.repeat(levels, 4))[kind]
        lever = (levels[phase] - middle) / contrast
        rest = (flat.grey - usual) / contrast - offset - lever * gain - rings[ring]
        weight = np.exp(-(((even - usual) / (FURTHEST * contrast)) ** 4)) + 0.01
        rest = rest.clip(-2 * FURTHEST, 2 * FURTHEST) + at_probes[0] + lever * at_probes[1]
        least = max(floor, OF_SCATTER * np.median(abs(even - usual)) / contrast)
        slow = _slow_part(knots, rest, lever, weight, half, least)
        at_probes = at_knots(slow)
        rest -= at_probes[0] + lever * at_probes[1]
        tables = [(slices[0], z, 1.0), (slices[1], z, lever)] * (not lead) + [(rings, ring, 1.0)]
        for table, index, factor in tables:
            rest += factor * table[index]
            scaled = rest / np.where(factor, factor, 1)
            table[:] = _table(index, len(table), scaled, weight * factor**2, half, least)
            rest -= factor * table[index]
        is_even = not (slow.any() or slices.any() or rings.any() or offset.any())
        if is_even or np.mean(abs(even - before)) < SETTLED * contrast:
            break
        before = even
    return Drift(levels, slow, slices, rings, even[:: 1 + len(even) // MOST_FITTED])


def _guides(flat: Probes, edges: Probes, levels: Floats) -> tuple[Probes, float]:
    """Probes that follow even a drift that confuses the phases, and the grey that they should have.

    They are the middles of the edges, or where those are few, the larger phase.
    """
    rises = (edges.high - edges.low) / np.ptp(levels)
    if (own := (rises > 0.55) & (rises < 1.3)).sum() > FEW_EDGES * len(flat.grey):
        return edges.only(own), levels.mean()
    bright = flat.smooth > levels.mean()
    return flat.only(bright == (larger := bright.mean() > 0.5)), levels[int(larger)]


def _medians(values: Floats, kinds: Integers, otherwise: Floats) -> Floats:
    groups = (values[kinds == kind] for kind in range(len(otherwise)))
    return np.array(
        [np.median(g) if len(g) > 20 else x for g, x in zip(groups, otherwise, strict=True)]
    )


def _slow_part(
    knots: Floats, rest: Floats, lever: Floats, weight: Floats, half: Integers, least: float
) -> Floats:
    """The polynomials of the degree with which each half predicts the other best."""
    some = slice(None, None, 1 + len(rest) // MOST_FITTED)
    every = sorted(itertools.product(range(3), range(5), range(5)), key=sum)
    powers = np.array([p for p in every if sum(p) <= 4]).T

    def terms(at: Values) -> Floats:
        along = np.polynomial.legendre.legvander(2 * at / (KNOTS - 1) - 1, 4)
        return np.asarray(along[0][:, powers[0]] * along[1][:, powers[1]] * along[2][:, powers[2]])

    plain, root = terms(knots[:, some]), np.sqrt(weight[some] / weight[some].sum())
    rows = np.column_stack([plain, plain * lever[some, None], rest[some]]) * root[:, None]
    grams = [own.T @ own for own in (rows[half[some] == side] for side in (0, 1))]
    degrees = np.tile(powers.sum(0), 2)
    # Where one phase is rare, the ridge lets it follow the other.
    ridge = np.diag(np.repeat([1e-4, 3e-4], len(degrees) // 2) * (1e-3 + degrees))

    def fit(gram: Floats, degree: int) -> Floats:
        used, found = np.flatnonzero(degrees <= degree), np.zeros(len(degrees))
        found[used] = np.linalg.solve((gram[:-1, :-1] + ridge)[np.ix_(used, used)], gram[used, -1])
        return found

    def error(degree: int) -> float:
        fits = (np.append(fit(gram, degree), -1) for gram in grams)
        return float(sum(x @ gram @ x for x, gram in zip(fits, grams[::-1], strict=True)))

    errors = np.array([error(degree) + degree * (LEAST_DRIFT / 4) ** 2 for degree in range(5)])
    if errors[0] - errors.min() < least**2:
        return np.zeros((2, KNOTS, KNOTS, KNOTS))
    weights = fit(grams[0] + grams[1], int(errors.argmin())).reshape(2, -1).T
    seen, slow = plain @ weights, terms(np.indices((KNOTS,) * 3).reshape(3, -1)) @ weights
    room = np.ptp(seen, axis=0) / 4  # a polynomial is not to be believed far from its data
    slow = slow.clip(seen.min(0) - room, seen.max(0) + room) - seen.mean(0)
    return np.ascontiguousarray(slow.T).reshape(2, KNOTS, KNOTS, KNOTS)


def _table(
    index: Integers, size: int, rest: Floats, weight: Floats, half: Integers, least: float
) -> Floats:
    """The mean of `rest` at each index, shrunk where the halves differ by as much."""
    from scipy import ndimage

    counts, sums = (
        np.bincount(2 * index + half, x, 2 * size).reshape(size, 2).T
        for x in (weight, weight * rest)
    )
    total, enough = counts.sum(0), 2 * weight.mean()
    both, seen = counts.min(0) > enough, total > 2 * enough
    if not both.any():
        return np.zeros(size)
    centre, pairs = sums.sum() / total.sum(), counts[:, both].prod(0) / total[both]
    one, other = sums[:, both] / counts[:, both] - centre
    shared, own = (np.average(x, weights=pairs) for x in (one * other, (one**2 + other**2) / 2))
    if shared * weight.mean() < least**2 or shared < own * min(BY_CHANCE / len(one) ** 0.5, 0.85):
        return np.zeros(size)
    mean, places = sums.sum(0)[seen] / total[seen] - centre, np.flatnonzero(seen)
    scatter = ndimage.uniform_filter1d((one - other) ** 2 * pairs, 15)
    variance = np.interp(places, np.flatnonzero(both), scatter) / total[seen]
    shrunk = mean * np.maximum(1 - variance / np.maximum(mean**2, 1e-30), 0)
    return np.asarray(np.interp(np.arange(size), places, shrunk))


class ProbePass(Pass):
    name, turn = "probes", Turn.ON_DEMAND

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return options.levels == (AUTO,) or BLUR.of(options) is not None

    def cost(self) -> Cost:
        sample = self.job.sample
        layers = [[tries[0] for tries in layer] for layer in probed_layers(sample.options.shape)]
        read = ([box] if (box := read_together(sample, tiles)) else tiles for tiles in layers)
        decoded = sum(
            sample.decoded(on_three_axes(x, slice(0, 1))) for boxes in read for x in boxes
        )
        voxels = sum(box_size(tile) for tiles in layers for tile in tiles)
        return Cost(len(layers), 0, decoded, PROBE_TIME * voxels + 1e-9 * decoded)

    def work(self, settings: Mapping[str, Any]) -> Work:
        sample = self.job.sample
        layers = probed_layers(sample.options.shape)
        context = sample, probe_share(sample.options.shape, layers)
        return Work(self.name, "Sampling the greys", probe, context, Schedule(layers))


class EveningPass(Pass):
    """For several phases it also settles the levels."""

    name, turn = "evening", Turn.SAMPLE
    is_wanted = staticmethod(ProbePass.is_wanted)

    def cost(self) -> Cost:
        return Cost(1, 0, 0, FIT_SECONDS)

    def settle(self) -> dict[str, Any]:
        """A run that an earlier release began goes on without it."""
        return {"wanted": not self.job.checkpoint.passes.keys() & {"level", "cut", "look"}}

    def task_count(self, settings: Mapping[str, Any]) -> int:
        return int(settings["wanted"])

    def work(self, settings: Mapping[str, Any]) -> Work | None:
        job, volume = self.job, self.job.sample.volume
        if not settings["wanted"] or job.checkpoint.passes[self.name].done:
            return None
        probes = probes_in(job.finish(ProbePass).total)
        if not (len(probes.grey) and np.ptp(probes.grey)):
            raise InputError(NO_PHASES.format(volume.name))
        context = job.sample.options, volume.shape, probes  # too large for a task's own graph
        return Work(self.name, "Evening the greys", _fit, context, Schedule([None]))

    def settled(self, tally: PassTally) -> Sample:
        sample, options = self.job.sample, self.job.sample.options
        if (drift := drift_of(self.job)) and drift.sizes.any():
            volume = Evened(sample.volume, drift, options.region, options.ignore)
            sample = replace(sample, volume=volume)
        if drift and options.phases:
            between = tuple(((drift.levels[1:] + drift.levels[:-1]) / 2).tolist())
            return replace(sample, recipe=Recipe.of(options.updated(levels=between)))
        return sample

    @classmethod
    def sums(cls, checkpoint: Checkpoint, cut: int) -> Sums:
        totals = checkpoint.passes[cls.name].total.totals
        return Sums(totals={EVENED: Drift(**totals).sizes}) if totals else Sums()


def _fit(context: tuple[Options, Shape, Probes], _: None) -> Sums:
    (options, shape, probes), steps = context, np.zeros(1)
    if len(shape) == 3:
        probes, steps = without_steps(probes, options.shape[0])
    if options.phases:
        levels = several_levels(probes, len(options.phases))
    else:
        stated = options.levels[0] if isinstance(options.levels[0], float) else None
        levels = two_levels(probes, options.void == "below", stated)
    drift = find_drift(probes, levels, options.region, shape)
    drift.slices[0] += steps / (np.ptp(drift.levels) or 1)
    return Sums(totals=drift._asdict())


def drift_of(job: Job) -> Drift | None:
    tally = job.checkpoint.passes.get(EveningPass.name)
    return Drift(**tally.total.totals) if tally and tally.total.totals else None


def other_phases(job: Job) -> OtherPhases:
    if (drift := drift_of(job)) is None:
        return OtherPhases()
    levels = drift.levels.tolist()[:: 1 if job.sample.options.void == "below" else -1]
    dense = DenseGrains.among(drift.plateaus, *levels)
    return OtherPhases(dense, share_beside_void(drift.plateaus, *levels))
