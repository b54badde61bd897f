"""A block's pore sizes and its network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Shape
from dask_surfcorr._core.stopping import raise_if_stopped
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._features.pores.block import Ports
from dask_surfcorr._features.pores.distances import Distances
from dask_surfcorr._features.pores.extras import SIZES, VOXELS, Wanted
from dask_surfcorr._features.pores.grid import BlockGrid, Metric
from dask_surfcorr._features.pores.network import PoreSums
from dask_surfcorr._features.pores.sizes import bin_count
from dask_surfcorr._slabs.kernels.codes import OUTSIDE
from dask_surfcorr._slabs.whole_box import Reader


class PoreContext(NamedTuple):
    readers: Sequence[Reader]  # one for each level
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
    reader, sums = survey.readers[level], Sums()
    options, groups = reader.sample.options, reader.groups(box)
    wanted, span = Wanted.of(options.extras), box if block is None else survey.grid.span(block)
    if wanted.distances:
        distances = Distances(reader, span, survey.halo, survey.metric, wanted.sizes)
        if wanted.sizes:
            counts = np.zeros((len(groups), 3, bin_count(options.voxel_size, options.r_max)))
            for rows, part in zip(counts, groups.values(), strict=True):
                distances.count(part, rows)
            sums = Sums(np.array(list(groups)), {f"{level}/{SIZES}": counts})
        phases, squares = distances.phases, distances.squares if wanted.throats else None
        del distances
    else:
        phases, squares = reader.phases(span), None
    if block is None or not wanted.clusters:
        return PoreSums(sums)
    voxels = [np.count_nonzero(phases[part] < OUTSIDE) for part in groups.values()]
    sums += Sums(np.array(list(groups)), {f"{level}/{VOXELS}": np.array(voxels, float)})
    ports = Ports(survey.grid, block, phases, squares)
    raise_if_stopped()
    throats = ports.throats() if wanted.throats else None
    raise_if_stopped()
    network = ports.network(throats, groups.items(), reader.group_count, wanted.pairs)
    return PoreSums(sums, {str(level): network})
