"""What a scanner would see of a model: its blur, its fringes and its noise."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats, Singles, Values
from dask_surfcorr._core.checks import number_within, row
from dask_surfcorr._sample.optics import SHARPEST, Optics, Spectrum, blurred
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import generator, grid_shape, voxel_grid
from dask_surfcorr.models._level_cut import LevelCut
from dask_surfcorr.models._spheres import Spheres

ZOOM = 3  # the model is sampled so many times along each side of a voxel
WIDEST = 50.0


def scan(
    model: Spheres | LevelCut | ArrayLike,
    *,
    blur: float | Sequence[float] = 1.0,
    noise: float = 0.0,
    grain: float | Sequence[float] = 0.0,
    fringe: float = 0.0,
    voxel_size: float | Sequence[float] = 1.0,
    levels: tuple[float, float] = (0.0, 1.0),
    seed: int = 0,
) -> Singles:
    """A grey image of a model, as a scanner would take it.

    Parameters
    ----------
    model
        `Spheres`, a `LevelCut`, or a periodic array with cells of side 1 that is solid where it is
        above 0. An array of floats is interpolated between its cells.
    blur
        The σ of the scanner's Gaussian, the voxel's own width included, in voxels of the finest
        axis. One number, or one for each axis.
    noise
        The noise's standard deviation, over the contrast between the phases.
    grain
        The noise is white noise smoothed by this σ, in voxels of the finest axis. One number, or
        one for each axis.
    fringe
        Phase contrast: the spectrum is multiplied by 1 + `fringe` k², with k per finest voxel.
    voxel_size
        In the model's lengths. One number, or one for each axis.
    levels
        The grey values of the void and of the solid.
    seed
        Of the noise.

    Returns
    -------
    numpy.ndarray
        Of float32. With the default `levels`, measure it with ``level="otsu", void="below"``.

    Examples
    --------
    >>> disks = sc.models.overlapping_spheres((64, 64), radius=8, eta=1)
    >>> sc.models.scan(disks, blur=1.2, noise=0.05).shape
    (64, 64)
    """
    geometry = model if isinstance(model, Spheres | LevelCut) else _cells(model)
    box, periodic = (
        (geometry.shape, True)
        if isinstance(geometry, np.ndarray)
        else (geometry.box, geometry.periodic)
    )
    shape, sizes = voxel_grid(box, periodic, voxel_size, grey=True)
    spacing = sizes / sizes.min()
    blurs = _by_axis(blur, "blur", len(shape)) / spacing
    if blurs.min() < SHARPEST - 0.005:
        raise InputError(
            f"blur is {blur!r}, which is sharper than the voxels' own width. Give at least "
            f"{SHARPEST * spacing.max():.2f}, or use digitize() for an image with no blur."
        )
    grains = _by_axis(grain, "grain", len(shape)) / spacing
    noise, fringe = number_within(noise, "noise", 0, 10), number_within(fringe, "fringe", 0, 1000)
    greys, random = row(levels, "levels"), generator(seed)
    if len(greys) != 2 or not np.isfinite(greys).all() or greys[0] == greys[1]:
        raise InputError(f"levels is {levels!r}. Give two grey values: the void's and the solid's.")

    share = _seen(_fine_rows(geometry, shape, sizes), shape, blurs, periodic)
    if fringe:
        room = 16 * periodic
        spectrum = Spectrum(np.pad(share, room, "wrap"), spacing.tolist())
        share = spectrum.filtered(
            Optics((), fringe).fringe_gain, tuple(slice(room, room + n) for n in shape)
        )
    if noise:
        speckle = blurred(random.standard_normal(shape, np.float32), grains, periodic=True)
        share += np.float32(noise / speckle.std(dtype=float)) * speckle
    return np.float32(greys[0]) + np.float32(greys[1] - greys[0]) * share


def _cells(model: Any) -> Values:
    cells = np.asarray(model)
    if cells.dtype.kind not in "biuf" or cells.ndim not in (2, 3) or not np.isfinite(cells).all():
        raise InputError(
            f"model is a {type(model).__name__}. Give Spheres, a LevelCut, or an array of finite "
            "numbers with 2 or 3 axes."
        )
    grid_shape(cells.shape)
    return cells


def _by_axis(value: Any, name: str, ndim: int) -> Floats:
    widths = row(value, name)
    if len(widths) not in (1, ndim):
        raise InputError(f"{name} is {value!r}. Give one number, or {ndim}.")
    return np.resize([number_within(width, name, 0, WIDEST) for width in widths.tolist()], ndim)


def _fine_rows(
    geometry: Spheres | LevelCut | Values, shape: Sequence[int], sizes: Floats
) -> Iterator[Values]:
    """The solid on the finer grid, one index of the first axis at a time."""
    if not isinstance(geometry, np.ndarray):
        fine = geometry.digitize((sizes / ZOOM).tolist())
        yield from fine[tuple(slice(ZOOM * n) for n in shape)]
        return
    smooth = geometry.dtype.kind == "f"
    first, *others = (
        _weights(
            (np.arange(ZOOM * n) + 0.5) * size / ZOOM - 0.5,
            cells,
            _cubic if smooth else _nearest,
            reach=2,
            periodic=True,
        )
        for n, size, cells in zip(shape, sizes, geometry.shape, strict=True)
    )
    for weights in first:
        near = geometry[weights.indices]
        yield _resampled(np.tensordot(weights.data, near if smooth else near > 0, 1), others) > 0


def _nearest(x: Floats) -> Floats:
    return ((x >= -0.5) & (x < 0.5)).astype(float)


def _cubic(x: Floats) -> Floats:
    """Lagrange's weights through four points."""
    x = abs(x)
    inner, outer = (x * x - 1) * (x - 2) / 2, (1 - x) * (x - 2) * (x - 3) / 6
    return np.where(x < 1, inner, np.where(x < 2, outer, 0))


def _seen(rows: Iterator[Values], shape: Sequence[int], blurs: Floats, periodic: bool) -> Singles:
    first, *others = (
        _weights(
            np.arange(n, dtype=float) * ZOOM + (ZOOM - 1) / 2,
            ZOOM * n,
            lambda x, width=ZOOM * blur: np.exp(-0.5 * (x / width) ** 2),  # type: ignore[misc]
            reach=math.ceil(4.5 * ZOOM * blur),
            periodic=periodic,
        )
        for n, blur in zip(shape, blurs, strict=True)
    )
    stack = np.empty((ZOOM * shape[0], math.prod(shape[1:])), np.float32)
    for line, solid in zip(stack, rows, strict=True):
        line[:] = _resampled(solid.astype(np.float32), others).ravel()
    return np.asarray(first @ stack).reshape(shape)


def _resampled(values: Values, weights: Sequence[Any]) -> Values:
    """With one matrix for each of one or two axes."""
    for matrix in weights:
        values = (matrix @ values).T
    return values


def _weights(
    places: Floats, count: int, bell: Callable[[Floats], Floats], reach: int, periodic: bool
) -> Any:
    """A sparse matrix, whose rows add to 1, that takes `count` points to these places."""
    from scipy import sparse

    columns = np.rint(places).astype(int)[:, None] + np.arange(-reach, reach + 1)
    weights = bell(columns - places[:, None]) * (periodic | ((columns >= 0) & (columns < count)))
    weights /= weights.sum(1, keepdims=True)
    rows = np.repeat(np.arange(len(places)), columns.shape[1])
    entries = weights.ravel().astype(np.float32), (rows, columns.ravel() % count)
    return sparse.csr_matrix(entries, (len(places), count))
