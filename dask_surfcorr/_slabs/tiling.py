"""The grids of tasks that cover a volume."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from dask_surfcorr._core.arrays import Edges, Shape
from dask_surfcorr._core.provenance import frozen
from dask_surfcorr._slabs.task import Task, Walk


class TaskGrid(NamedTuple):
    """A grid of tasks that covers the volume once."""

    edges: Edges
    walks: tuple[Walk, ...]

    @property
    def widest(self) -> Shape:
        return tuple(widest(edges) for edges in self.edges)

    @property
    def shape(self) -> Shape:
        return tuple(len(edges) - 1 for edges in self.edges)

    def task(self, index: Iterable[int]) -> Task:
        sides = zip(self.edges, index, strict=True)
        return Task(tuple(slice(*edges[i : i + 2]) for edges, i in sides), self.walks)


@dataclass(frozen=True)
class Tiling:
    passes: tuple[TaskGrid, ...]

    @property
    def count(self) -> int:
        return sum(math.prod(each.shape) for each in self.passes)

    def to_records(self) -> list[dict[str, Any]]:
        return [{"edges": p.edges, "walks": [w._asdict() for w in p.walks]} for p in self.passes]

    @classmethod
    def from_records(cls, records: Sequence[Mapping[str, Any]]) -> Self:
        def restored(edges: Edges, walks: Sequence[Mapping[str, Any]]) -> TaskGrid:
            return TaskGrid(edges, tuple(Walk(**walk) for walk in walks))

        return cls(tuple(restored(**record) for record in frozen(records)))


@functools.lru_cache(maxsize=512)
def widest(edges: tuple[int, ...]) -> int:
    return max(stop - start for start, stop in itertools.pairwise(edges))
