"""The two sides of a level of a smooth function, such as a sum of plane waves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Complexes, Floats, Integers, Values
from dask_surfcorr._core.checks import flag, number, positive, whole_number
from dask_surfcorr._geometry.crossings import Profiles
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import box_sides, generator, voxel_grid
from dask_surfcorr.models._gaussian import require_room
from dask_surfcorr.models._wave_kernels import series_on_lines, sum_series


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
        if isinstance(self.function, PlaneWaves):
            return _WaveProfiles(self.function, self.level, axis, origins / self.function.box)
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


def gaussian_waves(
    box: Sequence[float], *, length: float, level: float = 0.0, waves: int = 10_000, seed: int = 0
) -> LevelCut:
    """The cut at `level` of a periodic sum of plane waves of equal height and random phase.

    The sum has mean 0 and covariance exp(−r² / 2 length²), and tends to a Gaussian field as `waves`
    grows.

    Parameters
    ----------
    box, length, level, waves, seed
        The box's sides, the correlation length, the level, the number of waves and the seed.

    Returns
    -------
    LevelCut
        It can be measured exactly, and digitised at any resolution.

    Examples
    --------
    >>> sc.models.gaussian_waves((24, 24), length=4, waves=100).digitize(0.5).shape
    (48, 48)
    """
    box, length = box_sides(box), positive(length, "length")
    waves, random = whole_number(waves, "waves"), generator(seed)
    require_room(box, length)
    columns = []
    for side in box:
        width = side / (2 * math.pi * length)
        orders = np.arange(-math.ceil(7 * width), math.ceil(7 * width) + 1)
        power = np.exp(-0.5 * (orders / width) ** 2)
        columns.append(random.choice(orders, waves, p=power / power.sum()))
    modes, which = np.unique(np.transpose(columns), axis=0, return_inverse=True)
    amplitudes = np.zeros(len(modes), np.complex128)
    np.add.at(amplitudes, which.ravel(), np.exp(2j * np.pi * random.random(waves)))
    field = PlaneWaves(box, np.ascontiguousarray(modes), amplitudes * math.sqrt(2 / waves))
    return LevelCut(field, box, step=length / 8, level=level, periodic=True)


@dataclass(frozen=True, eq=False, repr=False)
class PlaneWaves:
    box: tuple[float, ...]
    modes: Integers
    amplitudes: Complexes

    def __call__(self, *coordinates: ArrayLike) -> Floats:
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        turns = points.reshape(-1, len(self.box)) / self.box
        parts = np.array_split(turns, len(turns) // 4096 + 1)  # a series a point takes memory
        sums = [self.series(part, 0, self.amplitudes[:, None])[0].real.sum(1) for part in parts]
        return np.concatenate(sums).reshape(points.shape[:-1])

    def series(self, turns: Floats, axis: int, amplitudes: Complexes) -> Complexes:
        return series_on_lines(turns, axis, self.modes, np.ascontiguousarray(amplitudes))

    def __repr__(self) -> str:
        return f"<plane waves of {len(self.modes):,} wave vectors>"


@dataclass(frozen=True)
class _WaveProfiles:
    """Along a line the waves fold into a short Fourier series, which is far cheaper to sum."""

    field: PlaneWaves
    level: float
    axis: int
    turns: Floats

    @cached_property
    def _series(self) -> Complexes:
        series: Complexes = self.field.series(self.turns, self.axis, self.field.amplitudes[:, None])
        series[0, :, 0] -= self.level
        return series.reshape(series.shape[1:])

    def on_grid(self, places: Floats) -> Floats:
        orders = np.arange(self._series.shape[1])[:, None]
        angles = 2 * np.pi / self.field.box[self.axis] * orders * places
        return np.asarray(self._series.real @ np.cos(angles) - self._series.imag @ np.sin(angles))

    def at(self, places: Floats, lines: Values) -> Floats:
        return sum_series(self._series, lines, places / self.field.box[self.axis])

    def gradient(self, places: Floats, lines: Values) -> Floats:
        slopes = 2j * np.pi * self.field.amplitudes[:, None] * self.field.modes / self.field.box
        turns = places / self.field.box[self.axis]
        series = self.field.series(self.turns, self.axis, slopes)
        return np.transpose([sum_series(component, lines, turns) for component in series])
