"""The passes that cut the whole volume into tasks, and the order in which those go."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from dask_surfcorr._core.arrays import Box, Edges, Shape, even_edges, whole
from dask_surfcorr._engine.job import Cost, Pass
from dask_surfcorr._engine.work import Schedule
from dask_surfcorr._slabs.planner import (
    decoded_and_seconds,
    fit_pass,
    memory_of,
    plan_tiling,
    refit,
)
from dask_surfcorr._slabs.recipe import Recipe
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.task import Task
from dask_surfcorr._slabs.tiling import Tiling

GROWTH = 1.25
BOX_VOXELS, MOST_BOXES = 2**20, 2**16
WANTED_BLOCKS = 4096
SIDES = {2: (32, 2048), 3: (24, 120)}  # the narrowest and widest block


class Everything(Schedule):
    """Every task, in an order of which each beginning is spread over the volume."""

    unit = "voxel"

    def __init__(self, recipe: Recipe, tiling: Tiling) -> None:
        self._recipe, self._tiling, self.count = recipe, tiling, tiling.count

    @property
    def size(self) -> int | None:
        return math.prod(self._recipe.shape)

    def tasks(self) -> Iterator[tuple[int, Task]]:
        """The passes take turns, so that a partial result has every axis."""
        rng, passes = np.random.default_rng(self._recipe.options.seed), self._tiling.passes
        sizes = [math.prod(each.shape) for each in passes]
        for turn in itertools.zip_longest(*(_spread_out(whole(p.shape), rng) for p in passes)):
            for which, (each, index) in enumerate(zip(passes, turn, strict=True)):
                if index is not None:
                    # Tasks are numbered as if the passes took turns in C order.
                    at = int(np.ravel_multi_index(index, each.shape))
                    number = sum(min(size, at + (i < which)) for i, size in enumerate(sizes))
                    yield number, each.task(index)


class InRounds(Everything):
    """Only as many of them as are enough."""

    unit = "block"

    def __init__(
        self, recipe: Recipe, tiling: Tiling, fewest: int, is_enough: Callable[[Any], bool]
    ) -> None:
        super().__init__(recipe, tiling)
        self._fewest, self._is_enough = fewest, is_enough

    @property
    def size(self) -> None:
        return None

    def round_ends(self) -> Iterator[int]:
        """Fixed numbers of blocks, so that timing cannot change a result."""
        end = self._fewest
        while end < self.count:
            yield end
            end = math.ceil(end * GROWTH)
        yield self.count

    def is_enough(self, total: Any) -> bool:
        return self._is_enough(total)


class UntilEnough(InRounds):
    """Single blocks. Each round takes one from each stratum: a group of the jackknife."""

    def tasks(self) -> Iterator[tuple[int, Task]]:
        rng, (grid,) = np.random.default_rng(self._recipe.options.seed), self._tiling.passes
        strata = [len(edges) - 1 for edges in self._recipe.blocks]
        parts = tuple(np.floor_divide(grid.shape, strata))
        order = _spread_out(whole(strata), rng)
        picks = [rng.permutation(math.prod(parts)) for _ in order]
        return enumerate(
            grid.task(np.multiply(stratum, parts) + np.unravel_index(pick[turn], parts))
            for turn in range(math.prod(parts))
            for stratum, pick in zip(order, picks, strict=True)
        )


def tile(sample: Sample, memory: int, threads: int) -> Tiling:
    recipe = sample.recipe
    axes = recipe.axes if recipe.measures else ()
    if recipe.options.precision:
        return Tiling((fit_pass(sample, _single_blocks(recipe), axes, memory),))
    return plan_tiling(sample, axes, memory, threads)


def tile_by_chunks(sample: Sample, memory: int) -> Tiling:
    """Small boxes of whole chunks, for a pass that only looks at the values of some."""
    shape, sides = sample.recipe.shape, list(sample.chunks)
    while math.prod(sides) < BOX_VOXELS and (short := [a for a in range(3) if sides[a] < shape[a]]):
        sides[min(short, key=sides.__getitem__)] *= 2
    while math.prod(-(-n // side) for n, side in zip(shape, sides, strict=True)) > MOST_BOXES:
        sides[max(range(3), key=lambda axis: shape[axis] / sides[axis])] *= 2
    edges = tuple(
        (0, *range(side - origin % side, n, side), n)
        for n, side, origin in zip(shape, sides, sample.origin, strict=True)
    )
    return Tiling((fit_pass(sample, edges, (), memory),))


def schedule_for(
    recipe: Recipe, tiling: Tiling, fewest: int, is_enough: Callable[[Any], bool]
) -> Schedule:
    """Only with `precision` may it stop, after the `fewest` blocks that `is_enough` accepts."""
    if recipe.options.precision:
        return UntilEnough(recipe, tiling, fewest, is_enough)
    return Everything(recipe, tiling)


def _single_blocks(recipe: Recipe) -> Edges:
    """All strata are cut into the same number of blocks."""
    ndim = len(recipe.axes)
    side = np.clip((math.prod(recipe.shape) / WANTED_BLOCKS) ** (1 / ndim), *SIDES[ndim])
    side = max(side, recipe.options.r_max * (1.5 if recipe.halo_measures else 0.5))
    grid = []
    for length, spacing, strata in zip(recipe.shape, recipe.spacing, recipe.blocks, strict=True):
        parts = max(1, round(length / (len(strata) - 1) / max(side / spacing, 4)))
        grid.append(even_edges(0, length, parts * (len(strata) - 1)))
    return tuple(grid)


def _spread_out(cells: Box, rng: np.random.Generator) -> list[Shape]:
    """Halve the longest side, and take from the two halves in proportion."""
    axis = int(np.argmax([side.stop - side.start for side in cells]))
    start, stop = cells[axis].start, cells[axis].stop
    if stop - start == 1:
        return [tuple(side.start for side in cells)]
    timed = []
    for half in (slice(start, (start + stop) // 2), slice((start + stop) // 2, stop)):
        order = _spread_out((*cells[:axis], half, *cells[axis + 1 :]), rng)
        timed += list(zip((np.arange(len(order)) + rng.random()) / len(order), order, strict=True))
    return [cell for _, cell in sorted(timed)]


class TiledPass(Pass):
    @property
    @abstractmethod
    def sample(self) -> Sample:
        """With the recipe of this pass."""

    @abstractmethod
    def notes(self, amplification: float) -> tuple[str, ...]:
        """For the plan, if the pass decodes each voxel so many times."""

    @cached_property
    def tiling(self) -> Tiling:
        return tile(self.sample, self.job.memory, self.job.threads)

    @cached_property
    def _cost(self) -> Cost:
        decoded, seconds = decoded_and_seconds(self.tiling, self.sample)
        memory, notes = memory_of(self.tiling, self.sample), self.notes(decoded / self.sample.size)
        return Cost(self.tiling.count, memory, decoded, seconds, notes)

    def cost(self) -> Cost:
        return self._cost

    def settle(self) -> dict[str, Any]:
        return {"passes": self.tiling.to_records()}

    def settled_tiling(self, settings: Mapping[str, Any], sample: Sample) -> Tiling:
        return refit(Tiling.from_records(settings["passes"]), sample, self.job.memory)
