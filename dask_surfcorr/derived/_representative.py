"""How large a part of the medium must be to stand for the whole."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import number
from dask_surfcorr._core.curves import SCALARS, ratio
from dask_surfcorr._curves.covariance import shells_of, within_box
from dask_surfcorr.derived._curves import Estimates
from dask_surfcorr.errors import InputError

FIRST_SIDE = 16  # voxels
FEWEST_CUBES = 27  # that are counted; the scatter among fewer is uncertain by over 14%
FULL = 0.95  # of a cube must lie in the sample
UNEVEN = 3.0  # standard errors by which the blocks must scatter more than the curves explain
REGULAR = 12.0  # times less variance among blocks than the curves give, at which those are wrong
FEWEST_BLOCKS = 16  # that can show it
RECURRENCE = 0.45  # of its first value, by which the covariance of an ordered medium rises again
STRETCHED = 1.2  # the ratio of lengths from which on a medium is not taken for isotropic
BEDDED = 4.0  # likewise, of the volumes over which the axes are correlated
TOO_REGULAR = (
    "The medium is too regular for its curves to tell the scatter among cubes. Measure with "
    "map_block=8, to have cubes counted."
)
CURVE_OF = {"porosity": "s2", "specific_surface": "fss"}
Variance = Callable[[Sequence[float]], float]  # relative, of the mean over a box of these sides


@dataclass(frozen=True, eq=False, kw_only=True)
class RepresentativeVolume(Estimates[Floats]):
    """Standard deviations among cubes (squares in 2D), as shares of the sample's value."""

    sides: Floats  #: In `unit`.
    porosity: Floats
    specific_surface: Floats
    scatter: Floats  #: The larger of the two.
    counted: NDArray[np.bool_]  #: From the map's cubes; the others follow from S2 and Fss.
    side: float  #: From which on the scatter is within the tolerance; infinite if there is none.
    extrapolated: bool  #: Whether that is beyond the last of `sides`.
    tolerance: float


def representative_volume(result: Any, tolerance: float = 0.05) -> RepresentativeVolume:
    """The scatter of porosity and s among cubes against their side, and the side that is enough.

    Parameters
    ----------
    result
        From `correlate`. With a map, the cubes that its cells make are counted. Other sides follow
        from S2 and Fss, and from what the jackknife's blocks scatter by beyond that. On an ordered
        medium they are NaN.
    tolerance
        The relative standard deviation that is allowed.

    Returns
    -------
    RepresentativeVolume

    Examples
    --------
    >>> result = sc.correlate(sc.models.gaussian_field((128, 128), length=2) < 0)
    >>> sc.derived.representative_volume(result).sides.tolist()
    [16.0, 24.0, 32.0, 48.0, 64.0]
    """
    tolerance = number(tolerance, "tolerance", 0, 1)
    if not getattr(result, "voxel_size", None):
        raise InputError("A representative volume needs voxels. Give a Result from correlate.")
    if not result.specific_surface > 0:
        raise InputError("The sample has no interface, so any part stands for it. Check void.")
    finest, ndim, voxels = min(result.voxel_size), result.ndim, result.blocks.voxels.sum()
    volume = voxels * math.prod(result.voxel_size) / finest**ndim
    longest = max(FIRST_SIDE, (volume / result.coverage) ** (1 / ndim) / 2)
    ladder = (first * 2**power for power in range(24) for first in (FIRST_SIDE, 1.5 * FIRST_SIDE))
    sides = np.array([side for side in ladder if side <= longest * (1 + 1e-9)], float)
    variances, floors = np.empty((2, len(sides))), np.empty(2)
    for row, name in enumerate(SCALARS):
        variance, is_directed = _from_curves(result, name, volume)
        floors[row], excess, block = _unexplained(result, name, variance, is_directed)
        powers = np.where(is_directed & (sides < block), 1, ndim)  # beds span such cubes
        variances[row] = [variance([side] * ndim) for side in sides]
        variances[row] += floors[row] + excess * (block / sides) ** powers
    if _is_ordered(result) or np.isnan(floors).any():
        variances[:], floors[:] = np.nan, 0
    counted, cubes = np.zeros(len(sides), bool), volume / sides**ndim
    for at, side in enumerate(sides):
        if found := _counted(result, side):
            counted[at], (cubes[at], variances[:, at]) = True, found
    porosity, surface = np.sqrt(variances)
    scatters = np.array([porosity, surface, np.maximum(porosity, surface)])
    enough = np.max(
        [_enough(sides, *each, tolerance**2, ndim) for each in zip(variances, floors, strict=True)]
    )
    if np.isnan(enough):
        warnings.warn(TOO_REGULAR, RuntimeWarning, stacklevel=2)
    return RepresentativeVolume._of(
        (*SCALARS, "scatter"),
        scatters,
        scatters * (1 / np.sqrt(2 * np.maximum(cubes - 1, 1))),
        sides=sides * finest,
        counted=counted,
        side=float(enough * finest),
        extrapolated=bool(enough > sides[np.isfinite(porosity)].max(initial=0)),
        tolerance=tolerance,
        unit=result.unit,
    )


def _is_ordered(result: Any) -> bool:
    """Whether S2 comes back along some axis. A few lines then say nothing of the rest of space."""
    for axis in result._jackknife.uncorrected.axes:
        covariance = axis.s2[np.isfinite(axis.s2)] - axis.s2[0] ** 2
        rise = covariance - np.minimum.accumulate(covariance)
        if rise.max() > RECURRENCE * covariance[0]:
            return True
    return False


def _from_curves(result: Any, name: str, volume: float) -> tuple[Variance, bool]:
    """Each axis gives a variance, as if the medium were isotropic.

    Where they differ, their geometric mean is right for a stretched medium. Beds are taken out of
    the curves first, since the slices give their part exactly.
    """
    plain, ndim, finest = result._jackknife.uncorrected, result.ndim, min(result.voxel_size)
    curve, limit = CURVE_OF[name], getattr(plain, name) ** 2
    mean = shells_of(getattr(plain, curve) / limit - 1, ndim, volume, len(plain.r))
    across, beds = _beds(result, name)
    of_beds = np.correlate(np.pad(beds, (0, len(plain.r))), beds) / len(beds)
    ranges, by_axis = [], []
    for index, axis in enumerate(plain.axes):
        whole = getattr(axis, curve) / limit - 1
        rest = whole - (of_beds[: len(whole)] if index == across else of_beds[0])
        whole, rest = (_first_lobe(np.interp(plain.r, axis.r, row)) for row in (whole, rest))
        ranges.append(shells_of(whole, ndim, volume, len(whole)).sum())
        by_axis.append(shells_of(rest, ndim, volume, len(rest)))
    shear, stretched = _shape(plain.offset_counts, np.divide(result.voxel_size, finest))

    def isotropic(sides: Sequence[float]) -> float:
        return max(0.0, within_box(mean, sides)) / math.prod(sides)

    def directed(sides: Sequence[float]) -> float:
        each = np.array([within_box(shells, sides, shear) for shells in by_axis])
        slices = min(len(beds), max(1, round(sides[across] * finest / result.voxel_size[across])))
        layers = np.convolve(beds, np.ones(slices) / slices, "valid")
        return float(each.prod() ** (1 / ndim) / math.prod(sides) + np.mean(layers**2))

    is_directed = stretched or max(ranges) > BEDDED * min(ranges)
    return directed if is_directed else isotropic, is_directed


def _beds(result: Any, name: str) -> tuple[int, Floats]:
    """The axis along which the slices differ most, and their relative departures from its trend."""
    found = {0: np.zeros(1)}
    for axis in range(result.ndim if result.coverage == 1 else 0):
        if f"slices{axis}" in result._sums.totals and result.shape[axis] >= FIRST_SIDE:
            profile = result.profile(axis)
            values = profile[name].values[profile.voxels > profile.voxels.max() / 2]
            places = np.arange(len(values))
            trend = np.polynomial.Polynomial.fit(places, values, min(1, places[-1]))(places)
            found[axis] = (values - trend) / getattr(result, name)
    return max(found.items(), key=lambda item: item[1].var())


def _first_lobe(covariance: Floats) -> Floats:
    """Beyond it, one axis has mostly noise."""
    return np.where(np.logical_or.accumulate(covariance < 0), 0, covariance)


def _shape(counts: Floats, spacing: Floats) -> tuple[Floats | None, bool]:
    """The shear that the axes do not show, and whether the medium is stretched at all.

    In a stretched medium, the squared rate of phase changes is a quadratic form of the offset.
    """
    from dask_surfcorr._curves.surface import offsets  # it loads Numba, which the bounds do without

    steps, rates = offsets(len(spacing)), ratio(*counts)
    used = (abs(steps).max(1) == 1) & (rates > 0)
    moves = steps[used] * spacing
    terms = (moves[:, :, None] * moves[:, None]).reshape(-1, len(spacing) ** 2)
    fitted = np.linalg.lstsq(terms / rates[used, None] ** 2, np.ones(len(terms)))[0]
    form = fitted.reshape(len(spacing), -1)
    if (values := np.linalg.eigvalsh(form))[0] <= 0:
        return None, True
    scales = np.sqrt(np.diag(form))
    shear = np.linalg.cholesky(np.linalg.inv(form / np.outer(scales, scales)))
    return shear, bool(values[-1] > STRETCHED**2 * values[0])


def _unexplained(
    result: Any, name: str, variance: Variance, is_directed: bool
) -> tuple[float, float, float]:
    """The relative variance among blocks that the curves miss, as one of two parts, and their side.

    If neighbouring blocks are alike, it is a drift, which no side removes. Otherwise it falls with
    the volume. It is NaN if the blocks belie the curves.
    """
    blocks, sizes = result.blocks, np.divide(result.voxel_size, min(result.voxel_size))
    values = getattr(blocks, name)
    kept = np.isfinite(values) & (blocks.voxels > blocks.voxels.max() / 2)
    if (count := int(kept.sum())) < 4:
        return 0.0, 0.0, 1.0
    sides = np.array([np.diff(edges).mean() for edges in blocks.edges])
    sides *= sizes * (blocks.voxels[kept].mean() / sides.prod()) ** (1 / result.ndim)
    seen, expected = np.var(values[kept] / values[kept].mean(), ddof=1), variance([*sides])
    if count >= FEWEST_BLOCKS and seen < expected / REGULAR:
        return np.nan, np.nan, 1.0
    independent = count ** (1 / result.ndim) if is_directed else count  # a bed's blocks are alike
    if not seen > expected * (1 + UNEVEN * (2 / independent) ** 0.5):
        return 0.0, 0.0, 1.0
    departures = np.where(kept, values / values[kept].mean() - 1, np.nan)
    along = (np.moveaxis(departures, axis, 0) for axis in range(result.ndim))
    products = np.concatenate([(each[1:] * each[:-1]).ravel() for each in along])
    drifts = np.nansum(products) > UNEVEN * seen * np.sqrt(np.isfinite(products).sum())
    excess, side = float(seen - expected), float(sides.prod() ** (1 / result.ndim))
    return (excess, 0.0, side) if drifts else (0.0, excess, side)


def _counted(result: Any, side: float) -> tuple[int, list[float]] | None:
    """How many cubes of this side the map's cells make, and their relative variances."""
    if not (block := result.options["map_block"]):
        return None
    cells = side * min(result.voxel_size) / np.multiply(block, result.voxel_size)
    if not np.allclose(cells, cells.round(), rtol=0.01):
        return None
    maps = result.maps
    windows = dict(zip(maps.voxels.dims, cells.round().astype(int).tolist(), strict=True))
    if any(count > maps.sizes[dim] for dim, count in windows.items()):
        return None
    sums = (maps[list(SCALARS)] * maps.voxels).assign(voxels=maps.voxels)
    sums = sums.coarsen(windows, boundary="trim").sum()
    full = sums.voxels >= FULL * math.prod(block) * math.prod(windows.values())
    if (count := int(full.sum())) < FEWEST_CUBES:
        return None
    variances = (sums[list(SCALARS)] / sums.voxels.where(full)).var(ddof=1).compute()
    return count, [float(variances[name]) / getattr(result, name) ** 2 for name in SCALARS]


def _enough(sides: Floats, variances: Floats, floor: float, allowed: float, ndim: int) -> float:
    if not (known := np.isfinite(variances)).any():
        return np.nan
    sides, variances = sides[known], variances[known]
    if not (above := np.flatnonzero(variances > allowed)).size:
        return float(sides[0])
    if (last := above[-1]) + 1 < len(sides):
        logs = np.log(variances[[last + 1, last]].clip(1e-300))
        return float(np.exp(np.interp(np.log(allowed), logs, np.log(sides[[last + 1, last]]))))
    if floor >= allowed:
        return math.inf
    return float(sides[-1] * ((variances[-1] - floor) / (allowed - floor)) ** (1 / ndim))
