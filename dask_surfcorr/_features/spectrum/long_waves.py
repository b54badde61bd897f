"""The long waves' spectral densities, from the transforms of coarse cells in shells of |k|."""

import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from dask_surfcorr import derived
from dask_surfcorr._core.arrays import Floats, Shape
from dask_surfcorr._core.options import Options
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._slabs.cells import CellEdges, CellMeasure
from dask_surfcorr._slabs.lattice import on_three_axes, unit_vectors
from dask_surfcorr._slabs.measure import SITES, Segmented
from dask_surfcorr.derived._curves import feature_length, grid_of

from .kernels import add_sites

MOST_CELLS = 2**18  # whatever the sample's size; their sums take 6 MB
NARROWEST = 3  # finest voxels
TILES = {2: (64, 1, 256), 3: (16, 32, 32)}
INDICES = ("volume", "surface")
HIGHEST = 0.8  # of the cells' Nyquist wavenumber; above it, too much is folded in from beyond
FIRST_EDGES = (1.8, 2.5)  # of the first shells, in longest waves. The others are one wide
FEWEST_WAVES, ENOUGH_WAVES, WIDEST_POOL = 40, 400, 0.55  # of shells that are pooled
LEAST_OVERLAP = 0.5  # lags with a smaller share of their pairs are not scaled up any further
WALL_VARIANCE = 1.5  # that scaling raises a shell's variance so much
ALIASES = 2  # to each side, along each axis


class WaveCells(CellMeasure):
    name, prefix, kinds, cost = "spectrum", "spectrum_", 3, 0.3

    @classmethod
    def covering(cls, shape: Shape, voxel_size: tuple[float, ...]) -> Self:
        """Nearly cubes, of which a whole number fills each side, so that they can repeat."""
        lengths = np.multiply(shape, voxel_size) / min(voxel_size)
        sides = itertools.count(max(NARROWEST, round(2 * max(voxel_size) / min(voxel_size))))
        grids = ([max(1, round(length / side)) for length in lengths] for side in sides)
        grid = next(each for each in grids if math.prod(each) <= MOST_CELLS)
        return cls(on_three_axes(list(map(Fraction, shape, grid)), Fraction(1)), TILES[len(shape)])

    def taken(self, options: Options) -> Self | None:
        asked = self.name in options.extras
        return self.covering(options.shape, options.voxel_size) if asked else None

    def count(self, source: Segmented, edges: CellEdges, counts: Floats) -> None:
        tallies = np.zeros(edges[2][-1] - edges[2][0], np.uint32)
        sites = source.column.scratch["fields"][SITES]
        add_sites(sites, source.column.strides, edges, tallies, counts)


class LongWaves:
    """Each shell has a wavenumber `k`, and a column of volume, surface and cross densities."""

    def __init__(self, result: Measurement) -> None:
        self._result, voxel = result, result.voxel_size or ()
        measure, shape = WaveCells.covering(result.shape, voxel), on_three_axes(result.shape, 1)
        cells = np.moveaxis(measure.joined(shape, result._sums.totals), -1, 0)
        widths = (np.diff(measure.edges(axis, 0, n)) for axis, n in enumerate(cells.shape[1:]))
        self._unfilled = 1 - (cells[2] ** 2).sum() / max(
            (cells[2] * math.prod(np.ix_(*widths))).sum(), 1
        )
        cells = cells if result.ndim == 3 else cells[:, :, 0]
        self._sides = np.multiply(result.shape, voxel) / cells.shape[1:]
        self.k: Floats = np.empty(0)  # it stays so without an interface, or in a tiny sample
        if cells[1].any():
            self._sum_shells(*cells)

    def _sum_shells(self, void: Floats, area: Floats, valid: Floats) -> None:
        from scipy import fft

        periodic, sides = self._result.options["boundary"] == "periodic", self._sides
        shape = [n if periodic else fft.next_fast_len(2 * n, True) for n in valid.shape]
        area = self._result.specific_surface * (area * valid.sum() / area.sum() - valid)
        void = void - valid * void.sum() / valid.sum()
        void, area, inside = (fft.rfftn(x, shape) for x in (void, area, valid))
        pairs = fft.irfftn(abs(inside) ** 2, shape)
        most, cells = pairs.flat[0], valid.sum() ** 2 / pairs.flat[0]
        plain = np.array([abs(void) ** 2, abs(area) ** 2, (void * area.conj()).real]) / most
        # Each lag is divided by its own pairs, as in the curves. Else the walls would scatter.
        scale = 1 / np.maximum(pairs / most, LEAST_OVERLAP)
        mended = [fft.rfftn(fft.irfftn(power, shape) * scale).real for power in plain]
        # The sample's own means were taken out, and with them a part of the longest waves.
        kept = 1 - fft.rfftn(pairs / most * scale).real / cells

        along = (2 * np.pi * fft.fftfreq(n, side) for n, side in zip(shape, sides, strict=True))
        k = np.sqrt(sum(x**2 for x in np.ix_(*along)))[..., : kept.shape[-1]]
        longest = 2 * np.pi / (cells * sides.prod()) ** (1 / valid.ndim)
        edges = [
            FIRST_EDGES[0],
            *np.arange(FIRST_EDGES[1], HIGHEST * np.pi / sides.max() / longest),
        ]
        shell = np.searchsorted(edges, k.ravel() / longest)
        twice = np.where(np.arange(k.shape[-1]) % (shape[-1] / 2), 2, 1)  # for the half not held
        rows = (twice * row for row in (kept, kept * k**2, *mended, *plain))
        sums = np.array([np.bincount(shell, row.ravel())[:-1] for row in rows])
        sums = sums[:, sums[0] > 0.5]
        waves = sums[0] * cells / math.prod(shape) / (1 if periodic else WALL_VARIANCE)
        scaled = np.sqrt(sums[1] / sums[0]) * feature_length(self._result, grid_of(self._result))
        if len(waves) > 2:
            starts = sorted({*_pools(scaled, waves, sums[5] / sums[0]), len(waves) - 1})
            sums, self._waves = (np.add.reduceat(x, starts, axis=-1) for x in (sums, waves))
            self.k = np.sqrt(sums[1] / sums[0])
            self._mended, self._plain = np.split(sums[2:] / sums[0] * sides.prod(), 2)

    def at(
        self, k: Floats, mix: Floats, short: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """The sums that the rows of `mix` make of the densities, and their errors.

        `short` gives the three densities at the wavenumbers that the cells are too wide for.
        """
        window, folded = self._window(short)
        values, plain = mix @ (self._mended - folded) / window, self._plain / window
        # The scatter of a sum of squared Gaussian amplitudes. It is more if they came out low.
        crossed = np.outer(
            mix[:, 0] * mix[:, 1] - mix[:, 2] ** 2 / 4, plain[0] * plain[1] - plain[2] ** 2
        )
        share, peaks = np.sqrt(2 / self._waves), abs(mix) @ abs(plain).max(1, keepdims=True)
        squares = abs((mix @ plain) ** 2 - 2 * crossed) * (share * (1 + share)) ** 2
        squares += (mix @ (self._mended - self._plain) / window / 2) ** 2  # walls
        squares += (self._unfilled / 3 * peaks) ** 2  # walls within cells
        squares += (abs(mix) @ abs(folded) / window / 2) ** 2
        h, s = self._result.resolution, self._result.specific_surface
        voxels = 0.02 + 0.1 * (self.k * h) ** 2 + 0.2 * s * h * np.array([[0], [1], [1]])
        squares += (abs(mix) @ (_sizes(plain) * voxels)) ** 2  # as found on spheres
        bends = abs(np.diff(values, 2)) / 6 + abs(values[:, 2:] - values[:, :-2]) / 20
        squares[:, 1:-1] += bends**2  # the shells' width
        # Longer waves take the first shell's value. The trend in k² tells how far off that may be.
        trend = np.sqrt((values[:, 1] - values[:, 0]) ** 2 + squares[:, 0])
        trend /= (self.k[1] / self.k[0]) ** 2 - 1
        trend = np.minimum(trend, abs(mix) @ _sizes(self._mended[:, 0]))  # no density is negative
        errors = np.sqrt(np.column_stack([squares[:, 0] + trend**2, squares]))
        return (
            np.array([np.interp(k, self.k, row) for row in values]),
            np.array([np.interp(k, [0, *self.k], row) for row in errors]),
        )

    def _window(self, short: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """The share of a wave that sums over cells keep, and what they fold in of shorter ones."""
        sides = self._sides
        directions = unit_vectors(np.random.default_rng(0).standard_normal((64, 1, len(sides))))
        orders = np.array(list(itertools.product(range(-ALIASES, ALIASES + 1), repeat=len(sides))))
        waves = self.k[:, None, None, None] * directions + 2 * np.pi * orders / sides
        shares = (np.sinc(waves * sides / (2 * np.pi)) ** 2).prod(-1)
        folded = (short(np.linalg.norm(waves, axis=-1)) * shares * orders.any(1)).sum(-1)
        folded += short(np.full((1, 1), 2 * np.pi * (ALIASES + 1) / sides.max())) * (
            1 - shares.sum(-1)
        )
        return shares[..., len(orders) // 2].mean(-1), folded.mean(-1)

    @cached_property
    def index(self) -> dict[str, tuple[float, float]]:
        """Each hyperuniformity index, with its standard error."""
        if grid_of(self._result).too_short():
            return dict.fromkeys(INDICES, (np.nan, np.nan))
        found = derived.hyperuniformity(self._result)
        return {name: (getattr(found, name), found.stderr(name)) for name in INDICES}


def _sizes(densities: Floats) -> Floats:
    """The cross density passes through zero, so the most that it could be stands for it."""
    volume, surface = abs(densities[:2])
    return np.array([volume, surface, np.sqrt(volume * surface)])


def _pools(k: Floats, waves: Floats, density: Floats) -> list[int]:
    """Where pools of shells start. A shell with few waves joins the next, if they are alike.

    `k` is in units of the features' size, which no spectrum is smooth far beyond.
    """
    starts = [0]
    for shell in range(1, len(k)):
        pool = slice(starts[-1], shell)
        count, mean = waves[pool].sum(), np.average(density[pool], weights=waves[pool])
        width = k[shell] - (k[pool.start] if pool.start else 0)
        few = count < (ENOUGH_WAVES if width < WIDEST_POOL else FEWEST_WAVES)
        low, high = sorted([mean, density[shell]])
        if not few or high > low * np.exp(3 * np.sqrt(2 / count + 2 / waves[shell])):
            starts.append(shell)
    return starts
