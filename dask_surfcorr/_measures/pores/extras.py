"""The extras that describe the void's sizes and connections. Stages of their own take the sums."""

from collections.abc import Collection
from typing import Any, NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import Quantity, mean_of_known, ratio
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._measures.lattice import Lattice
from dask_surfcorr._measures.measure import StagedMeasure
from dask_surfcorr._measures.pores.sizes import bin_tops, shares_by_bin, size_moments
from dask_surfcorr.errors import InputError

# The names of their tables, by jackknife group, and of their totals.
SIZES, SPANNING, VOXELS, PAIRS = "pore_sizes", "spanning", "sample_voxels", "cluster_pairs"
CRITICAL, LONGEST = "critical_radius", "longest_radius"


class PoreSizes(StagedMeasure):
    name = "pore_sizes"
    offers = ("pore_size",)
    quantities = (Quantity("pore_size", "pore-size density", -1, "$P$"),)

    def finalize(self, quantity: str, totals: Tables, provenance: Provenance) -> Floats:
        """Each value is the mean over the sizes that lie nearest to its r."""
        from scipy.interpolate import PchipInterpolator

        sizes, r_max = provenance.voxel_size, provenance.options["r_max"]
        if sizes is None or SIZES not in totals or not totals[SIZES].any():
            return np.full(r_max + 1, np.nan)
        tops, first = np.unique(bin_tops(sizes, r_max), return_index=True)
        below = PchipInterpolator(tops, np.cumsum(shares_by_bin(totals[SIZES]))[first])
        edges = np.clip(np.arange(r_max + 2) - 0.5, 0, None)
        shares = np.diff(below(np.minimum(edges, tops[-1]))).clip(0)
        density: Floats = shares / np.diff(edges) / min(sizes)
        return density

    def scalars(self, totals: Tables, provenance: Provenance) -> dict[str, Any]:
        if provenance.voxel_size is None or SIZES not in totals:
            return {}
        moments = size_moments(totals[SIZES], provenance.voxel_size, provenance.options["r_max"])
        return dict(zip(("mean_size", "mean_square_size"), moments.tolist(), strict=True))


class Clusters(StagedMeasure):
    name = "clusters"
    offers = ("connectivity", "c2", "critical_radius")
    quantities = (Quantity("c2", "two-point cluster function of the void", 0, "$C_2$"),)

    def check(self, options: Options) -> None:
        if options.precision:
            asked = " and ".join(name for name in self.offers if name in options.extras)
            raise InputError(
                f"{asked} cannot be had with precision, which reads only some blocks: any other "
                "may join two clusters. Leave precision out, and give a region to save time."
            )
        if "c2" in options.extras and options.directions != "axes":
            raise InputError(
                "c2 is measured along the axes only, so it could not be compared with this run's "
                "S2. Leave directions out, or ask for connectivity in place of c2."
            )

    def finalize(self, quantity: str, totals: Tables, provenance: Provenance) -> Floats:
        sizes, steps = provenance.voxel_size, np.arange(provenance.options["r_max"] + 1)
        if sizes is None or f"{PAIRS}0" not in totals:
            return np.full(len(steps), np.nan)
        rows = []
        for axis, size in enumerate(sizes):
            values = ratio(*totals[f"{PAIRS}{axis}"])
            places = np.round(steps * (min(sizes) / size), 9)
            rows.append(np.interp(places, np.arange(len(values)), values))
        return mean_of_known(np.array(rows))

    def scalars(self, totals: Tables, provenance: Provenance) -> dict[str, Any]:
        if SPANNING not in totals:
            return {}
        return {"connected_porosity": ratio(totals[SPANNING], totals[VOXELS])}


class Wanted(NamedTuple):
    sizes: bool
    clusters: bool
    pairs: bool
    throats: bool

    @classmethod
    def of(cls, extras: Collection[str]) -> Self:
        clusters = any(name in extras for name in Clusters.offers)
        return cls("pore_size" in extras, clusters, "c2" in extras, "critical_radius" in extras)

    @property
    def distances(self) -> bool:
        return self.sizes or self.throats


def lags_by_axis(options: Options) -> dict[int, int]:
    """On three axes."""
    lattice = Lattice(options)
    return {a: int(np.ceil(round(options.r_max / lattice.spacing[a], 9))) for a in lattice.axes}
