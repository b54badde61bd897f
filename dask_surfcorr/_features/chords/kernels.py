"""Counts of the runs of void along lines."""

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Floats
from dask_surfcorr._jit import jit
from dask_surfcorr._slabs.kernels.codes import OUTSIDE_SITE
from dask_surfcorr._slabs.kernels.lines import BATCH, Lines, copy_lines


@jit
def add_run_counts(sites: Bytes, lines: Lines, counts: Floats, cut: Floats) -> None:
    """Histograms over the own voxels. Lengths beyond the last column are counted in it.

    Row 0: the length of the run of void that starts there. Row 1: likewise for valid voxels.
    Row 2: the length of the chord after a solid voxel, with all such chords counted in column 0.
    `cut` is as row 2, for the chords that a wall ends.
    """
    longest, pitch = counts.shape[1] - 1, lines.length
    copied = np.empty(BATCH * pitch, np.uint8)
    for sheet in range(lines.sheets):
        for batch in range(0, lines.width, BATCH):
            count = copy_lines(sites, lines, sheet, batch, copied, pitch)
            for line in range(0, count * pitch, pitch):
                void = valid = 0
                for k in range(lines.length - 1, -1, -1):
                    site = copied[line + k]
                    if k < lines.own and void and site % 2 == 0 and site < OUTSIDE_SITE:
                        counts[2, 0] += 1
                        cut[0] += 1
                        if void + 1 < longest:  # it ends within reach
                            counts[2, void] += void < valid
                            cut[void] += void == valid
                    void = void + 1 if site % 2 else 0
                    valid = valid + 1 if site < OUTSIDE_SITE else 0
                    if k < lines.own:
                        counts[0, min(void, longest)] += 1
                        counts[1, min(valid, longest)] += 1
