"""The medium on the two sides of a level of a smooth function."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats, Values
from dask_surfcorr._core.checks import flag, number, positive
from dask_surfcorr._geometry.fields import Profiles
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import box_sides, generator, voxel_grid


@dataclass(frozen=True, eq=False)
class LevelCut:
    """The solid is where `function(x, y, z)`, or `function(x, y)`, is above `level`.

    The function takes arrays of one shape, returns floats of that shape, and is continuous. The
    box has one corner at the origin. A line looks for the surface every `step`, and then finds it
    exactly, so `step` must be short enough to see every rise and fall: an eighth of the shortest
    wavelength or feature will do.
    """

    function: Callable[..., ArrayLike]
    box: Sequence[float]
    _: KW_ONLY
    step: float
    level: float = 0.0
    periodic: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                f"function is a {type(self.function).__name__}. Give a function of the "
                "coordinates, or pass voxels to correlate."
            )
        object.__setattr__(self, "box", box_sides(self.box))
        object.__setattr__(self, "step", positive(self.step, "step"))
        object.__setattr__(self, "level", number(self.level, "level"))
        object.__setattr__(self, "periodic", flag(self.periodic, "periodic"))
        if not 1e-6 * max(self.box) <= self.step <= max(self.box) / 4:
            raise InputError(
                f"step is {self.step:g}, in a box of {self.box}. "
                "Give between a millionth and a quarter of its longest side."
            )
        points = generator(0).random((64, self.ndim)) * self.box
        spread = np.ptp(evaluate(self.function, points))
        for axis in range(self.ndim if self.periodic else 0):
            faces = np.array([points, points])
            faces[0, :, axis], faces[1, :, axis] = 0, self.box[axis]
            if np.ptp(evaluate(self.function, faces), axis=0).max() > 1e-6 * spread + 1e-12:
                raise InputError(
                    f"The function differs on the two faces of the box across axis {axis}. "
                    "Give a box of whole periods, or periodic=False."
                )

    @property
    def ndim(self) -> int:
        return len(self.box)

    def digitize(self, voxel_size: float | Sequence[float] = 1.0, grey: bool = False) -> Values:
        """The voxels of the box, each sampled at its centre, (i + ½) × `voxel_size`.

        They are uint8: 1 in the solid and 0 in the void. With `grey` they are the function less
        the level, as float32.
        """
        shape, sizes = voxel_grid(self.box, self.periodic, voxel_size, grey)
        out = np.empty((math.prod(shape[:-1]), shape[-1]), np.float32 if grey else np.uint8)
        places = (np.arange(shape[-1]) + 0.5) * sizes[-1]
        batch = max(1, 2**20 // shape[-1])
        for start in range(0, len(out), batch):
            rows = np.arange(start, min(start + batch, len(out)))
            origins = np.zeros((len(rows), self.ndim))
            origins[:, :-1] = (np.transpose(np.unravel_index(rows, shape[:-1])) + 0.5) * sizes[:-1]
            values = self._along(self.ndim - 1, origins).on_grid(places)
            out[rows] = values if grey else values > 0
        return out.reshape(shape)

    def _along(self, axis: int, origins: Floats) -> Profiles:
        return _SampledProfiles(self, axis, origins)


@dataclass(frozen=True)
class _SampledProfiles:
    """Any function along some lines, with its gradient by central differences."""

    cut: LevelCut
    axis: int
    origins: Floats

    def on_grid(self, places: Floats) -> Floats:
        return self.at(*np.broadcast_arrays(places, np.arange(len(self.origins))[:, None]))

    def at(self, places: Floats, lines: Values) -> Floats:
        return evaluate(self.cut.function, self._points(places, lines)) - self.cut.level

    def gradient(self, places: Floats, lines: Values) -> Floats:
        points, function = self._points(places, lines), self.cut.function
        slopes = np.empty_like(points)
        for axis, shift in enumerate(np.eye(self.cut.ndim) * 1e-3 * self.cut.step):
            # The function need not be defined outside the box.
            low, high = np.maximum(points - shift, 0), np.minimum(points + shift, self.cut.box)
            rise = evaluate(function, high) - evaluate(function, low)
            slopes[:, axis] = rise / (high - low)[:, axis]
        return slopes

    def _points(self, places: Floats, lines: Values) -> Floats:
        points: Floats = self.origins[lines]
        points[..., self.axis] = places
        return points


def evaluate(function: Callable[..., ArrayLike], points: Floats) -> Floats:
    """The user's function at points whose last axis holds the coordinates, checked."""
    try:
        values = np.asarray(function(*np.moveaxis(points, -1, 0)))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The function failed on {points.shape[-1]} arrays of coordinates ({error}). "
            "It must take one array for each axis of the box, and work on whole arrays."
        ) from error
    if values.shape != points.shape[:-1] or values.dtype.kind != "f":
        raise InputError(
            f"The function returned {values.dtype} of shape {values.shape} for coordinates of "
            f"shape {points.shape[:-1]}. It must return one float a point, such as a distance."
        )
    if not np.isfinite(values).all():
        where = tuple(points[~np.isfinite(values)][0].tolist())
        raise InputError(f"The function is not finite at {where}. Define it in the whole box.")
    return values.astype(np.float64, copy=False)
