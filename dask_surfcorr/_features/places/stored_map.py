"""The pass that writes a map to a store. Each task owns one chunk of it, so none is shared."""

import dataclasses
import secrets
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._core.options import Options, if_remote
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._curves.finalize import curves_from, with_weights
from dask_surfcorr._curves.measuring import MeasurePass, measure, provenances_of
from dask_surfcorr._engine.checkpoint import Checkpoint
from dask_surfcorr._engine.job import Cost
from dask_surfcorr._engine.work import Schedule, Work
from dask_surfcorr._features.places import map_store
from dask_surfcorr._features.places.cells import FIELDS, Cells, fields_of, tile_name
from dask_surfcorr._features.places.options import MAP_BLOCK, MAP_STORE
from dask_surfcorr._io.storage.folder import Folder, open_folder
from dask_surfcorr._io.writing import require_outside
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.planner import fit_pass, memory_of
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.schedules import TiledPass
from dask_surfcorr._slabs.task import Task
from dask_surfcorr._slabs.tiling import TaskGrid, Tiling
from dask_surfcorr.errors import InputError

TASK_SIDE, CHUNK_SIDE = {2: 8192, 3: 512}, {2: 256, 3: 32}  # the most voxels, and cells


class _Writer(NamedTuple):
    sample: Sample
    folder: Folder
    chunks: Shape
    scale: float  # from a rate of phase changes to s


class _Chunks(Schedule):
    def __init__(self, grid: TaskGrid, count: int) -> None:
        self._grid, self.count = grid, count

    def tasks(self) -> Iterator[tuple[int, Any]]:
        return enumerate((index, self._grid.task(index)) for index in np.ndindex(self._grid.shape))


class StoredMapPass(TiledPass):
    name = "map"

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return MAP_STORE.of(options) is not None

    @cached_property
    def _cells(self) -> Cells:
        block = MAP_BLOCK.of(self.job.sample.options) or ()
        ndim = len(block)
        tile = [min(CHUNK_SIDE[ndim], max(1, TASK_SIDE[ndim] // side)) for side in block]
        cells = Cells(on_three_axes(block, 1), on_three_axes(tile, 1))
        grid = cells.grid(self.job.sample.recipe.shape)
        return Cells(cells.cell, tuple(map(min, cells.tile, grid)))

    @cached_property
    def _folder(self) -> Folder:
        place = MAP_STORE.of(self.job.sample.options) or ""
        return open_folder(place, if_remote(place, self.job.storage_options))

    @property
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
        require_outside(self._folder.name, self.job.sample.inputs)
        if self._folder.names():
            raise InputError(f"{self._folder.name} holds files already. Give a new map_store.")
        return super().cost()

    def settle(self) -> dict[str, Any]:
        return super().settle() | {"stamp": secrets.randbits(52)}

    def work(self, settings: Mapping[str, Any]) -> Work:
        sample, cells, main = self.sample, self._cells, self.job.finish(MeasurePass)
        options, axes, sums = sample.options, sample.recipe.axes, main.total.for_cut(0)
        begun = self.job.checkpoint.passes[self.name].done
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
        writer = _Writer(sample, self._folder, chunks, surface / rate if rate > 0 else 0.0)
        tiling = self.settled_tiling(settings, sample)
        schedule = _Chunks(tiling.passes[0], tiling.count)
        return Work(self.name, "Mapping", _write, writer, schedule, memory_of(tiling, sample))

    @classmethod
    def sums(cls, checkpoint: Checkpoint, cut: int) -> Sums:
        """The map's weighted sums, and the stamp that its store bears."""
        tally = checkpoint.passes[cls.name]
        stamp = np.array(tally.settings["stamp"], float)
        return Sums(totals={**tally.total.totals, "stored_map_stamp": stamp})


def _write(writer: _Writer, job: tuple[Shape, Task]) -> Sums:
    (index, task), axes = job, writer.sample.recipe.axes
    sums = measure((writer.sample, MeasurePass.meters), task).for_cut(0)
    tile = sums.totals[tile_name(index)]
    porosity, rate, voxels = fields_of(tile if len(axes) == 3 else tile[:, 0])
    surface = (rate * writer.scale).astype(np.float32).astype(float)  # as it is stored
    place = tuple(index[axis] for axis in axes)
    map_store.write_chunk(writer.folder, place, writer.chunks, (porosity, surface, voxels))
    means = [np.nansum(porosity * voxels), np.nansum(surface * voxels), voxels.sum()]
    return Sums(totals={"stored_map": np.array(means)})
