"""Warnings about the void's sizes and connections."""

from collections.abc import Iterator

import numpy as np

from dask_surfcorr._features.pores.extras import LONGEST, PAIRS, SIZES, Wanted
from dask_surfcorr._features.pores.sizes import bin_tops, shares_by_bin
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr.derived._curves import sealed_axes
from dask_surfcorr.errors import ResultWarning

WIDE_SHARE = 1e-4  # of the void


def pore_warnings(result: Measurement) -> Iterator[ResultWarning]:
    for check in (_unfinished, _not_percolating, _wide_pores, _wide_throats):
        yield from check(result)


def _unfinished(result: Measurement) -> Iterator[ResultWarning]:
    wanted = Wanted.of(result.options["extras"])
    if result.coverage < 1 and not result.options["precision"]:
        return  # that has its own warning
    if any(wanted) and (
        result.pores is None or (wanted.pairs and f"{PAIRS}0" not in result._sums.tables)
    ):
        yield ResultWarning(
            "unfinished",
            result.coverage,
            f"The run has not finished its pass for {'C2' if result.pores else 'the pores'}.",
            "Repeat the call with its checkpoint to finish it.",
        )


def _not_percolating(result: Measurement) -> Iterator[ResultWarning]:
    if result.pores and result.pores.percolates is not None and sealed_axes(result.pores):
        periodic = result.options["boundary"] == "periodic"
        way = "winds around the volume" if periodic else "joins the sample's two ends"
        cause = "its throats are finer than the voxels: scan it more finely."
        if result.ndim == 2:
            cause = "note that a section seldom percolates even so: measure a volume."
        yield ResultWarning(
            "not_percolating",
            float(np.count_nonzero(~result.pores.percolates)),
            f"No cluster of void {way} along {sealed_axes(result.pores)}, so nothing flows that "
            "way through the pores that the image shows.",
            f"Check void and level. If the material is permeable, {cause}",
        )


def _wide_pores(result: Measurement) -> Iterator[ResultWarning]:
    if SIZES in result._sums.tables and result.voxel_size:
        counts, r_max = result._sums.tables[SIZES].sum(0), result.options["r_max"]
        beyond = np.append(bin_tops(result.voxel_size, r_max), np.inf) > r_max + 0.5
        if (wide := float(shares_by_bin(counts)[beyond].sum())) > WIDE_SHARE:
            yield ResultWarning(
                "r_max_short",
                wide,
                f"Pores are wider than r_max: {100 * wide:.2g}% of the void lies "
                "further from the interface, so pore_size is cut short and its moments read low.",
                f"Try r_max={2 * r_max}, or mask any air around the sample.",
            )


def _wide_throats(result: Measurement) -> Iterator[ResultWarning]:
    if result.pores and result.pores._radius_is_capped:
        longest = float(result._sums.totals[LONGEST])
        yield ResultWarning(
            "r_max_short",
            longest,
            f"A sphere of radius {longest:.0f} voxels passes, and no wider one was tried, so the "
            "critical radius is only a lower limit.",
            f"Try r_max={2 * longest:.0f}, or mask any air around the sample.",
        )
