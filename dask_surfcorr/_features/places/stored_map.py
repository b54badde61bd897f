"""A map as OME-Zarr 0.5: one image of float32, with a channel for each field.

A task of the pass that writes it owns whole chunks, so none is shared.
"""

import dataclasses
import itertools
import json
import math
import secrets
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from dask_surfcorr._core.arrays import Floats, Shape
from dask_surfcorr._core.options import Options, if_remote
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._curves.finalize import curves_from, with_weights
from dask_surfcorr._curves.measuring import MeasurePass, provenances_of
from dask_surfcorr._curves.meter import Meter
from dask_surfcorr._engine.checkpoint import Checkpoint
from dask_surfcorr._engine.job import Cost
from dask_surfcorr._engine.work import Schedule, Tally, Work
from dask_surfcorr._io.storage.folder import Folder
from dask_surfcorr._io.storage.places import open_folder
from dask_surfcorr._io.writing import PARTIAL, real_name, require_outside
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.planner import fit_pass, memory_of, plan_tiling
from dask_surfcorr._slabs.sample import Sample
from dask_surfcorr._slabs.schedules import Everything, TiledPass
from dask_surfcorr._slabs.task import Task
from dask_surfcorr._slabs.tiling import Tiling
from dask_surfcorr.errors import InputError

from .cells import FIELDS, Cells, fields_of
from .options import MAP_BLOCK, MAP_STORE

KEY, FORMAT_VERSION = "dask-surfcorr map", 1
CHUNK_VOXELS, CHUNK_CELLS = {2: 8192, 3: 512}, {2: 256, 3: 32}  # the most along a side


def write_chunk(folder: Folder, index: Shape, chunks: Shape, fields: Sequence[Floats]) -> None:
    from dask_surfcorr._convert.destination import ARRAY

    for channel, values in enumerate(fields):
        chunk = np.full(chunks, np.nan, "<f4")
        chunk[tuple(map(slice, values.shape))] = values
        folder.write("/".join(map(str, (ARRAY, "c", channel, *index))), chunk.tobytes())


def stamp_of(folder: Folder) -> Any:
    """What tells the run that wrote this store, or None if it is no map."""
    if "zarr.json" not in folder.names():
        return None
    try:
        record = json.loads(folder.read("zarr.json"))["attributes"][KEY]
        is_newer, stamp = record["format_version"] > FORMAT_VERSION, record["stamp"]
    except (ValueError, LookupError, TypeError):
        return None
    if is_newer:
        raise InputError(f"The map {folder.name} is of a later release. Upgrade dask-surfcorr.")
    return stamp


class _Writer(NamedTuple):
    sample: Sample
    folder: Folder
    chunks: Shape
    scale: float  # from a rate of phase changes to s
    stamp: int


class StoredMapPass(TiledPass):
    name = "map"

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return MAP_STORE.of(options) is not None

    @cached_property
    def _cells(self) -> Cells:
        block = MAP_BLOCK.of(self.job.sample.options) or ()
        ndim = len(block)
        tile = [min(CHUNK_CELLS[ndim], max(1, CHUNK_VOXELS[ndim] // side)) for side in block]
        cells = Cells(on_three_axes(block, 1), on_three_axes(tile, 1))
        grid = cells.grid(self.job.sample.recipe.shape)
        return Cells(cells.cell, tuple(map(min, cells.tile, grid)), written=True)

    @cached_property
    def _folder(self) -> Folder:
        place = MAP_STORE.of(self.job.sample.options) or ""
        return open_folder(place, if_remote(place, self.job.storage_options))

    @property
    def sample(self) -> Sample:
        recipe, cells = self.job.sample.recipe, self._cells
        sides = zip(recipe.shape, cells.cell, cells.tile, strict=True)
        grain = tuple((*range(0, n, cell * tile), n) for n, cell, tile in sides)
        recipe = dataclasses.replace(recipe, measures=(cells,), grain=grain)
        return dataclasses.replace(self.job.sample, recipe=recipe)

    @cached_property
    def tiling(self) -> Tiling:
        try:
            return plan_tiling(self.sample, (0,), self.job.memory, self.job.threads)
        except InputError:  # a single chunk's voxels must be taken in parts
            return Tiling((fit_pass(self.sample, self.sample.recipe.grain, (0,), self.job.memory),))

    def notes(self, amplification: float) -> tuple[str, ...]:
        note = (
            f"The stored map's pass decodes each voxel {amplification:.1f} times; that is included."
        )
        return (note + " More task_memory or a larger map_block lowers it." * (amplification > 2),)

    def cost(self) -> Cost:
        name, kept = self._folder.name, self.job.checkpoint.folder
        require_outside(name, self.job.sample.inputs)
        if kept and f"{real_name(kept.name)}/".startswith(f"{real_name(name)}/"):
            raise InputError(f"The checkpoint lies in the map_store, {name}. Keep the two apart.")
        if self._folder.names():
            raise InputError(f"{name} holds files already. Give a new map_store.")
        return super().cost()

    def check(self) -> None:
        """Every worker must see what is written here, and be able to write beside it."""
        self._folder.write(probe := f"{PARTIAL}{secrets.token_hex(8)}", b"")
        try:
            tasks = Schedule([probe] * 2 * self.job.threads)
            work = Work("probe", "Trying the map's store", _probe, self._folder, tasks)
            self.job.executor.run(work, Tally(0))
        finally:
            self._folder.delete(probe)

    def settle(self) -> dict[str, Any]:
        return super().settle() | {"stamp": secrets.randbits(52)}

    def work(self, settings: Mapping[str, Any]) -> Work:
        sample, cells, main = self.sample, self._cells, self.job.finish(MeasurePass)
        sums, begun = main.total.for_cut(0), self.job.checkpoint.passes[self.name].done
        if begun and stamp_of(self._folder) != settings["stamp"]:
            raise InputError(
                f"{self._folder.name} no longer holds the map that the checkpoint began. Put it "
                "back, or start afresh with another checkpoint."
            )
        (about,) = provenances_of(main.settings)
        surface = curves_from(sums.pooled(), with_weights(about, sums)).specific_surface
        rate = fields_of(sums.totals[Cells.tile_name((0, 0, 0))])[1].item()
        chunks = tuple(cells.tile[axis] for axis in sample.recipe.axes)
        self._describe(settings["stamp"], chunks, surface)
        scale = surface / rate if rate > 0 else 0.0
        writer = _Writer(sample, self._folder, chunks, scale, settings["stamp"])
        tiling = self.settled_tiling(settings, sample)
        schedule = Everything(sample.recipe, tiling)
        return Work(self.name, "Mapping", _write, writer, schedule, memory_of(tiling, sample))

    def _describe(self, stamp: int, chunks: Shape, surface: float) -> None:
        """Write the store's metadata. Viewers get a range for each channel."""
        from dask_surfcorr._convert import destination  # zarr is slow to import

        recipe, options, cells = self.sample.recipe, self.sample.options, self._cells
        grid, cell = ([x[a] for a in recipe.axes] for x in (cells.grid(recipe.shape), cells.cell))
        array = destination.array_metadata(
            (len(FIELDS), *grid),
            np.float32,
            chunks=(1, *chunks),
            compressors=None,
            fill_value=np.nan,
            dimension_names=["c", *"zyx"[-len(grid) :]],
        )
        sizes = np.multiply(cell, options.voxel_size)
        first = np.multiply([side.start for side in options.region], options.voxel_size) + sizes / 2
        moves = [
            {"type": "scale", "scale": [1.0, *sizes.tolist()]},
            {"type": "translation", "translation": [0.0, *first.tolist()]},
        ]
        tops = 1.0, 2 * surface if surface > 0 else 1.0, float(np.prod(cell))
        windows = ({"min": 0, "start": 0, "end": top, "max": top} for top in tops)
        channels = [
            {"label": name, "color": "FFFFFF", "active": name == FIELDS[0], "window": window}
            for name, window in zip(FIELDS, windows, strict=True)
        ]
        ome = destination.ome_metadata(array, options.unit, moves)
        ome |= {"omero": {"channels": channels}}
        record = {"format_version": FORMAT_VERSION, "stamp": stamp}
        destination.write_root(self._folder, {"ome": ome, KEY: record})
        destination.write_metadata(self._folder, destination.ARRAY, array)

    @classmethod
    def sums(cls, checkpoint: Checkpoint, cut: int) -> Sums:
        """The map's weighted sums, and the stamp that its store bears."""
        tally = checkpoint.passes[cls.name]
        stamp = np.array(tally.settings["stamp"], float)
        return Sums(totals={**tally.total.totals, "stored_map_stamp": stamp})


def _unshared(folder: Folder) -> InputError:
    return InputError(
        f"A worker does not see the map_store {folder.name} as the client does. Give a folder that "
        "all the machines share, or an s3:// or gs:// URL."
    )


def _probe(folder: Folder, name: str) -> int:
    if folder.location.join(name).size() is None:
        raise _unshared(folder)
    folder.write(own := f"{name}-{secrets.token_hex(4)}", b"")
    folder.delete(own)
    return 0


def _write(writer: _Writer, task: Task) -> Sums:
    """Each chunk is written as soon as all its voxels have passed, so that few are held."""
    if stamp_of(writer.folder) != writer.stamp:  # the worker may have joined late
        raise _unshared(writer.folder)
    recipe, (cut,) = writer.sample.recipe, writer.sample.segmentations
    (cells,) = cast(tuple[Cells], recipe.measures)
    tiles: dict[str, Floats] = {}
    passed, means = Counter[Shape](), np.zeros(3)
    for box, walk, slabs in task.slabs(writer.sample):
        meter = Meter(recipe, cut, slabs.column, walk.axes, walk.step)
        meter.tables[cells][0], phases = tiles, slabs.column.allocate(slabs.thickness, np.uint8)
        for slab in slabs:
            meter.add(slab, phases)
            own, along = list(box), walk.order[0]
            own[along] = slice(slab.start, min(slab.stop, box[along].stop))
            for parts in itertools.product(*map(cells.parts, range(3), own)):
                index = tuple(number for number, _, _ in parts)
                passed[index] += math.prod(int(edges[-1] - edges[0]) for _, _, edges in parts)
                sides = (e[i + 1] - e[i] for e, i in zip(recipe.grain, index, strict=True))
                if passed[index] == math.prod(sides):
                    means += _write_tile(writer, index, tiles.pop(Cells.tile_name(index)))
    return Sums(totals={"stored_map": means})


def _write_tile(writer: _Writer, index: Shape, tile: Floats) -> Floats:
    axes = writer.sample.recipe.axes
    porosity, rate, voxels = fields_of(tile if len(axes) == 3 else tile[:, 0])
    surface = (rate * writer.scale).astype(np.float32).astype(float)  # as it is stored
    place = tuple(index[axis] for axis in axes)
    write_chunk(writer.folder, place, writer.chunks, (porosity, surface, voxels))
    return np.array([np.nansum(porosity * voxels), np.nansum(surface * voxels), voxels.sum()])
