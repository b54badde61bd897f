"""All that some blocks must tell the others about their void. Networks add in any order.

A *port* is a void voxel that stands for its part of a face between two blocks. A network keeps
only the ports on its open faces, with a forest of links that has the widest way between any two.
A sum closes the faces that its terms share, and forgets their ports. So a network is as large as
the surface of its blocks, and one of the whole volume holds only the answers.

A way's *width* is the least squared distance to the solid along it, or 1 if none was measured.
The six *ends* are the sample's first and last planes along each axis, without any tips.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from dask_surfcorr._core.arrays import Integers, Values
from dask_surfcorr._core.sums import Sums, inside, under
from dask_surfcorr._engine.work import merged

from .cluster_kernels import prune
from .distance_kernels import LARGEST_SQUARE, Squares

NOWHERE = -(2**62)  # the ends of blocks that lie outside the sample
NO_FACE = -1  # the name of a port on an end, which no other block shares


def _filled(*shape: int, value: int = 0, dtype: Any = np.int64) -> Callable[[], Values]:
    return lambda: np.full(shape, value, dtype)


@dataclass(frozen=True, eq=False)
class Network:
    # The ports' names. The other fields refer to ports by position.
    ports: Integers = field(default_factory=_filled(0))
    # Each port's widest way to each end.
    to_ends: Squares = field(default_factory=_filled(0, 6, dtype=np.int32))
    # Two ports, a width, and the laps from one to the other.
    links: Integers = field(default_factory=_filled(0, 4))
    # A port, a jackknife group, and its cluster's voxels there.
    volumes: Integers = field(default_factory=_filled(0, 3))
    # A port, and the name of a cluster within one block.
    pieces: Integers = field(default_factory=_filled(0, 2))
    # By axis: minus the first plane, and the last.
    ends: Integers = field(default_factory=_filled(6, value=NOWHERE))
    # By axis, the widest way from end to end so far.
    critical: Integers = field(default_factory=_filled(3))
    # By axis and group, the voxels of closed clusters that span.
    spanning: Integers = field(default_factory=_filled(3, 1))
    # Each piece of a closed cluster, and that cluster's name.
    joined: Integers = field(default_factory=_filled(0, 2))
    # Whether each port's cluster touches a side.
    exposed: Values = field(default_factory=_filled(0, dtype=bool))
    # By group, the voxels of closed clusters that touch no side and wind around no axis.
    sealed: Integers = field(default_factory=_filled(1))

    def __add__(self, other: "Network") -> "Network":
        ends = np.maximum(self.ends, other.ends)
        one, other = self._with_ends(ends), other._with_ends(ends)
        after = len(one.ports)
        return Network(
            np.concatenate([one.ports, other.ports]),
            np.concatenate([one.to_ends, other.to_ends]),
            np.concatenate([one.links, np.add(other.links, (after, after, 0, 0))]),
            np.concatenate([one.volumes, np.add(other.volumes, (after, 0, 0))]),
            np.concatenate([one.pieces, np.add(other.pieces, (after, 0))]),
            ends,
            np.maximum(one.critical, other.critical),
            one.spanning + other.spanning,
            np.concatenate([one.joined, other.joined]),
            np.concatenate([one.exposed, other.exposed]),
            one.sealed + other.sealed,
        ).closed()

    def closed(self) -> "Network":
        """Join the ports that have one name, and keep only those that still wait for a twin."""
        order = np.argsort(self.ports, kind="stable")
        order = order[self.ports[order] != NO_FACE]
        twins = np.flatnonzero(np.diff(self.ports[order]) == 0)
        joints = np.tile((0, 0, LARGEST_SQUARE, 0), (len(twins), 1))
        joints[:, 0], joints[:, 1] = order[twins], order[twins + 1]
        kept = self.ports != NO_FACE
        kept[joints[:, :2]] = False

        links = np.concatenate([joints, self.links[np.argsort(-self.links[:, 2], kind="stable")]])
        to_ends, critical = self.to_ends.copy(), self.critical.copy()
        roots, heads, best, links = prune(links, kept, to_ends, critical)
        place = np.cumsum(kept) - 1
        links[:, :2] = place[links[:, :2]]

        def parted(rows: Integers) -> tuple[Integers, Integers]:
            """The rows of open clusters, by their new port, and of closed ones, by their root."""
            rows = np.column_stack([roots[rows[:, 0]], rows[:, 1:]])
            is_open = heads[rows[:, 0]] >= 0
            rows[is_open, 0] = place[heads[rows[is_open, 0]]]
            return rows[is_open], rows[~is_open]

        (volumes, finished), (pieces, whole) = parted(self.volumes), parted(self.pieces)
        spanning = self.spanning.copy()
        for axis, by_group in enumerate(spanning):
            spans = best[finished[:, 0], 2 * axis : 2 * axis + 2].all(1)
            np.add.at(by_group, finished[spans, 1], finished[spans, 2])
        exposed = np.bincount(roots, self.exposed, len(roots)) > 0
        if (self.ends == NOWHERE).all():  # in a periodic volume, only loops lead to the ends
            exposed |= best.any(1)
        _, group, voxels = finished[~exposed[finished[:, 0]]].T
        sealed = self.sealed + np.bincount(group, voxels, spanning.shape[1]).astype(np.int64)
        joined = np.concatenate([self.joined, _named(whole)]) if len(whole) else self.joined
        return Network(
            self.ports[kept],
            to_ends[kept],
            links,
            _added_up(volumes, spanning.shape[1]),
            pieces,
            self.ends,
            critical,
            spanning,
            joined,
            exposed[roots[kept]],
            sealed,
        )

    def _with_ends(self, ends: Integers) -> "Network":
        """What it took for an end is none, if the sample goes on beyond it."""
        holds = self.ends == ends
        both = holds.reshape(3, 2).all(1)
        return dataclasses.replace(
            self,
            to_ends=self.to_ends * holds,
            critical=self.critical * both,
            spanning=self.spanning * both[:, None],
        )

    def to_arrays(self) -> dict[str, Values]:
        return dict(vars(self))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Values]) -> Self:
        return cls(**{"exposed": np.ones(len(arrays["ports"]), bool), **arrays})  # 0.2.0 has none


def _added_up(volumes: Integers, groups: int) -> Integers:
    keys, rows = np.unique(volumes[:, 0] * groups + volumes[:, 1], return_inverse=True)
    voxels = np.bincount(rows, volumes[:, 2], len(keys)).astype(np.int64)
    return np.column_stack([keys // groups, keys % groups, voxels])


def _named(pieces: Integers) -> Integers:
    """A cluster takes the least name among its pieces, so that piece needs no row."""
    roots, names = pieces[np.lexsort(pieces.T[::-1])].T
    _, first, cluster = np.unique(roots, return_index=True, return_inverse=True)
    rows = np.column_stack([names, names[first][cluster]])
    return np.delete(rows, first, axis=0)


@dataclass(frozen=True, eq=False)
class PoreSums:
    sums: Sums = field(default_factory=Sums)
    networks: Mapping[str, Network] = field(default_factory=dict)  # by the index of the level

    def __add__(self, other: "PoreSums") -> "PoreSums":
        return PoreSums(self.sums + other.sums, merged(self.networks, other.networks))

    def to_arrays(self) -> dict[str, Values]:
        arrays = self.sums.to_arrays()
        for level, network in self.networks.items():
            arrays |= under(f"networks/{level}", network.to_arrays())
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Values]) -> Self:
        nested = inside("networks", arrays)
        levels = {key.partition("/")[0] for key in nested}
        networks = {level: Network.from_arrays(inside(level, nested)) for level in levels}
        return cls(Sums.from_arrays(arrays), networks)
