"""What the extras about pores ask for, and the names of their tables."""

from collections.abc import Collection
from typing import NamedTuple, Self

from dask_surfcorr._core.options import Options
from dask_surfcorr._slabs.lattice import Lattice

from .sizes import BINS_PER_VOXEL

# The names of their tables, by jackknife group, and of their totals.
SIZES, SPANNING, VOXELS, PAIRS = "pore_sizes", "spanning", "sample_voxels", "cluster_pairs"
CLOSED, THICKNESS, INTRUSION = "closed_voxels", "thickness_counts", "intrusion_counts"
CRITICAL, LONGEST, EULER = "critical_radius", "longest_radius", "euler_number"

CLUSTERS = ("connectivity", "c2", "critical_radius")
BALLS = ("thickness", "intrusion")
LONGEST_RADIUS = 128  # voxels, unless r_max is more; it bounds what a task reads in open void
LONGEST_BALL = 4000  # voxels, whose width still fits 16 bits


class Wanted(NamedTuple):
    sizes: bool
    clusters: bool
    pairs: bool
    throats: bool
    thickness: bool
    intrusion: bool

    @classmethod
    def of(cls, extras: Collection[str]) -> Self:
        clusters = any(name in extras for name in CLUSTERS)
        others = (name in extras for name in ("c2", "critical_radius", *BALLS))
        return cls("pore_size" in extras, clusters, *others)

    @property
    def distances(self) -> bool:
        return self.sizes or self.throats


def widest_radius(r_max: int) -> int:
    """Of the balls that are tried."""
    return min(max(r_max, LONGEST_RADIUS), LONGEST_BALL)


def width_bins(options: Options) -> int:
    return 2 * BINS_PER_VOXEL * widest_radius(options.r_max) + 1


def lags_by_axis(options: Options) -> dict[int, int]:
    """On three axes."""
    return {each.axis: each.lags for each in Lattice(options).directions if not each.is_oblique}
