"""Porosity and specific surface from place to place, as xarray Datasets."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers, read_only
from dask_surfcorr._core.curves import CORE_QUANTITIES, Curves
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._io import open_volume
from dask_surfcorr._io.folder import open_folder
from dask_surfcorr._io.map_store import stamp_of
from dask_surfcorr._measures.cells import FIELDS, TILES, Cells, fields_of
from dask_surfcorr._measures.lattice import on_three_axes
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    import xarray

_READ_SIDE = {2: 2048, 3: 128}  # cells in a Dask chunk of a stored map


def maps_of(sums: Sums, about: Provenance, curves: Curves) -> "xarray.Dataset":
    if not (block := about.options.get("map_block")):
        raise InputError("This result has no map. Measure with map_block=, such as 32.")
    edges = {
        axis: np.append(np.arange(0, length, side), length)
        for axis, (length, side) in enumerate(zip(about.shape, block, strict=True))
    }
    grid = tuple(len(each) - 1 for each in edges.values())
    if about.options["map_store"]:
        porosity, surface, voxels = _stored_fields(sums, about.options["map_store"], grid)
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
    if about.options.get("blur") is not None:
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
        described = {"long_name": f"position along axis {axis}", **_units(about.unit, 1)}
        ends = {"edges": (start + cuts[[0, 1, -1]]) * size}  # of the first cell, and the last end
        coords[names[axis]] = names[axis], centres, described | ends
    variables = {}
    for name, values in fields.items():
        described = {"long_name": "voxels inside the sample"}
        if known := CORE_QUANTITIES.get(name.removesuffix("_stderr")):
            title = "standard error of the " * name.endswith("_stderr") + known.long_name
            described = {"long_name": title, **_units(about.unit, known.power)}
        values = read_only(values) if isinstance(values, np.ndarray) else values
        variables[name] = tuple(coords), values, described
    return xarray.Dataset(variables, coords)


def _units(unit: str | None, power: int) -> dict[str, Any]:
    if not power:
        return {"units": "1"}
    return {"units": f"{unit}{power if power != 1 else ''}"} if unit else {}
