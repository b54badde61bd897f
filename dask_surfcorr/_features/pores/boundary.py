"""The sample's ends and sides, and the ignored phases that stand in a ball's way."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, Bytes, box_ends, whole
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._slabs.ends import between_ends
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, SOLID, VOID
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.whole_box import Reader


def find_boundary(sample: Sample, totals: Tables) -> dict[str, Any]:
    """For a pass's settings, from the main pass's counts by slice.

    An ignored value is a phase, unless it fills the view's corners around both others, as padding.
    """
    recipe, phases = sample.recipe, [x for x in sample.options.ignore if not np.isnan(x)]
    ends, void, valid = list(whole(recipe.shape)), 0, np.inf
    for index, axis in enumerate(recipe.axes):
        if (slices := totals.get(f"slices{index}")) is not None:
            void, valid = slices[:, 0].sum(1)
            ends[axis] = ends[axis] if recipe.periodic else between_ends(slices[1, 0])
    if phases and void < valid:
        corners = itertools.product(*((slice(0, 1), slice(n - 1, n)) for n in recipe.shape))
        values = np.array([sample.read(corner, []) for corner in corners])
        phases = [x for x in phases if (values != x).any()]
    return {
        "ends": box_ends(tuple(ends)),
        "obstacles": phases,
        "masked": bool(valid != sample.size),
    }


class Confined(NamedTuple):
    """Reads as a `Reader` does, but between the sample's ends an ignored phase is solid."""

    reader: Reader
    ends: Box
    obstacles: Sequence[float]

    @classmethod
    def of(cls, reader: Reader, settings: Mapping[str, Any]) -> "Confined":
        """The checkpoints of 0.2.0 have no boundary."""
        ends = settings.get("ends", box_ends(whole(reader.sample.recipe.shape)))
        return cls(reader, tuple(slice(*each) for each in ends), settings.get("obstacles", ()))

    @property
    def sample(self) -> Sample:
        return self.reader.sample

    def phases(self, box: Box) -> Bytes:
        phases, sample = self.reader.phases(box), self.sample
        if self.obstacles:
            others = tuple(x for x in sample.options.ignore if x not in self.obstacles)
            recipe = replace(sample.recipe, options=replace(sample.options, ignore=others))
            known = self.reader._replace(sample=replace(sample, recipe=recipe)).phases(box)
            for axis, (side, ends) in enumerate(zip(box, self.ends, strict=True)):
                planes = np.r_[side] % recipe.shape[axis]
                known.swapaxes(0, axis)[(planes < ends.start) | (planes >= ends.stop)] = OUTSIDE
            phases[(known < OUTSIDE) & (phases >= OUTSIDE)] = SOLID
        return phases

    def on_sides(self, phases: Bytes, box: Box) -> tuple[NDArray[np.intp], ...]:
        """The indices of the void voxels that touch a wall, or within this box the outside."""
        recipe, found = self.sample.recipe, [np.empty((3, 0), np.intp)]
        for axis in () if recipe.periodic else recipe.axes:
            side = box[axis]
            for wall in {0, recipe.shape[axis] - 1} & {side.start, side.stop - 1}:
                across = np.nonzero(np.moveaxis(phases, axis, 0)[wall - side.start] == VOID)
                found.append(np.insert(across, axis, wall - side.start, 0))
        if phases.max() >= OUTSIDE:
            outside, touches = phases >= OUTSIDE, np.zeros(phases.shape, bool)
            for axis in recipe.axes:
                marks, beyond = touches.swapaxes(0, axis), outside.swapaxes(0, axis)
                marks[1:] |= beyond[:-1]
                marks[:-1] |= beyond[1:]
            touches &= np.equal(phases, VOID, out=outside)
            found.append(np.array(np.unravel_index(np.flatnonzero(touches), phases.shape)))
        return tuple(np.concatenate(found, 1))
