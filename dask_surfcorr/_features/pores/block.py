"""One block's pore sizes and its network."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, Integers, Shape, Values, box_shape
from dask_surfcorr._core.stopping import raise_if_stopped
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._io.grid import within
from dask_surfcorr._slabs.kernels.codes import OUTSIDE, VOID

from .boundary import Confined
from .cluster_kernels import flood, list_void
from .distance_kernels import Squares
from .distances import Distances, count_sizes
from .extras import EULER, SIZES, VOXELS, Wanted
from .grid import BlockGrid, Metric
from .network import NO_FACE, NOWHERE, Network, PoreSums
from .runs import Clusters
from .sizes import bin_count

NAME_BITS = 32  # a name is the number of a face or block, above a number within it


class Ports:
    """The ports of a block, from the phases of its span, and its squares if widths matter."""

    def __init__(
        self, grid: BlockGrid, block: int, ends: Box, phases: Bytes, squares: Squares | None
    ) -> None:
        self._block, self._squares = block, squares
        self._ends = np.full(6, NOWHERE)
        rows = [np.empty((0, 6), np.int64)]
        for face in grid.faces(block):
            voxels = ports_on(phases, squares, face.axis, face.plane)
            names = (face.number << NAME_BITS) + np.arange(len(voxels))
            rows.append(_rows(voxels, names, face.laps, -1))
        planes = {} if any(grid.wraps) else _end_planes(phases, within(ends, grid.box(block)))
        for end, plane in planes.items():
            self._ends[end] = (grid.box(block)[end // 2].start + plane) * (1 if end % 2 else -1)
            if grid.edges[end // 2][-1] > 1:  # an image has no ends along its absent axis
                rows.append(_rows(ports_on(phases, squares, end // 2, plane), NO_FACE, 0, end))
        self.clusters = Clusters.of(phases)
        *voxels_by_axis, self._names, self._laps, self._end = np.concatenate(rows).T
        self._voxels = tuple(voxels_by_axis)

    def network(
        self, sides: tuple[Values, ...], groups: Iterable[tuple[int, Box]], count: int, named: bool
    ) -> Network:
        """`groups` are the block's parts of the `count` jackknife groups, within its span.

        `sides` index the voxels on the sample's sides. With `named`, it also notes which clusters
        of this block are parts of larger ones.
        """
        throats = None if self._squares is None else throats_between(self._squares, self._voxels)
        raise_if_stopped()
        clusters = self.clusters
        reached, anchors, cluster = np.unique(
            clusters.at(self._voxels), return_index=True, return_inverse=True
        )
        volumes, sealed, exposed = [], np.zeros(count, np.int64), np.zeros(clusters.total + 1, bool)
        exposed[clusters.at(sides)] = True
        for group, box in groups:
            voxels = clusters.volumes(box)
            volumes.append(_rows(anchors, group, voxels[reached])[voxels[reached] > 0])
            voxels[reached] = 0
            sealed[group] = voxels[~exposed].sum()
        if throats is None:
            throats = _rows(anchors[cluster], np.arange(len(cluster)), 1)
        to_ends = np.zeros((len(cluster), 6), np.int32)
        (on_end,) = np.nonzero(self._end >= 0)
        widths = 1 if self._squares is None else self._squares[self._voxels][on_end]
        to_ends[on_end, self._end[on_end]] = widths
        pieces = _rows(anchors, reached.astype(np.int64) + (self._block << NAME_BITS))
        return Network(
            self._names,
            to_ends,
            _rows(throats, self._laps[throats[:, 1]] - self._laps[throats[:, 0]]),
            np.concatenate(volumes),
            pieces if named else pieces[:0],
            self._ends,
            spanning=np.zeros((3, count), np.int64),
            exposed=exposed[reached[cluster]],
            sealed=sealed,
        ).closed()


def throats_between(widths: Values, ports: tuple[Values, ...]) -> Integers:
    """Rows of two ports and a width, which keep the widest way between any two ports."""
    planes, rows, columns = widths.shape
    index = np.ravel_multi_index(ports, (planes + 1, rows + 1, columns + 1))
    port_keys = widths[ports].astype(np.int64) << 32 | index
    # NumPy asks for large pages, which Numba does not.
    order, keys = np.argsort(port_keys), np.empty(np.count_nonzero(widths) + 1, np.int64)
    list_void(widths, keys)
    keys[:-1].sort()
    parents = np.empty((planes + 1) * (rows + 1) * (columns + 1), np.int32)
    throats = flood(keys[:-1], (planes, rows, columns), port_keys[order], parents)
    throats[:, :2] = order[throats[:, :2]]
    return throats


def ports_on(phases: Bytes, widths: Values | None, axis: int, plane: int) -> Integers:
    """Rows of indices. They depend on that plane alone, so both of its blocks agree."""
    if widths is None:
        face = np.moveaxis(phases, axis, 0)[plane, None]
        void = np.nonzero(face == VOID)
        first = np.diff(np.maximum.accumulate(Clusters.of(face).at(void)), prepend=0) > 0
        across = tuple(indices[first] for indices in void[1:])
    else:
        across = np.nonzero(peaks_of(np.moveaxis(widths, axis, 0)[plane]))
    return np.insert(np.column_stack(across), axis, plane, axis=1).astype(np.int64)


def peaks_of(widths: Values, cuts: Sequence[Any] = ([], [])) -> Values:
    """From any other void voxel of a plane, a way that never narrows leads to one of these.

    No such way leaves a row or a column that is among the `cuts`.
    """
    peaks = widths > 0
    for values, marks, lines in zip((widths, widths.T), (peaks, peaks.T), cuts, strict=True):
        rises, on_lines = values[1:] >= values[:-1], marks[lines]
        marks[:-1] &= ~rises
        marks[1:] &= rises
        marks[lines] = on_lines
    return peaks


def _end_planes(phases: Bytes, ends: Box) -> dict[int, int]:
    """Of the planes between the ends, the first and last with any of the sample along each axis."""
    across, found = phases.min(0), dict[int, int]()
    for axis, lowest in enumerate((phases.min((1, 2)), across.min(1), across.min(0))):
        planes = np.flatnonzero(lowest < OUTSIDE)
        if len(planes := planes[(ends[axis].start <= planes) & (planes < ends[axis].stop)]):
            found |= {2 * axis: int(planes[0]), 2 * axis + 1: int(planes[-1])}
    return found


def _rows(first: Values, *others: Values | int) -> Integers:
    columns = (np.broadcast_to(column, len(first)) for column in others)
    return np.column_stack([first, *columns]).astype(np.int64)


class PoreContext(NamedTuple):
    readers: Sequence[Confined]  # one for each level
    grid: BlockGrid
    metric: Metric
    halo: Shape


def survey_block(survey: PoreContext, block: int) -> PoreSums:
    return _survey(survey, survey.grid.box(block), block)


def survey_box(survey: PoreContext, box: Box) -> PoreSums:
    """Only the sizes, which need no grid."""
    return _survey(survey, box, None)


def _survey(survey: PoreContext, box: Box, block: int | None) -> PoreSums:
    levels = range(len(survey.readers))
    return sum((_at_level(survey, level, box, block) for level in levels), PoreSums())


def _at_level(survey: PoreContext, level: int, box: Box, block: int | None) -> PoreSums:
    confined, sums, distances = survey.readers[level], Sums(), None
    reader, options = confined.reader, confined.sample.options
    groups, wanted = reader.groups(box), Wanted.of(options.extras)
    span, numbers = box if block is None else survey.grid.span(block), np.array(list(groups))
    if wanted.sizes:
        distances = Distances(reader, span, survey.halo, survey.metric, for_sizes=True)
        bins = bin_count(options.voxel_size, options.r_max)
        counts = count_sizes(distances.squares, distances.to_mask, reader, box, survey.metric, bins)
        sums = Sums(numbers, {f"{level}/{SIZES}": counts})
    if block is None or not wanted.clusters:
        return PoreSums(sums)
    distances = None if confined.obstacles else distances
    if wanted.throats:
        distances = distances or Distances(confined, span, survey.halo, survey.metric)
    phases = distances.phases if distances else confined.phases(span)
    squares = distances.squares if distances and wanted.throats else None
    del distances
    own = reader.phases(box) if confined.obstacles else phases
    voxels = np.array([np.count_nonzero(own[part] < OUTSIDE) for part in groups.values()], float)
    ports = Ports(survey.grid, block, confined.ends, phases, squares)
    euler = np.array(ports.clusters.euler_number(box_shape(box)), float)
    sums += Sums(numbers, {f"{level}/{VOXELS}": voxels}, {f"{level}/{EULER}": euler})
    sides = confined.on_sides(phases, span)
    network = ports.network(sides, groups.items(), reader.group_count, wanted.pairs)
    return PoreSums(sums, {str(level): network})
