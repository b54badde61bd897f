"""What the extras about pores ask for, and the names of their tables."""

from collections.abc import Collection
from typing import NamedTuple, Self

from dask_surfcorr._core.options import Options
from dask_surfcorr._slabs.lattice import Lattice

# The names of their tables, by jackknife group, and of their totals.
SIZES, SPANNING, VOXELS, PAIRS = "pore_sizes", "spanning", "sample_voxels", "cluster_pairs"
CLOSED = "closed_voxels"
CRITICAL, LONGEST, EULER = "critical_radius", "longest_radius", "euler_number"

CLUSTERS = ("connectivity", "c2", "critical_radius")


class Wanted(NamedTuple):
    sizes: bool
    clusters: bool
    pairs: bool
    throats: bool

    @classmethod
    def of(cls, extras: Collection[str]) -> Self:
        clusters = any(name in extras for name in CLUSTERS)
        return cls("pore_size" in extras, clusters, "c2" in extras, "critical_radius" in extras)

    @property
    def distances(self) -> bool:
        return self.sizes or self.throats


def lags_by_axis(options: Options) -> dict[int, int]:
    """On three axes."""
    return {each.axis: each.lags for each in Lattice(options).directions if not each.is_oblique}
