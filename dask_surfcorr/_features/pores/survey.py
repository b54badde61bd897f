"""A block's pore sizes and its network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape, box_shape
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._slabs.kernels.codes import OUTSIDE

from .block import Ports, euler_number
from .boundary import Confined
from .distances import Distances, count_sizes
from .extras import EULER, SIZES, VOXELS, Wanted
from .grid import BlockGrid, Metric
from .network import PoreSums
from .sizes import bin_count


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
    euler = np.array(euler_number(phases, box_shape(box)), float)
    sums += Sums(numbers, {f"{level}/{VOXELS}": voxels}, {f"{level}/{EULER}": euler})
    ports, sides = (
        Ports(survey.grid, block, confined.ends, phases, squares),
        confined.on_sides(phases, span),
    )
    network = ports.network(sides, groups.items(), reader.group_count, wanted.pairs)
    return PoreSums(sums, {str(level): network})
