"""The pass that writes a map to a store. Each task owns one chunk of it, so none is shared."""

import dataclasses
import secrets
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.boxes import Shape
from dask_surfcorr._core.options import Options, if_remote
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._exec.work import Schedule, Work
from dask_surfcorr._io import map_store
from dask_surfcorr._io.folder import Folder, open_folder
from dask_surfcorr._measures.cells import FIELDS, Cells, fields_of, tile_name
from dask_surfcorr._measures.finalize import curves_from, with_weights
from dask_surfcorr._measures.lattice import on_three_axes
from dask_surfcorr._measures.segmentation import Segmentation
from dask_surfcorr._plan.planner import fit_pass, memory_of
from dask_surfcorr._plan.tiling import Pass, Tiling
from dask_surfcorr._run.checkpoint import Checkpoint
from dask_surfcorr._run.job import Cost
from dask_surfcorr._run.stages.measure import MeasureStage, provenances_of
from dask_surfcorr._run.stages.tiled import TiledStage
from dask_surfcorr._tasks.sample import Sample
from dask_surfcorr._tasks.task import Task, measure
from dask_surfcorr.errors import InputError

TASK_SIDE, CHUNK_SIDE = {2: 8192, 3: 512}, {2: 256, 3: 32}  # the most voxels, and cells


class _Writer(NamedTuple):
    sample: Sample
    segmentation: Segmentation
    folder: Folder
    chunks: Shape
    scale: float  # from a rate of phase changes to s


class _Chunks(Schedule):
    def __init__(self, grid: Pass, count: int) -> None:
        self._grid, self.count = grid, count

    def tasks(self) -> Iterator[tuple[int, Any]]:
        return enumerate((index, self._grid.task(index)) for index in np.ndindex(self._grid.shape))


class StoredMapStage(TiledStage):
    name, outcome = "map", Sums

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return options.map_store is not None

    @cached_property
    def _cells(self) -> Cells:
        block = self.job.sample.options.map_block or ()
        ndim = len(block)
        tile = [min(CHUNK_SIDE[ndim], max(1, TASK_SIDE[ndim] // side)) for side in block]
        cells = Cells(on_three_axes(block, 1), on_three_axes(tile, 1))
        grid = cells.grid(self.job.sample.recipe.shape)
        return Cells(cells.cell, tuple(map(min, cells.tile, grid)))

    @cached_property
    def _folder(self) -> Folder:
        place = self.job.sample.options.map_store or ""
        return open_folder(place, if_remote(place, self.job.storage_options))

    @cached_property
    def sample(self) -> Sample:
        recipe = dataclasses.replace(self.job.sample.recipe, measures=(self._cells,))
        return dataclasses.replace(self.job.sample, recipe=recipe)

    @cached_property
    def tiling(self) -> Tiling:
        sides = zip(self.sample.recipe.shape, self._cells.cell, self._cells.tile, strict=True)
        edges = tuple((*range(0, n, cell * tile), n) for n, cell, tile in sides)
        return Tiling((fit_pass(self.sample, edges, (0,), self.job.memory),))

    def notes(self, amplification: float) -> tuple[str, ...]:
        return ("Writing the map to a store reads the volume once more; that is included.",)

    def cost(self) -> Cost:
        if self._folder.names():
            raise InputError(f"{self._folder.name} holds files already. Give a new map_store.")
        return super().cost()

    def settle(self) -> dict[str, Any]:
        return super().settle() | {"stamp": secrets.randbits(52)}

    def work(self, settings: Mapping[str, Any]) -> Work:
        sample, cells, main = self.sample, self._cells, self.job.finish(MeasureStage)
        options, axes, sums = sample.options, sample.recipe.axes, main.total.for_level(0)
        begun = self.job.checkpoint.stages[self.name].done
        if begun and map_store.stamp_of(self._folder) != settings["stamp"]:
            raise InputError(
                f"{self._folder.name} no longer holds the map that the checkpoint began. Put it "
                "back, or start afresh with another checkpoint."
            )
        (about,) = provenances_of(main.settings)
        surface = curves_from(sums.pooled(), with_weights(about, sums)).specific_surface
        rate = fields_of(sums.totals[tile_name((0, 0, 0))])[1].item()
        grid, chunks, cell = (
            tuple(each[axis] for axis in axes)
            for each in (cells.grid(sample.recipe.shape), cells.tile, cells.cell)
        )
        sizes = np.multiply(cell, options.voxel_size)
        first = np.multiply([side.start for side in options.region], options.voxel_size) + sizes / 2
        tops = 1.0, 2 * surface if surface > 0 else 1.0, float(np.prod(cell))
        placing = sizes.tolist(), first.tolist(), options.unit
        brightest = dict(zip(FIELDS, tops, strict=True))
        map_store.describe(self._folder, settings["stamp"], (grid, chunks), placing, brightest)
        cut = Segmentation.of(options, about.level, sample.volume.dtype)
        writer = _Writer(sample, cut, self._folder, chunks, surface / rate if rate > 0 else 0.0)
        tiling = self.settled_tiling(settings, sample)
        schedule = _Chunks(tiling.passes[0], tiling.count)
        return Work(self.name, "Mapping", _write, writer, schedule, memory_of(tiling, sample))


def _write(writer: _Writer, job: tuple[Shape, Task]) -> Sums:
    (index, task), axes = job, writer.sample.recipe.axes
    sums = measure((writer.sample, [writer.segmentation]), task).for_level(0)
    tile = sums.totals[tile_name(index)]
    porosity, rate, voxels = fields_of(tile if len(axes) == 3 else tile[:, 0])
    surface = (rate * writer.scale).astype(np.float32).astype(float)  # as it is stored
    place = tuple(index[axis] for axis in axes)
    map_store.write_chunk(writer.folder, place, writer.chunks, (porosity, surface, voxels))
    means = [np.nansum(porosity * voxels), np.nansum(surface * voxels), voxels.sum()]
    return Sums(totals={"stored_map": np.array(means)})


def stored_map_in(checkpoint: Checkpoint) -> Sums:
    """The weighted sums of a finished map, and the stamp that its store bears."""
    tally = checkpoint.stages.get(StoredMapStage.name)
    if tally is None or not tally.finished:
        return Sums()
    stamp = np.array(tally.settings["stamp"], float)
    return Sums(totals={**tally.total.totals, "stored_map_stamp": stamp})
