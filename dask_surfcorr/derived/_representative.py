"""How large a part of the medium must be to stand for the whole."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.checks import choice, number
from dask_surfcorr._core.curves import SCALARS
from dask_surfcorr._curves.covariance import shells_of, within_box
from dask_surfcorr.errors import InputError

FIRST_SIDE = 16  # voxels
FEWEST_CUBES = 27  # that are counted; the scatter among fewer is uncertain by over 14%
FULL = 0.95  # of a cube must lie in the sample
UNEVEN = 3.0  # standard errors by which the blocks must scatter more than the curves explain


@dataclass(frozen=True, eq=False, kw_only=True)
class RepresentativeVolume:
    """Standard deviations among cubes (squares in 2D), as shares of the sample's value."""

    sides: Floats  #: In `unit`.
    porosity: Floats
    specific_surface: Floats
    scatter: Floats  #: The larger of the two.
    counted: NDArray[np.bool_]  #: From the map's cubes; the others follow from S2 and Fss.
    side: float  #: From which on the scatter is within the tolerance; infinite if there is none.
    extrapolated: bool  #: Whether that is beyond the last of `sides`.
    tolerance: float
    unit: str | None
    _errors: Floats

    def stderr(self, name: str) -> Floats:
        """The rough standard error of "porosity", "specific_surface" or "scatter"."""
        values = getattr(self, choice(name, "name", (*SCALARS, "scatter")))
        return np.asarray(values * self._errors)


def representative_volume(result: Any, tolerance: float = 0.05) -> RepresentativeVolume:
    """The scatter of porosity and s among cubes against their side, and the side that is enough.

    Parameters
    ----------
    result
        From `correlate`. With a map, the cubes that its cells make are counted. Other sides follow
        from S2 and Fss, and from what the jackknife's blocks scatter by beyond that.
    tolerance
        The relative standard deviation that is allowed.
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
    plain = result._jackknife.uncorrected
    covariances = plain.s2 / plain.porosity**2 - 1, plain.fss / plain.specific_surface**2 - 1
    variances, floors = np.empty((2, len(sides))), np.empty(2)
    for row, (name, covariance) in enumerate(zip(SCALARS, covariances, strict=True)):
        shells = shells_of(covariance, ndim, volume, len(covariance))
        floors[row], fading = _unexplained(result, name, shells)
        variances[row] = [_variance(shells, [side] * ndim) for side in sides]
        variances[row] += floors[row] + fading / sides**ndim
    counted, cubes = np.zeros(len(sides), bool), volume / sides**ndim
    for at, side in enumerate(sides):
        if found := _counted(result, side):
            counted[at], (cubes[at], variances[:, at]) = True, found
    porosity, surface = np.sqrt(variances)
    enough = max(
        _enough(sides, row, tolerance**2, floor, ndim)
        for row, floor in zip(variances, floors, strict=True)
    )
    counted.flags.writeable = False
    return RepresentativeVolume(
        sides=read_only(sides * finest),
        porosity=read_only(porosity),
        specific_surface=read_only(surface),
        scatter=read_only(np.maximum(porosity, surface)),
        counted=counted,
        side=float(enough * finest),
        extrapolated=bool(enough > sides[-1]),
        tolerance=tolerance,
        unit=result.unit,
        _errors=1 / np.sqrt(2 * np.maximum(cubes - 1, 1)),
    )


def _variance(shells: Floats, sides: list[float]) -> float:
    return max(0.0, within_box(shells, sides)) / math.prod(sides)


def _unexplained(result: Any, name: str, shells: Floats) -> tuple[float, float]:
    """The relative variance among blocks that the curves miss, as one of two parts.

    If neighbouring blocks are alike, it is a drift, which no side removes. Otherwise it falls with
    the volume, and is given times a block's.
    """
    blocks, sizes = result.blocks, np.divide(result.voxel_size, min(result.voxel_size))
    values = getattr(blocks, name)
    kept = np.isfinite(values) & (blocks.voxels > blocks.voxels.max() / 2)
    if (count := int(kept.sum())) < 4:
        return 0.0, 0.0
    sides = np.array([np.diff(edges).mean() for edges in blocks.edges])
    sides *= sizes * (blocks.voxels[kept].mean() / sides.prod()) ** (1 / result.ndim)
    seen, expected = np.var(values[kept] / values[kept].mean(), ddof=1), _variance(shells, [*sides])
    if not seen > expected * (1 + UNEVEN * (2 / count) ** 0.5):
        return 0.0, 0.0
    departures = np.where(kept, values / values[kept].mean() - 1, np.nan)
    along = (np.moveaxis(departures, axis, 0) for axis in range(result.ndim))
    products = np.concatenate([(each[1:] * each[:-1]).ravel() for each in along])
    drifts = np.nansum(products) > UNEVEN * seen * np.sqrt(np.isfinite(products).sum())
    excess = float(seen - expected)
    return (excess, 0.0) if drifts else (0.0, excess * float(sides.prod()))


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


def _enough(sides: Floats, variances: Floats, allowed: float, floor: float, ndim: int) -> float:
    if not (above := np.flatnonzero(variances > allowed)).size:
        return float(sides[0])
    if (last := above[-1]) + 1 < len(sides):
        logs = np.log(variances[[last + 1, last]].clip(1e-300))
        return float(np.exp(np.interp(np.log(allowed), logs, np.log(sides[[last + 1, last]]))))
    if floor >= allowed:
        return math.inf
    return float(sides[-1] * ((variances[-1] - floor) / (allowed - floor)) ** (1 / ndim))
