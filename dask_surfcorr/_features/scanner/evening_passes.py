"""The first passes that find a scan's grey levels and their drift, and even it out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Shape, box_size
from dask_surfcorr._core.options import AUTO, Options
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._engine.checkpoint import Checkpoint, PassTally
from dask_surfcorr._engine.job import Cost, Job, Pass, Turn
from dask_surfcorr._engine.work import Schedule, Work
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.recipe import Recipe
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr.errors import InputError

from .dense import DenseGrains
from .evening import Drift, Evened, find_drift
from .levels import several_levels, two_levels
from .limits import NO_PHASES
from .options import BLUR
from .probes import Probes, probe, probe_share, probed_layers, probes_in, read_together

EVENED = "evened"  # the total that holds the sizes of the drift's parts
PROBE_TIME, FIT_SECONDS = 15e-9, 0.3  # the first for each voxel of a tile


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
        context = job.sample.options, volume.shape
        return Work(self.name, "Evening the greys", _fit, context, Schedule([probes]))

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


def _fit(context: tuple[Options, Shape], probes: Probes) -> Sums:
    options, shape = context
    if options.phases:
        levels = several_levels(probes, len(options.phases))
    else:
        stated = options.levels[0] if isinstance(options.levels[0], float) else None
        levels = two_levels(probes, options.void == "below", stated)
    return Sums(totals=find_drift(probes, levels, options.region, shape)._asdict())


def drift_of(job: Job) -> Drift | None:
    tally = job.checkpoint.passes.get(EveningPass.name)
    return Drift(**tally.total.totals) if tally and tally.total.totals else None


def dense_grains(job: Job) -> DenseGrains | None:
    if (drift := drift_of(job)) is None:
        return None
    levels = drift.levels.tolist()[:: 1 if job.sample.options.void == "below" else -1]
    return DenseGrains.among(drift.plateaus, *levels)
