"""The first pass: a look at the corners and, if those lack a phase, the search for an outline."""

import base64
import zlib
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, box_size
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.waiting import read_ahead
from dask_surfcorr._engine.checkpoint import PassTally
from dask_surfcorr._engine.job import Cost, Pass, Turn
from dask_surfcorr._engine.work import Schedule, Tally, Work
from dask_surfcorr._slabs.outline import Outline
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr.errors import ResultWarning

from . import lattice
from .lattice import Places
from .texture import Contrast, corners_lack_a_phase

SMALLEST = 40  # voxels a side; in less, no outline can be told from the medium
UNITS = 16  # of the stored depth, from one point to the next
CLEAR = 6  # times the noise is a contrast that no air has
READS_A_TASK = 8
SECONDS_A_VOXEL = 2e-9


class OutlinePass(Pass):
    """The checkpoint keeps the outline, and not the points from which it was found."""

    name, turn = "outline", Turn.SAMPLE

    @staticmethod
    def is_wanted(options: Options) -> bool:
        ndim = sum(n > 1 for n in options.shape)
        large = ndim > 1 and box_size(options.region) >= SMALLEST**ndim
        return "mask" in options.auto and options.boundary != "periodic" and large

    def cost(self) -> Cost:
        sample = self.job.sample
        places = lattice.in_corners(sample.recipe.shape)
        boxes = (lattice.box_around(sample, places, x) for x in lattice.reads_for(sample, places))
        decoded = sum(map(sample.decoded, boxes))
        return Cost(0, 0, decoded, decoded * SECONDS_A_VOXEL)

    def settle(self) -> dict[str, Any]:
        sample = self.job.sample
        if self._is_filled():
            return {}
        from .peeling import FEWEST, depth_in_cylinder, find_sample  # SciPy is slow to import

        places = lattice.over_view(sample.recipe.shape)
        values = self._points(places, spread=True)
        found = find_sample(
            values.squeeze(), [x for x in places if len(x) > 1], sample.options.grey
        )
        if found is None:
            return {}
        if found.grains < FEWEST:
            return {"around": float(np.mean(found.depth < 0))} if sample.mask is None else {}
        depth = found.depth.reshape(values.shape)
        if sample.mask is not None:
            depth = np.minimum(depth, depth_in_cylinder(depth, places, sample.recipe.spacing))
        stored = np.floor(depth * UNITS / found.step + 0.1).clip(-127, 127).astype(np.int8)
        return {
            "places": [along.tolist() for along in places],
            "depth": base64.b64encode(zlib.compress(stored.tobytes())).decode(),
            "left_out": sorted({_name(x, sample.options) for x in found.surroundings}),
        }

    def _is_filled(self) -> bool:
        sample = self.job.sample
        values = self._points(lattice.in_corners(sample.recipe.shape)).squeeze()
        contrast = Contrast.of(values) if sample.options.grey else None
        unseen = max(sample.recipe.shape) > 2 * lattice.BLOCK
        if contrast and unseen and contrast.step < CLEAR * contrast.noise:  # it may be noise itself
            within = Contrast.of(
                self._points(lattice.in_corners(sample.recipe.shape, 1 / 3)).squeeze()
            )
            contrast = within if within.step > 2 * contrast.step else contrast
        return not corners_lack_a_phase(values, contrast)

    def _points(self, places: Places, spread: bool = False) -> Floats:
        """With `spread` the executor reads them, which is worth it for many."""
        sample = self.job.sample
        parts = lattice.reads_for(sample, places)
        if spread and len(parts) > READS_A_TASK:
            tasks = [parts[i : i + READS_A_TASK] for i in range(0, len(parts), READS_A_TASK)]
            work = Work(self.name, "Finding the sample", _read, (sample, places), Schedule(tasks))
            read = self.job.executor.run(work, Tally([]))
        else:
            read = _read((sample, places), parts)
        values = np.empty([len(along) for along in places])
        for part, points in read:
            values[part] = points
        return values

    def settled(self, tally: PassTally) -> Sample:
        sample, settings = self.job.sample, tally.settings
        if not settings:
            return sample
        if "around" in settings:
            share = settings["around"]
            warning = ResultWarning(
                "surroundings",
                share,
                f"About {share:.0%} of the view is empty space around a piece with too few grains "
                "to outline, and it is measured as part of the sample.",
                "Give a mask, or mask=None if that space belongs to it.",
            )
            return replace(sample, warnings=(*sample.warnings, warning))
        places = [np.add(*x) for x in zip(settings["places"], sample.origin, strict=True)]
        depth = np.frombuffer(zlib.decompress(base64.b64decode(settings["depth"])), np.int8)
        record = {"left_out": settings["left_out"], "cylinder": sample.mask is not None}
        recipe = replace(sample.recipe, options=replace(sample.options, mask=record))
        outline = Outline(places, depth.reshape([len(along) for along in places]))
        return replace(sample, mask=outline, recipe=recipe)


def _name(surrounding: str | float, options: Options) -> str:
    if isinstance(surrounding, str):
        return surrounding
    phases = options.phases or [("void", options.labels)]
    return next((name for name, labels in phases if surrounding in labels), "solid")


def _read(context: tuple[Sample, Places], parts: list[Box]) -> list[tuple[Box, Floats]]:
    each = read_ahead(partial(lattice.read_points, *context), parts, context[0].boxes_ahead)
    return list(zip(parts, each, strict=True))
