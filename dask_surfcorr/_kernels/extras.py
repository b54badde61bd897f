"""Further sums along the same lines: runs of void, and products at three points."""

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats
from dask_surfcorr._kernels.codes import OUTSIDE_SITE, RIM_SITE
from dask_surfcorr._kernels.jit import inline, jit
from dask_surfcorr._kernels.lines import BATCH, Lines, copy_lines
from dask_surfcorr._kernels.pair_counts import WIDTH, masked_alike


@jit
def add_run_counts(sites: Bytes, lines: Lines, counts: Floats) -> None:
    """Histograms over the own voxels. Lengths beyond the last column are counted in it.

    Row 0: the length of the run of void that starts there. Row 1: likewise for valid voxels.
    Row 2: the length of the chord after a solid voxel, with all such chords counted in column 0.
    """
    longest, pitch = counts.shape[1] - 1, lines.length
    copied = np.empty(BATCH * pitch, np.uint8)
    for sheet in range(lines.sheets):
        for batch in range(0, lines.width, BATCH):
            count = min(BATCH, lines.width - batch)
            first = lines.first + sheet * lines.sheet_step + batch * lines.width_step
            copy_lines(sites, lines, first, count, copied, pitch)
            for line in range(0, count * pitch, pitch):
                void = valid = 0
                for k in range(lines.length - 1, -1, -1):
                    site = copied[line + k]
                    if k < lines.own and void and site % 2 == 0 and site < OUTSIDE_SITE:
                        counts[2, 0] += 1
                        if void < valid and void + 1 < longest:  # solid ends it, within reach
                            counts[2, void] += 1
                    void = void + 1 if site % 2 else 0
                    valid = valid + 1 if site < OUTSIDE_SITE else 0
                    if k < lines.own:
                        counts[0, min(void, longest)] += 1
                        counts[1, min(valid, longest)] += 1


@inline
def _add_triples(surface: Floats, void: Floats, own: int, times: float, out: Floats) -> None:
    size = out.shape[1]
    for x in range(own):
        if surface[x]:
            third = void[x : x + size]
            for table in range(2):
                second = surface[x:] if table == 0 else third
                for near in range(size):
                    if second[near]:
                        product, row = times * surface[x] * second[near], out[table, near]
                        for far in range(size):
                            row[far] += product * third[far]


@jit
def add_triple_sums(sites: Bytes, lines: Lines, sums: Floats, counts: Floats) -> None:
    """Add area(x) area(x + i) void(x + j) to sums[0, i, j], and area void void to sums[1, i, j].

    `counts` gets the number of valid triples likewise.
    """
    pitch = (lines.length + sums.shape[1]) // WIDTH * WIDTH + WIDTH
    copied = np.full(BATCH * pitch, OUTSIDE_SITE, np.uint8)
    surface, void = np.empty(pitch), np.empty(pitch)
    for sheet in range(lines.sheets):
        for batch in range(0, lines.width, BATCH):
            count, alike = min(BATCH, lines.width - batch), 0
            first = lines.first + sheet * lines.sheet_step + batch * lines.width_step
            copy_lines(sites, lines, first, count, copied, pitch)
            for line in range(0, count * pitch, pitch):
                for k in range(pitch):
                    site = copied[line + k]
                    surface[k], void[k] = site // 2 if site < RIM_SITE else 0, site % 2
                _add_triples(surface, void, lines.own, 1.0, sums)
                alike += 1
                if line + pitch < count * pitch and masked_alike(copied, line, line + pitch, pitch):
                    continue
                for k in range(pitch):
                    surface[k], void[k] = (
                        copied[line + k] < RIM_SITE,
                        copied[line + k] < OUTSIDE_SITE,
                    )
                _add_triples(surface, void, lines.own, float(alike), counts)
                alike = 0
