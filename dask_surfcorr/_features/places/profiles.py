"""Porosity and specific surface along an axis, from the counts that every run takes by slice."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._core.checks import axis_number, whole_voxels
from dask_surfcorr._core.curves import Curves, mean_of_known, ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._curves.covariance import shells_of, within_box
from dask_surfcorr._curves.finalize import curves_from
from dask_surfcorr._features.places.maps import as_the_result, placed, weighted_means
from dask_surfcorr._features.places.slices import LONGEST
from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    import xarray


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
