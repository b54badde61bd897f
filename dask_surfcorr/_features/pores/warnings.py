"""Warnings about the void's sizes and connections."""

from collections.abc import Iterator

import numpy as np

from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr.derived._curves import sealed_axes
from dask_surfcorr.errors import ResultWarning

from .extras import INTRUSION, LONGEST, PAIRS, SIZES, SPANNING, THICKNESS, Wanted, widest_radius
from .sizes import BINS_PER_VOXEL, bin_tops, shares_by_bin

WIDE_SHARE = 1e-4  # of the void


def pore_warnings(result: Measurement) -> Iterator[ResultWarning]:
    for check in (_unfinished, _not_percolating, _wide_pores, _wide_throats):
        yield from check(result)


def _unfinished(result: Measurement) -> Iterator[ResultWarning]:
    wanted = Wanted.of(result.options["extras"])
    if result.coverage < 1 and not result.options["precision"]:
        return  # that has its own warning
    asked = {
        "the pores": wanted.sizes and SIZES,
        "the clusters": wanted.clusters and SPANNING,
        "C2": wanted.pairs and f"{PAIRS}0",
        "the thickness": wanted.thickness and THICKNESS,
        "the intrusion": wanted.intrusion and INTRUSION,
    }
    if lacking := [name for name, x in asked.items() if x and x not in result._sums.tables]:
        yield ResultWarning(
            "unfinished",
            result.coverage,
            f"The run has not finished its pass for {lacking[0]}.",
            "Repeat the call with its checkpoint to finish it.",
        )


def _not_percolating(result: Measurement) -> Iterator[ResultWarning]:
    if result.pores and result.pores.percolates is not None and sealed_axes(result.pores):
        periodic = result.options["boundary"] == "periodic"
        way = "winds around the volume" if periodic else "joins the sample's two ends"
        cause = "scan it finely enough to show its throats."
        if result.ndim == 2:
            cause = "measure a volume, since a section seldom percolates."
        yield ResultWarning(
            "not_percolating",
            float(np.count_nonzero(~result.pores.percolates)),
            f"No cluster of void {way} along {sealed_axes(result.pores)}, so nothing flows "
            "that way.",
            f"If the material is permeable, {cause}",
        )


def _wide_pores(result: Measurement) -> Iterator[ResultWarning]:
    if SIZES in result._sums.tables and result.voxel_size:
        counts, r_max = result._sums.tables[SIZES].sum(0), result.options["r_max"]
        beyond = np.append(bin_tops(result.voxel_size, r_max), np.inf) > r_max + 0.5
        if (wide := float(shares_by_bin(counts)[beyond].sum())) > WIDE_SHARE:
            yield ResultWarning(
                "r_max_short",
                wide,
                f"{100 * wide:.2g}% of the void lies beyond r_max from the interface, so the pore "
                "sizes read low.",
                f"Try r_max={2 * r_max}.",
            )


def _wide_throats(result: Measurement) -> Iterator[ResultWarning]:
    widths, longest = result._value("diameter"), widest_radius(result.options["r_max"])
    if result.pores and result.pores._radius_is_capped:
        longest, found = round(float(result._sums.totals[LONGEST])), "passes"
    elif widths is not None and widths[-1] / widths[1] > 2 * BINS_PER_VOXEL * (longest - 1):
        found = "fits in the void"
    else:
        return
    yield ResultWarning(
        "r_max_short",
        float(longest),
        f"A sphere of radius {longest} voxels {found}, and no wider one was tried, so the "
        f"{'critical radius is' if found == 'passes' else 'diameters are'} only a lower limit.",
        f"Try r_max={2 * longest}.",
    )
