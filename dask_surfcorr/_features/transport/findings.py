"""What is kept of a solve: its value, what its errors follow from, and a picture of the flux."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Floats, Shape, Values

from .body import Body, cell_edges

PARTS = 64  # of the sample, whose scatter gives the standard error
PIXELS = 256  # at most, along each side of a picture


class Finding(NamedTuple):
    """In the finest voxel size."""

    value: float  # 1 / F, the permeability or the survival time
    stderr: float
    gain: float  # its relative change for each unit of length by which the walls draw back
    misfit: float  # its relative error from the blocks


def part_of(at: Sequence[Values], shape: Shape) -> Values:
    """The part of the volume that holds each of these voxels. Parts are made of a body's cells."""
    part = np.zeros(1, np.intp)
    for x, edges, count in zip(at, cell_edges(shape), _parts(shape), strict=True):
        by_cell = np.arange(len(edges) - 1) * count // (len(edges) - 1)
        part = part * count + np.repeat(by_cell, np.diff(edges)).take(x, mode="clip")
    return part


def _parts(shape: Shape) -> list[int]:
    counts = [1, 1, 1]
    while math.prod(counts) < PARTS:
        counts[int(np.argmax(np.divide(shape, counts)))] *= 2
    return counts


def by_part(parts: Values, *columns: Values) -> Floats:
    return np.array([np.bincount(parts.ravel(), each.ravel(), PARTS) for each in columns])


def ratio_of(sums: Floats) -> Finding:
    """From rows by part: the weights, and the sums of the value, its gain and its misfit."""
    weight, total, gain, misfit = sums.sum(axis=1)
    if not weight or not 0 < total < math.inf:
        return Finding(total / weight if weight else math.nan, 0.0, 0.0, 0.0)
    count, value = np.count_nonzero(sums[0]), total / weight
    scatter = ((sums[1] - value * sums[0]) ** 2).sum() * count / (count - 1 or math.nan)
    return Finding(value, math.sqrt(scatter) / weight, gain / total, misfit / total)


def flow_sums(body: Body, axis: int, at: Sequence[Values], *columns: Values) -> Floats:
    """For `ratio_of`, from the flux along the axis at these voxels, the power, its gain and misfit.

    A part that conducts better moves the whole by twice its extra flux less its extra power.
    """
    corners = np.ix_(*(edges[:-1] for edges in cell_edges(body.shape)))
    volumes = by_part(part_of(corners, body.shape), body.volumes(axis))
    flux, power, *doubts = by_part(part_of(at, body.shape), *columns)
    if 0 < power.sum() < math.inf:
        power = 2 * flux * power.sum() / flux.sum() - power
    return np.array([*volumes, power, *doubts])


def normal_to(axis: int) -> int:
    """The axis across the slice that shows the flux along this one. An image lies across axis 1."""
    return int(axis != 1)


def picture(
    body: Body, axis: int, at: Sequence[Values], carried: Values, edges: Sequence[Any]
) -> Floats:
    """The flux along an axis through the sample's middle slice, over its mean in the sample.

    `carried` is a flux times the length that it goes, and `edges` are those of the finest cells.
    """
    normal, ends = normal_to(axis), body.ends(normal_to(axis))
    layer = np.searchsorted(edges[normal], (ends.start + ends.stop) // 2, "right")
    start, stop = edges[normal][layer - 1 : layer + 1]
    shown, others = (at[normal] >= start) & (at[normal] < stop), sorted({0, 1, 2} - {normal})
    bins = [
        np.append(edges[a][: -1 : -(-(len(edges[a]) - 1) // PIXELS)], edges[a][-1]) for a in others
    ]
    sums = np.histogramdd([at[a][shown] for a in others], bins, weights=carried[shown])[0]
    mean = carried.sum(dtype=float) / (body.volumes(axis).sum() or 1)
    density = sums / np.outer(*map(np.diff, bins)) / (stop - start) / (mean or 1)
    # Cells may differ in width, and pixels do not.
    centres = [(np.arange(n := min(b[-1], PIXELS)) + 0.5) * b[-1] / n for b in bins]
    return density[np.ix_(*(np.searchsorted(b, x) - 1 for b, x in zip(bins, centres, strict=True)))]  # type: ignore[no-any-return]


def self_consistent(blocks: Floats, ndim: int) -> Finding:
    """Bruggeman's mean of sampled blocks, from rows of their weights, values and gains."""
    weights, values, gains = blocks[:3, blocks[0] > 0]
    if len(weights) < 2:
        return Finding(*[math.nan] * 4)
    values = values.clip(0, 1e30)  # a block with no wall has no limit
    mean = arithmetic = np.average(values, weights=weights)
    for _ in range(500):
        if not mean > 1e-9 * np.median(values):
            return Finding(0.0, math.nan, 0.0, 0.0)
        pull = weights / (values + (ndim - 1) * mean)
        mean = float(pull @ values / pull.sum())
    slope = (ndim * values * pull**2 / weights).sum()
    scatter = ((pull * (values - mean)) ** 2).sum() * len(values) / (len(values) - 1)
    # In layers, the truth would be the arithmetic mean along them and the harmonic one across.
    harmonic = 1 / np.average(1 / values.clip(1e-30), weights=weights)
    misfit = 0.05 + max(arithmetic - mean, mean - harmonic) / mean
    return Finding(
        mean, math.sqrt(scatter) / slope, np.average(gains, weights=pull * values), misfit
    )


def found_in(totals: Mapping[str, Floats], extra: str) -> list[Finding]:
    """One for each axis, or one survival time. There are none until it is solved."""
    sampled = [totals[key] for axis in range(3) if (key := f"{extra} sampled {axis}") in totals]
    if sampled and extra != "survival_time":  # which is local, and so a plain mean
        return [self_consistent(each, len(sampled)) for each in sampled]
    solved = [totals[key] for axis in range(3) if (key := f"{extra} {axis} parts") in totals]
    return [ratio_of(each) for each in sampled or solved]
