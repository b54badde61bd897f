"""Porosity and specific surface from place to place: by block, by cell, and along an axis."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers, read_only
from dask_surfcorr._core.checks import axis_number, whole_voxels
from dask_surfcorr._core.curves import Curves, mean_of_known, ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.values import CORE_VALUES, DISTANCE
from dask_surfcorr._curves.covariance import shells_of, within_box
from dask_surfcorr._curves.finalize import curves_from
from dask_surfcorr._io import open_volume
from dask_surfcorr._io.storage.places import open_folder
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.lines import share_of_lines
from dask_surfcorr.errors import InputError

from .cells import FIELDS, TILES, Cells, fields_of
from .options import MAP_BLOCK, MAP_STORE
from .slices import LONGEST
from .stored_map import stamp_of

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


def profile_of(
    sums: Sums, about: Provenance, curves: Curves, axis: int, step: Any
) -> "xarray.Dataset":
    if about.voxel_size is None:
        raise InputError("Only a result from voxels has profiles. Use correlate for them.")
    axis = axis_number(axis, about.ndim)
    step = whole_voxels(step, "step", about.voxel_size[axis], about.unit)
    if f"slices{axis}" not in sums.totals:
        raise InputError(
            f"This result has no counts by slice: version 0.1 began it, or the axis is over "
            f"{LONGEST} voxels long. Measure again, for so long an axis with map_block=."
        )
    porosity, rate, voxels = by_slice = _by_slice(sums.totals[f"slices{axis}"], about, axis)
    edges = np.append(np.arange(0, len(voxels), min(step, len(voxels))), len(voxels))
    means = weighted_means((porosity, rate), voxels)
    void, area, voxels = np.add.reduceat(
        np.nan_to_num([np.round(porosity * voxels), rate * voxels, voxels]), edges[:-1], 1
    )
    porosity, rate = ratio(void, voxels), ratio(area, voxels)
    plain = curves_from(sums.pooled(), about)
    volume, surface = _variances(plain, about, axis, edges, by_slice)
    spread = ratio(porosity * (1 - porosity), np.nansum(void * (1 - porosity)) / voxels.sum())
    variances = ratio(volume * spread, voxels), ratio(surface * ratio(rate, means[1]), voxels)
    errors = np.sqrt(np.where((voxels > 0) & (means[1] == 0), 0, variances))
    porosity, specific_surface = as_the_result(porosity, rate, means, curves, about)
    fields = {
        "porosity": porosity,
        "specific_surface": specific_surface,
        "voxels": voxels,
        "porosity_stderr": errors[0],
        "specific_surface_stderr": errors[1] * curves.specific_surface,
    }
    return placed(fields, {axis: edges}, about)


def _by_slice(table: Floats, about: Provenance, axis: int) -> tuple[Floats, Floats, Floats]:
    """The porosity, the rate of phase changes and the voxels."""
    (void, voxels), pairs = table[:, 0], table[:, 1:].copy()
    pairs[:, axis] += np.roll(pairs[:, axis], 1, -1)  # these lie between two slices
    rates = ratio(*pairs) / np.array(about.voxel_size)[:, None]
    rate = np.where(voxels > 0, np.nan_to_num(mean_of_known(rates)), np.nan)
    return ratio(void, voxels), rate, voxels


def _variances(
    plain: Curves, about: Provenance, axis: int, edges: Integers, by_slice: tuple[Floats, ...]
) -> tuple[Floats, Floats]:
    """Of each layer's porosity and relative s, times its voxels.

    They follow from the covariances within the slices, less what the slices differ by. Along the
    axis the medium is taken to be the same but for a stretch, which S2's first slopes give.
    """
    porosity, rate, voxels = by_slice
    sizes, ndim = np.array(about.voxel_size), about.ndim
    others = [other for other in range(ndim) if other != axis]
    finest = min(others, key=lambda other: sizes[other])
    lag, r = sizes[finest], plain.axes[finest].r
    slopes = np.array([each.s2[0] - each.s2[1] for each in plain.axes]) / sizes
    stretch = float(np.nan_to_num(ratio(slopes[axis], slopes[others].mean()), nan=1).clip(0.05, 20))
    voxel = sizes.prod() * stretch / lag**ndim
    periodic = about.options["boundary"] == "periodic"
    across = [np.inf if periodic else about.shape[other] * sizes[other] / lag for other in others]
    thicknesses, which = np.unique([1, *np.diff(edges)], return_inverse=True)

    def of(name: str, values: Floats, scale: float) -> Floats:
        rows = [np.interp(r, plain.axes[a].r, getattr(plain.axes[a], name)) for a in others]
        covariance = ratio(mean_of_known(np.array(rows)), scale)
        covariance = covariance - weighted_means([values**2], voxels)
        if np.isnan(covariance[1:]).all():  # the sample is too thin for this curve
            return np.full(len(which) - 1, np.nan)
        noise = 0.0  # of a slice, which is no true difference between slices
        for _ in range(3):
            shells = shells_of(covariance + noise, ndim, voxels.sum() * voxel, len(r))
            layers = thicknesses * sizes[axis] * stretch / lag
            variances = np.array([within_box(shells, [t, *across]) for t in layers]).clip(0) / voxel
            noise = variances[0] * np.count_nonzero(voxels) / voxels.sum()
            noise = min(noise, float(np.nanvar(values)))
        return np.asarray(variances[which[1:]].clip(variances[0]))  # as if no slices were alike

    relative = ratio(rate, weighted_means([rate], voxels))
    if not np.isfinite(relative).any():
        return np.zeros(len(which) - 1), np.zeros(len(which) - 1)
    return of("s2", porosity, 1), of("fss", relative, plain.specific_surface**2)
