"""What the tasks of the pass over the pores return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

from dask_surfcorr._core.arrays import Values
from dask_surfcorr._core.sums import Sums, inside, under
from dask_surfcorr._measures.pores.network import Network


@dataclass(frozen=True, eq=False)
class PoreSums:
    sums: Sums = field(default_factory=Sums)
    networks: Mapping[str, Network] = field(default_factory=dict)  # by the index of the level

    def __add__(self, other: "PoreSums") -> "PoreSums":
        both = self.networks.keys() & other.networks.keys()
        joined = {level: self.networks[level] + other.networks[level] for level in both}
        return PoreSums(self.sums + other.sums, {**self.networks, **other.networks, **joined})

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
