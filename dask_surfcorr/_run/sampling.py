"""The order of single blocks in a run that may stop early, and the rule for stopping."""

import math
from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from dask_surfcorr._core.boxes import Box, Shape, even_edges, whole
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums
from dask_surfcorr._estimate.finalize import curves_from, jackknife, replicates_from, with_weights
from dask_surfcorr._estimate.setup import Setup
from dask_surfcorr._run.planner import Pass
from dask_surfcorr._run.task import Task

FEWEST_BLOCKS = 32
GROWTH = 1.25
WANTED_BLOCKS = 4096
SIDES = {2: (32, 4096), 3: (24, 256)}  # the narrowest and widest block


def sampling_edges(setup: Setup) -> tuple[tuple[int, ...], ...]:
    """Each jackknife group is a stratum, and all are cut into the same number of blocks."""
    ndim = len(setup.axes)
    side = np.clip((math.prod(setup.shape) / WANTED_BLOCKS) ** (1 / ndim), *SIDES[ndim])
    side = max(side, setup.options.r_max / 2)
    grid = []
    for length, spacing, strata in zip(setup.shape, setup.spacing, setup.blocks, strict=True):
        parts = max(1, round(length / (len(strata) - 1) / max(side / spacing, 4)))
        grid.append(even_edges(0, length, parts * (len(strata) - 1)))
    return tuple(grid)


def sampled_tasks(setup: Setup, grid: Pass) -> Iterator[Task]:
    """Every block once. Each round takes one from each stratum, and every prefix is spread out."""
    rng = np.random.default_rng(setup.options.seed)
    strata = [len(edges) - 1 for edges in setup.blocks]
    parts = [(len(edges) - 1) // count for edges, count in zip(grid.edges, strata, strict=True)]
    order = _spread_out(whole(strata), rng)
    picks = [rng.permutation(math.prod(parts)) for _ in order]
    for turn in range(math.prod(parts)):
        for stratum, pick in zip(order, picks, strict=True):
            index = np.multiply(stratum, parts) + np.unravel_index(pick[turn], parts)
            yield Task(
                tuple(slice(*e[i : i + 2]) for e, i in zip(grid.edges, index, strict=True)),
                grid.walks,
            )


def _spread_out(cells: Box, rng: np.random.Generator) -> list[Shape]:
    """Halve the longest side, and take from the two halves in proportion."""
    axis = int(np.argmax([side.stop - side.start for side in cells]))
    start, stop = cells[axis].start, cells[axis].stop
    if stop - start == 1:
        return [tuple(side.start for side in cells)]
    timed = []
    for half in (slice(start, (start + stop) // 2), slice((start + stop) // 2, stop)):
        order = _spread_out((*cells[:axis], half, *cells[axis + 1 :]), rng)
        timed += list(zip((np.arange(len(order)) + rng.random()) / len(order), order, strict=True))
    return [cell for _, cell in sorted(timed)]


def round_ends(count: int) -> Iterator[int]:
    """Stopping is judged after fixed numbers of blocks, so that timing cannot change a result."""
    end = FEWEST_BLOCKS
    while end < count:
        yield end
        end = math.ceil(end * GROWTH)
    yield count


def worst_relative_error(sums: Sums, record: Provenance, fewest: int = FEWEST_BLOCKS) -> float:
    """Over porosity, s and the curves. Infinite until enough blocks have held some interface."""
    sums = sums.occupied()
    if len(sums.groups) < fewest:
        return math.inf
    record = with_weights(record, sums)
    quantities = attrgetter("porosity", "specific_surface", "fss", "fsv", "s2")
    whole_sample, replicates = curves_from(sums.pooled(), record), replicates_from(sums, record)
    value, error = jackknife(lambda c: np.hstack(quantities(c)), whole_sample, replicates)
    counted = value > 0
    if not counted[:2].all():
        return math.inf
    return float(
        np.nan_to_num(error[counted] / value[counted], nan=math.inf, posinf=math.inf).max()
    )
