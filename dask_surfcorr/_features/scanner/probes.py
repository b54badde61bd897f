"""Voxels drawn from every slice and radius of a scan, and the phases' greys that they suggest."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Shape, Values, box_size, boxes_between
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._core.waiting import read_ahead
from dask_surfcorr._io.grid import hull, within
from dask_surfcorr._sample.level.classes import otsu_levels
from dask_surfcorr._sample.level.histogram import Histogram
from dask_surfcorr._sample.optics import GreyBox, blurred, filled, on_scale
from dask_surfcorr._slabs.lattice import on_three_axes
from dask_surfcorr._slabs.sample import Sample

from .boxes import TRIES, read_box
from .dense import two_peaks

LAYER, SIDE = 128, {2: 256, 3: 64}  # of a tile, which so lies in one chunk of most stores
FEWEST_TILES = 24
PROBES, PROBES_A_SLICE = 200_000, 25
REACH = 2  # voxels, from a probe to its neighbours
PLANES = 4  # are read at a time from a stack of slices
_SPREAD = np.array([0.7548776662, 0.5698402910])  # steps that fill a square evenly
FLAT = 0.5  # of an edge's rise, at most, around a probe on a plateau
FEWEST = 500  # probes, to fit anything to
RARE_VOID, FEWEST_EDGES = 0.001, 20  # the first is the least share of the probes
MANY_EDGES = 0.2  # of the dense grains' own; the meniscus of a fluid in the pores has fewer
DEEP_VALLEY = 0.3  # of the lower peak. Dark fringes make a peak too, but with a shallower one
LEAST_STEP = 0.4  # of an edge's rise. Beside a lower one, probes still lie on plateaus

Layer = list[list[Box]]  # for each of its tiles, boxes to try in turn


class Probes(NamedTuple):
    places: Floats  # a row for each axis
    grey: Floats
    smooth: Floats  # after a Gaussian of one voxel
    low: Floats  # the least of the smooth greys around it
    high: Floats

    def only(self, kept: Values) -> "Probes":
        return Probes(*(rows[..., kept] for rows in self))


def probes_in(sums: Sums) -> Probes:
    rows = np.hstack([sums.totals[name] for name in sorted(sums.totals)])
    return Probes(rows[:-4], *rows[-4:])


def probed_layers(shape: Shape) -> list[Layer]:
    """A small volume is covered whole."""
    sides = (LAYER, SIDE[len(shape)], SIDE[len(shape)])[-len(shape) :]
    *depths, rows, columns = (
        (*range(0, max(n - side // 2, 1), side), n) for n, side in zip(shape, sides, strict=True)
    )
    ends, cells = list(boxes_between(depths)), np.array([len(rows) - 1, len(columns) - 1])
    each = math.ceil(max(FEWEST_TILES, 2 * len(ends), 2 * cells.max()) / len(ends))
    if cells.prod() <= 2 * each:
        return [[[end + cell] for cell in boxes_between([rows, columns])] for end in ends]

    def tries(end: Box, number: int) -> Iterator[Box]:
        """Nearly even in radius, and by turns on the black and white squares of a chessboard."""
        radius, turn = (0.5 + number * _SPREAD) % 1
        way = np.array([np.sin(2 * np.pi * turn), np.cos(2 * np.pi * turn)])
        for nearer in np.linspace(1, 0, TRIES, endpoint=False):
            at = (cells * (1 + nearer * radius**0.7 * way / abs(way).max()) / 2).astype(int)
            if (at.sum() + number) % 2:
                at[cells.argmax()] += 1 if at[cells.argmax()] < cells.max() / 2 else -1
            y, x = np.minimum(at, cells - 1)
            yield (*end, slice(*rows[y : y + 2]), slice(*columns[x : x + 2]))

    return [
        [list(tries(end, n)) for n in range(i * each, (i + 1) * each)] for i, end in enumerate(ends)
    ]


def probe_share(shape: Shape, layers: Sequence[Layer]) -> float:
    """Of the voxels in the tiles."""
    voxels = sum(box_size(tries[0]) for layer in layers for tries in layer)
    return min(max(PROBES, PROBES_A_SLICE * max(shape)) / voxels, 1 / 16 + 20_000 / voxels, 1)


def probe(context: tuple[Sample, float], layer: Layer) -> Sums:
    sample, share = context
    tiles = [max(tries, key=partial(_is_inside, sample)) for tries in layer]
    found = [
        _probes(box, tile, share, sample.options.seed)
        for tile, box in zip(tiles, _read_tiles(sample, tiles), strict=True)
    ]
    return Sums(totals={f"probes{tiles[0][0].start:09}": np.hstack(found)})


def _is_inside(sample: Sample, tile: Box) -> bool:
    """Judged by its middle voxel."""
    middle = [slice(at, at + 1) for at in ((side.start + side.stop) // 2 for side in tile)]
    return sample.mask is None or bool(sample.read_mask(on_three_axes(middle, slice(0, 1)), []) > 0)


def read_together(sample: Sample, tiles: Sequence[Box]) -> Box | None:
    """The box around the tiles, if they lie in a stack whose slices are decoded whole."""
    around = hull(*tiles)
    is_stack = len(around) == 3 and sample.chunks[0] <= PLANES
    return around if is_stack and sample.decoded(around) < sum(map(sample.decoded, tiles)) else None


def _read_tiles(sample: Sample, tiles: Sequence[Box]) -> Iterator[GreyBox]:
    if (around := read_together(sample, tiles)) is None:
        yield from read_ahead(partial(read_box, sample), tiles, sample.boxes_ahead)
        return
    parts, end = [], around[0].stop
    for start in range(around[0].start, end, PLANES):
        both = read_box(sample, (slice(start, min(start + PLANES, end)), *around[1:]))
        parts.append([[x[:, *within(tile, around)[1:]].copy() for x in both] for tile in tiles])
    for own in zip(*parts, strict=True):
        values, inside = map(np.concatenate, zip(*own, strict=True))
        yield values, inside


def _probes(box: GreyBox, tile: Box, share: float, seed: int) -> Floats:
    values, inside = box
    corner = np.array([[side.start] for side in tile])
    random = np.random.default_rng([seed, *corner.ravel()])
    drawn = np.sort(random.integers(0, values.size, math.ceil(share * values.size)))
    at = np.array(np.unravel_index(drawn, values.shape))
    around = [
        at + step[:, None] for step in np.kron([[-REACH], [REACH]], np.eye(len(at), dtype=int))
    ]
    near = np.array([np.ravel_multi_index(tuple(x), values.shape, "clip") for x in (at, *around)])
    kept = inside.ravel()[near].all(0)
    at, near = at[:, kept], near[:, kept]
    grey, origin, unit = values.ravel()[near[0]].astype(float), 0.0, 1.0
    if values.dtype.itemsize > 2 and len(grey):  # single precision must hold their differences
        origin = float(np.median(grey))
        unit = float(np.quantile(abs(grey - origin), 0.99)) or 1.0
        values = on_scale(values, inside, origin, unit, 1e6)
    smooth = origin + unit * blurred(filled(values, inside), 1.0).ravel()[near].astype(float)
    return np.vstack([at + corner, grey, smooth[0], smooth.min(0), smooth.max(0)])


def edges_among(probes: Probes) -> tuple[Probes, float]:
    """Those in the middle of an edge, and how far an edge usually rises around them."""
    rise = probes.high - probes.low
    floor, top = np.quantile(rise, [0.1, 0.999])
    steep = rise > min(5 * floor, 0.6 * top)
    edges = probes.only(steep & (abs(2 * probes.smooth - probes.low - probes.high) < 0.4 * rise))
    return edges, _usual_rise(edges)


def plateaus_among(probes: Probes, usual_rise: float) -> Probes:
    rise = probes.high - probes.low
    return probes.only(rise <= max(FLAT * usual_rise, 1.5 * np.quantile(rise, 0.1)))


def without_steps(probes: Probes, depth: int) -> tuple[Probes, Floats]:
    """The probes without the strong steps between slices, and each slice's offset in greys.

    A step is an edge across whole slices, and would pass for the phases' own. Unlike the face of a
    real layer, it moves the middles of the other edges too.
    """
    (edges, usual), offsets = edges_among(probes), np.zeros(depth)
    z, kept = probes.places[0].astype(int), np.ones(depth, bool)
    counts, least = np.bincount(z, minlength=depth), LEAST_STEP * usual
    is_steep = np.bincount(z, probes.high - probes.low > least, depth) > 0.9 * counts
    greys = np.bincount(z, probes.grey, depth) / counts.clip(1)
    calm = np.flatnonzero(~is_steep & (counts > 0))
    parts = np.split(calm, np.flatnonzero(np.diff(calm) > REACH) + 1)
    middles = (edges.smooth[np.isin(edges.places[0].astype(int), part)] for part in parts)
    for (one, before), (other, after) in pairwise(zip(parts, middles, strict=True)):
        start, stop = one[-1], other[0]
        jump = greys[stop] - greys[start]
        if min(len(before), len(after)) < FEWEST_EDGES or abs(jump) < least:
            continue
        if abs(np.median(after) - np.median(before) - jump) < abs(jump) / 2:
            offsets[start:stop] += jump * ((greys[start:stop] - greys[start]) / jump).clip(0, 1)
            offsets[stop:] += jump
            kept[start : stop + 1] = False  # their smooth greys mix the two sides
    offsets -= offsets.mean()
    return Probes(probes.places, *(x - offsets[z] for x in probes[1:])).only(kept[z]), offsets


def two_levels(probes: Probes, void_below: bool, stated: float | None) -> Floats:
    """The greys on both sides of the void's edges, which tell them however rare a phase may be."""
    if not void_below:
        mirrored = Probes(probes.places, -probes.grey, -probes.smooth, -probes.high, -probes.low)
        return -two_levels(mirrored, True, None if stated is None else -stated)[::-1]
    edges, usual = edges_among(probes)
    if not usual:
        return np.array([probes.smooth.min(), probes.smooth.max()])
    levels = _beside(probes, edges, stated)
    if stated is not None:
        return levels
    # Most edges may be those of dense grains or of rings. The void then lies far below them.
    darkest = np.quantile(probes.smooth, RARE_VOID)
    lowest = edges.only(edges.low < darkest + 0.35 * (edges.high - edges.low))
    is_padding = np.ptp(np.quantile(probes.grey[probes.smooth <= darkest], [0.1, 0.9])) == 0
    if len(lowest.grey) <= FEWEST_EDGES or (is_padding and _is_noisy(probes)):
        return levels
    other = _beside(probes, lowest, None)
    return _below_dense_grains(probes, other if other.mean() < levels[0] else levels)


def _below_dense_grains(probes: Probes, levels: Floats) -> Floats:
    """If most of the sample is darker than these edges and has many of its own, those count."""
    dark = probes.only(probes.high < levels.mean())
    if np.mean(probes.smooth < levels.mean()) < 0.5 or len(dark.grey) < FEWEST:
        return levels
    if (found := two_peaks(greys := plateaus_among(dark, edges_among(dark)[1]).smooth)) is None:
        return levels
    peaks = found[0]
    valley, *heights = (np.mean(abs(greys - x) < np.ptp(peaks) / 6) for x in (peaks.mean(), *peaks))
    own, outer = (_crossing(*each) for each in ((dark, peaks), (probes, levels)))
    is_void = valley < DEEP_VALLEY * min(heights) and own > MANY_EDGES * outer
    return _below_dense_grains(dark, peaks) if is_void else levels


def _crossing(probes: Probes, levels: Floats) -> int:
    """How many lie in the middle of an edge between these levels."""
    smooth, low, high = ((grey - levels[0]) / np.ptp(levels) for grey in probes[2:])
    return int(np.count_nonzero((abs(smooth - 0.5) < 0.2) & (high - low > 0.4)))


def several_levels(probes: Probes, count: int) -> Floats:
    """The medians of Otsu's classes of the plateaus."""
    flat = plateaus_among(probes, edges_among(probes)[1]).smooth
    greys = flat if len(flat) > FEWEST else probes.grey
    phase = np.searchsorted(otsu_levels(Histogram.of(greys), count), greys)
    return np.array([np.median(greys[phase == index]) for index in range(count)])


def _beside(probes: Probes, edges: Probes, stated: float | None) -> Floats:
    """The plateaus beside the darker of these edges, or those at a stated level."""
    usual = _usual_rise(edges)
    weights = np.minimum((edges.high - edges.low) / usual, 1) ** 3
    level = _quantile(edges.smooth, 0.3, weights)
    level = level if stated is None else edges.smooth[abs(edges.smooth - stated).argmin()]
    own = abs(edges.smooth - level) <= usual / 2
    ends = [_quantile(end[own], 0.5, weights[own]) for end in (edges.low, edges.high)]
    flat, reach = plateaus_among(probes, usual).smooth, 2.5 * (ends[1] - ends[0])
    sides = (flat <= level) & (flat > level - reach), (flat > level) & (flat < level + reach)
    found = (np.median(flat[at]) if at.sum() > 50 else x for at, x in zip(sides, ends, strict=True))
    return np.array(list(found))


def _is_noisy(probes: Probes) -> bool:
    return len(np.unique(probes.grey)) > 16


def _usual_rise(edges: Probes) -> float:
    return _quantile(rises, 0.4, rises) if len(rises := edges.high - edges.low) else 0.0


def _quantile(values: Floats, share: float, weights: Floats) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
