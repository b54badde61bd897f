"""What SciPy says of a whole array's pores."""

import itertools

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


def clusters(void, periodic):
    """Labels from 1 on. If periodic, those that face each other across the sides are one."""
    labels, count = ndimage.label(void)
    if not periodic:
        return labels
    pairs = np.hstack([[labels.take(i, a).ravel() for i in (0, -1)] for a in range(void.ndim)])
    pairs = pairs[:, pairs.all(0)]
    graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count + 1,) * 2)
    return np.where(void, connected_components(graph, directed=False)[1][labels] + 1, 0)


def spanning(void, inside, axis, periodic):
    """The voxels of the clusters that join the sample's ends, or wind around the axis."""
    if periodic:
        # In copies laid end to end, a cluster that winds fewer times than that meets its own image.
        copies = clusters(np.concatenate([void] * 3, axis), periodic)
        first, second, _ = np.split(copies, 3, axis)
        return void & (first == second)
    labels = clusters(void, periodic)
    ends = (labels.take(plane, axis) for plane in end_planes(inside, axis))
    return void & np.isin(labels, np.intersect1d(*ends))


def end_planes(inside, axis):
    """The outermost with 80% of the widest section nearby, and a tenth of the widest of all."""
    areas = np.moveaxis(inside, axis, 0).reshape(inside.shape[axis], -1).sum(1)
    near = int(np.ceil(0.05 * np.count_nonzero(areas)))
    full = [
        i
        for i, area in enumerate(areas)
        if area >= 0.8 * areas[max(0, i - near) : i + near + 1].max() and area > areas.max() / 10
    ]
    return full[0], full[-1]


def open_to(void, inside, periodic):
    """The voxels of the clusters that touch the outside, or wind around any axis."""
    padded = np.pad(inside, 1, "wrap" if periodic else "constant")
    sides = void & ~ndimage.binary_erosion(padded)[(slice(1, -1),) * void.ndim]
    for axis in range(void.ndim if periodic else 0):
        sides |= spanning(void, inside, axis, periodic)
    labels = clusters(void, periodic)
    return void & np.isin(labels, labels[sides])


def euler_number(void, periodic):
    """Each cell of the complex is a box of one or two voxels along each axis, all void."""
    void, total = void if periodic else np.pad(void, 1), 0
    for sides in itertools.product((1, 2), repeat=void.ndim):
        corners = [np.roll(void, shift, range(void.ndim)) for shift in np.ndindex(sides)]
        total += (-1) ** sides.count(2) * np.all(corners, 0).sum()
    return total


def distances(void, inside, spacing, periodic):
    pads = [(n // 2 + 1,) * 2 if periodic else (0, 0) for n in void.shape]
    padded = ndimage.distance_transform_edt(np.pad(void | ~inside, pads, "wrap"), spacing)
    middle = tuple(slice(pad, pad + n) for (pad, _), n in zip(pads, void.shape, strict=True))
    return padded[middle] * void


def to_boundary(inside, spacing, periodic):
    if not periodic:
        padded = ndimage.distance_transform_edt(np.pad(inside, 1), spacing)
        return padded[(slice(1, -1),) * inside.ndim]
    if inside.all():
        return np.full(inside.shape, np.inf)
    return distances(inside, np.ones_like(inside), spacing, periodic)


def critical_radius(distance, inside, axis, periodic):
    radii = np.unique(distance)
    low, high = 0, len(radii)  # the first passes, or is 0
    while high - low > 1:
        middle = (low + high) // 2
        if spanning(distance >= radii[middle], inside, axis, periodic).any():
            low = middle
        else:
            high = middle
    return radii[low]


def c2(void, inside, spacing, r_max, periodic):
    labels, rows = clusters(void, periodic), []
    for axis, size in enumerate(spacing):
        lags, values = np.arange(np.ceil(r_max * min(spacing) / size) + 1, dtype=int), []
        for lag in lags:
            stop = None if periodic else max(0, void.shape[axis] - lag)
            own = (slice(None),) * axis + (slice(stop),)
            same = void & (labels == np.roll(labels, -lag, axis))
            valid = (inside & np.roll(inside, -lag, axis))[own].sum()
            values.append(same[own].sum() / valid if valid else np.nan)
        rows.append(
            np.interp(np.round(np.arange(r_max + 1) * min(spacing) / size, 9), lags, values)
        )
    return np.ma.masked_invalid(rows).mean(0).filled(np.nan)


def held_by(widths, void, spacing, periodic):
    """For each void voxel the greatest width, in quarter voxels, of a ball that holds it."""
    out = np.zeros(void.shape, int)
    for width in np.unique(widths[widths > 0]):
        away = distances(widths != width, np.ones_like(void), spacing, periodic) / min(spacing)
        out[void & (away <= width / 8 + 0.25 + 1e-9)] = width
    return out


def entering(passages, inside, periodic):
    """For each voxel the widest ball that can get there from the sides."""
    out = np.zeros(passages.shape, int)
    for width in np.unique(passages[passages > 0]):
        out[open_to(passages >= width, inside, periodic)] = width
    return out
