"""Porosity and specific surface from place to place: by block, and in the cells of a map."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers, read_only
from dask_surfcorr._core.curves import Curves
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.values import CORE_VALUES, DISTANCE
from dask_surfcorr._curves.finalize import curves_from
from dask_surfcorr._features.places.cells import FIELDS, TILES, Cells, fields_of
from dask_surfcorr._features.places.map_store import stamp_of
from dask_surfcorr._features.places.options import MAP_BLOCK, MAP_STORE
from dask_surfcorr._io import open_volume
from dask_surfcorr._io.storage.folder import open_folder
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.lines import share_of_lines
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    import xarray

_READ_SIDE = {2: 2048, 3: 128}  # cells in a Dask chunk of a stored map


@dataclass(frozen=True, eq=False)
class Blocks:
    """Arrays on the grid of blocks. They are NaN where no voxel was measured."""

    edges: tuple[tuple[int, ...], ...]  # in voxels from the region's corner, for each axis
    voxels: Floats  # inside the sample; with `line_step`, as many as its lines stand for
    porosity: Floats
    specific_surface: Floats


def blocks_of(sums: Sums, provenance: Provenance) -> Blocks:
    if not provenance.block_edges:
        raise InputError("Only a result from voxels has spatial blocks. Use correlate for them.")
    plain = {**provenance.options, "extras": (), "directions": "axes"}
    provenance = dataclasses.replace(provenance, options=plain)
    values = np.full((3, *(len(edges) - 1 for edges in provenance.block_edges)), np.nan)
    values[0], share = 0, share_of_lines(plain["line_step"], provenance.ndim)
    for index, group in enumerate(sums.groups):
        tables = sums.row(index)
        curves = curves_from(tables, provenance)
        voxels = max(tables[f"pairs{axis}"][1, 2, 0] for axis in range(provenance.ndim))
        values.reshape(3, -1)[:, group] = voxels / share, curves.porosity, curves.specific_surface
    values.flags.writeable = False
    return Blocks(provenance.block_edges, *values)


def maps_of(sums: Sums, about: Provenance, curves: Curves) -> "xarray.Dataset":
    if not (block := MAP_BLOCK.of(about.options)):
        raise InputError("This result has no map. Measure with map_block=, such as 32.")
    edges = {
        axis: np.append(np.arange(0, length, side), length)
        for axis, (length, side) in enumerate(zip(about.shape, block, strict=True))
    }
    grid = tuple(len(each) - 1 for each in edges.values())
    if store := MAP_STORE.of(about.options):
        porosity, surface, voxels = _stored_fields(sums, store, grid)
        means = sums.totals["stored_map"][:2] / sums.totals["stored_map"][2]
    else:
        cells = Cells(on_three_axes(block, 1), TILES[about.ndim])
        joined = cells.joined(on_three_axes(about.shape, 1), sums.totals)
        porosity, surface, voxels = fields_of(joined.reshape(*grid, -1))
        means = weighted_means((porosity, surface), voxels)
    fields = (*as_the_result(porosity, surface, means, curves, about), voxels)
    return placed(dict(zip(FIELDS, fields, strict=True)), edges, about)


def _stored_fields(sums: Sums, store: str, grid: tuple[int, ...]) -> list[Any]:
    import dask.array

    if "stored_map_stamp" not in sums.totals:
        raise InputError("The map is not written yet. Let the run finish, or resume it.")
    if stamp_of(open_folder(store)) != sums.totals["stored_map_stamp"]:
        raise InputError(f"{store} no longer holds this result's map. Put it back there.")
    if sum(length > 1 for length in grid) < 2:  # too thin to open as a volume
        import zarr

        return list(np.asarray(zarr.open_array(f"{store}/0", mode="r")[...], float))
    side, channels = _READ_SIDE[len(grid)], range(len(FIELDS))
    volumes = (open_volume(store, channel=channel) for channel in channels)
    lazy = (dask.array.from_array(v, side, name=False, meta=np.empty(0, v.dtype)) for v in volumes)
    return [array.astype(float).reshape(grid) for array in lazy]


def weighted_means(fields: Sequence[Floats], voxels: Floats) -> Floats:
    return np.array([np.nansum(values * voxels) / voxels.sum() for values in fields])


def as_the_result(
    porosity: Any, rate: Any, means: Floats, curves: Curves, about: Provenance
) -> tuple[Any, Any]:
    """Scale the rate of phase changes to s. A correction for blur goes where the interface is."""
    share = rate / means[1] if means[1] > 0 else rate
    if about.options["blur"] is not None:
        porosity = (porosity + share * (curves.porosity - means[0])).clip(0, 1)
    return porosity, share * curves.specific_surface


def placed(
    fields: Mapping[str, Any], edges: Mapping[int, Integers], about: Provenance
) -> "xarray.Dataset":
    """On the cells between these edges, with their centres measured from the volume's corner."""
    import xarray

    names, coords = "zyx"[-about.ndim :], {}
    for axis, cuts in edges.items():
        start, size = about.options["region"][axis][0], (about.voxel_size or ())[axis]
        centres = (start + (cuts[:-1] + cuts[1:]) / 2) * size
        described = DISTANCE.attributes(about.unit) | {"long_name": f"position along axis {axis}"}
        ends = {"edges": (start + cuts[[0, 1, -1]]) * size}  # of the first cell, and the last end
        coords[names[axis]] = names[axis], centres, described | ends
    variables = {}
    for name, values in fields.items():
        described = {"long_name": "voxels inside the sample"}
        if known := CORE_VALUES.get(name.removesuffix("_stderr")):
            described = known.attributes(about.unit, "stderr" * name.endswith("_stderr"))
        values = read_only(values) if isinstance(values, np.ndarray) else values
        variables[name] = tuple(coords), values, described
    return xarray.Dataset(variables, coords)
