"""The grey values across the flattest edges of some boxes. Lengths count voxels of any axis."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Floats, Singles
from dask_surfcorr._sample.optics import Flags, blurred, clear_of_walls, filled
from dask_surfcorr._slabs.lattice import unit_vectors

from .kernels import along_rays

STEP = 0.5
STEPS = np.arange(-48.0, 49.0, dtype=np.float64) * STEP  # from the dark side to the bright one
CENTRE = len(STEPS) // 2
COARSER = 1.7  # the coarse copy is the fine one, smoothed again by this times as much
CANDIDATES = 12_000
FLATTEST = 0.3  # the share of them that is kept
NEAREST, FURTHEST = 2.0, 6.0  # in widths: a ray must be clear to the one, and is used to the other
FEWEST = 20  # rays that a profile needs


def smoothing_by_axis(width: float, spacing: Sequence[float]) -> Floats:
    """Round in space, or it would bend the edges of a coarse axis; but never much below a voxel."""
    return np.array([max(width / size, 0.3) for size in spacing])


@dataclass(frozen=True, eq=False)
class Patch:
    """A box of the scan, and two smoothed copies that are NaN outside the sample and beside it."""

    values: Singles
    inside: Flags
    fine: Singles  # gives the profiles
    coarse: Singles  # gives the edges' shapes

    @classmethod
    def of(cls, values: Singles, inside: Flags, width: float, spacing: Sequence[float]) -> Self:
        smoothing = smoothing_by_axis(width, spacing)
        whole = filled(values, inside)
        fine = blurred(whole, smoothing)
        coarse = blurred(fine, COARSER * smoothing)
        if not inside.all():
            unknown = ~clear_of_walls(inside, smoothing)
            fine[unknown] = coarse[unknown] = np.nan
        for axis, end in itertools.product(range(values.ndim), (0, -1)):
            fine[(slice(None),) * axis + (end,)] = np.nan  # a mirror bends the edges
        return cls(whole, inside, fine, coarse)


class Rays(NamedTuple):
    """Lines that cross a patch's edges at right angles, one a row."""

    points: Floats
    normals: Floats


class Profiles(NamedTuple):
    """The mean rays of the edges that face each axis, for the axes that have enough."""

    greys: Floats
    counts: Floats  # of the rays behind each value; 0 where there are too few
    facing: Floats  # the mean square of each component of the normals


def find_rays(patches: Sequence[Patch], level: float) -> list[Rays]:
    """Those through the flattest edges. Curvature and corners would pass for blur."""
    found = [_candidates(patch, level, CANDIDATES // len(patches)) for patch in patches]
    bends = np.concatenate([bend for _, _, bend in found])
    # Each axis keeps its own flattest edges, or those of a coarse axis would be left out.
    faced = np.concatenate([abs(normals).argmax(1) for _, normals, _ in found])
    limits = np.zeros(patches[0].values.ndim)
    for axis in np.unique(faced):
        limits[axis] = np.quantile(bends[faced == axis], FLATTEST)
    flat = [bend <= limits[abs(normals).argmax(1)] for _, normals, bend in found]
    return [Rays(p[keep], n[keep]) for (p, n, _), keep in zip(found, flat, strict=True)]


def sides_of(patch: Patch, level: float, width: float) -> Singles:
    """The segmented patch, blurred: −½ or ½ wherever no edge is within a few widths."""
    return blurred((patch.fine > level) + np.float32(-0.5), width)


def mean_profiles(
    patches: Sequence[Patch], rays: Sequence[Rays], sides: Sequence[Singles], width: float
) -> Profiles:
    """A ray counts as far as no other edge is near enough to pull on it."""
    reached = abs(STEPS) <= FURTHEST * width
    steps, centre = STEPS[reached], int(reached.sum()) // 2
    greys, seen = (
        np.concatenate([_along(image, own, steps) for image, own in zip(images, rays, strict=True)])
        for images in ([patch.fine for patch in patches], sides)
    )
    normals = np.concatenate([own.normals for own in rays])
    # What a lone edge would give, if it lay a little further on.
    lone = np.array([math.erf((abs(d) / width - 0.5) / 2**0.5) / 2 - 0.01 for d in steps])
    usable = (np.sign(steps) * seen >= lone) & ~np.isnan(greys)
    for outwards in (usable[:, centre:], usable[:, centre::-1]):
        outwards[:] = np.logical_and.accumulate(outwards, axis=1)
    whole = usable[:, abs(steps) <= NEAREST * width].all(1)
    faced, rows = abs(normals).argmax(1), []
    for axis in range(normals.shape[1]):
        own = (faced == axis) & whole
        if own.sum() >= FEWEST:
            counts = usable[own].sum(0)
            ordered = np.sort(np.where(usable[own], greys[own], np.inf), axis=0)
            # The middle half leaves out the rays that meet a gap too thin to be segmented.
            rank = np.arange(len(ordered))[:, None]
            middle = (rank >= counts // 4) & (rank < counts - counts // 4)
            mean = np.where(middle, ordered, 0).sum(0, float) / np.maximum(middle.sum(0), 1)
            counts[counts < max(FEWEST / 2, own.sum() / 20)] = 0
            full = np.pad([mean, counts], ((0, 0), (CENTRE - centre,) * 2))
            rows.append((*full, (normals[own] ** 2).mean(0)))
    return Profiles(*(np.array([row[i] for row in rows]) for i in range(3)))


def crossed(image: Singles, level: float) -> Iterator[Flags]:
    """For each axis, the voxels that have the level between them and the next."""
    dark, known = image <= level, ~np.isnan(image)
    for axis in range(image.ndim):
        here, ahead = ((slice(None),) * axis + (side,) for side in (slice(-1), slice(1, None)))
        flags = np.zeros(image.shape, bool)
        np.not_equal(dark[here], dark[ahead], out=flags[here])
        flags[here] &= known[ahead]
        yield np.logical_and(flags, known, out=flags)


def _candidates(patch: Patch, level: float, most: int) -> tuple[Floats, Floats, Floats]:
    """Points on the edge, their normals, and how strongly the edge bends there."""
    shape, ndim = patch.fine.shape, patch.fine.ndim
    fine, coarse = patch.fine.ravel(), patch.coarse.ravel()
    strides = np.array(patch.fine.strides) // patch.fine.itemsize
    found = [np.flatnonzero(flags) for flags in crossed(patch.fine, level)]
    every = max(1, -(-sum(map(len, found)) // most))
    at = np.concatenate([places[::every] for places in found])
    axes = np.repeat(np.arange(ndim), [len(places[::every]) for places in found])
    share = (level - fine[at]) / (fine[at + strides[axes]] - fine[at])
    points = np.transpose(np.unravel_index(at, shape)).astype(float)
    points[np.arange(len(at)), axes] += share
    at = at + strides[axes] * (share > 0.5)

    slope = np.transpose([coarse[at + s] - coarse[at - s] for s in strides]).astype(float) / 2
    second = np.empty((len(at), ndim, ndim))
    for (i, a), (j, b) in itertools.combinations_with_replacement(enumerate(strides), 2):
        if i == j:
            second[:, i, i] = coarse[at + a] + coarse[at - a] - 2 * coarse[at]
        else:
            mixed = coarse[at + a + b] + coarse[at - a - b] - coarse[at + a - b]
            second[:, i, j] = second[:, j, i] = (mixed - coarse[at - a + b]) / 4
    with np.errstate(invalid="ignore", divide="ignore"):
        normals = unit_vectors(slope)
    # The second derivatives but for the one across the edge. To divide them by the slope, as a
    # curvature does, would favour the edges that noise has steepened.
    bend = (second**2).sum((1, 2)) - np.einsum("pi,pij,pj->p", normals, second, normals) ** 2
    known = np.isfinite(bend)
    return points[known], normals[known], bend[known]


def _along(image: Singles, rays: Rays, steps: Floats) -> Singles:
    points, normals = (np.pad(rows, ((0, 0), (3 - image.ndim, 0))) for rows in rays)
    return along_rays(image.reshape((1, *image.shape)[-3:]), points, normals, steps)
