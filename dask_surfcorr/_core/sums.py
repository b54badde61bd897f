"""What a task returns: sums and counts that add in any order."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers

Tables = Mapping[str, Floats]
MISSING_NAMED = 3


@dataclass(frozen=True, eq=False)
class Sums:
    """Tables of float64, which is exact for whole numbers below 2⁵³ and never overflows."""

    groups: Integers  # the jackknife groups that have a row, in rising order
    tables: Tables  # each with one row a group; a table that is absent counts as zero
    totals: Tables = field(default_factory=dict)  # not kept by group
    missing: tuple[str, ...] = ()  # the first few chunks that the store lacks

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty(0, np.int64), {})

    def __add__(self, other: Self) -> Self:
        groups = np.union1d(self.groups, other.groups)
        tables: dict[str, Floats] = {}
        totals: dict[str, Floats] = {}
        for part in (self, other):
            rows = np.searchsorted(groups, part.groups)
            for name, table in part.tables.items():
                if name not in tables:
                    tables[name] = np.zeros((len(groups), *table.shape[1:]))
                if tables[name].shape[1:] != table.shape[1:]:
                    raise ValueError(f"Sums of unlike runs cannot be added: {name} differs.")
                tables[name][rows] += table
            for name, total in part.totals.items():
                totals[name] = totals.get(name, 0.0) + total
        missing = sorted({*self.missing, *other.missing})[:MISSING_NAMED]
        return type(self)(groups, tables, totals, tuple(missing))

    def pooled(self) -> Tables:
        return {name: table.sum(0) for name, table in self.tables.items()}

    def row(self, index: int) -> Tables:
        return {name: table[index] for name, table in self.tables.items()}

    def delete_one(self) -> Iterator[Tables]:
        """The pooled tables without each group in turn."""
        pooled = self.pooled()
        for index in range(len(self.groups)):
            yield {name: pooled[name] - row for name, row in self.row(index).items()}

    def occupied(self) -> Self:
        """Without the groups that lie wholly outside the sample."""
        keep = np.zeros(len(self.groups), bool)
        for table in self.tables.values():
            keep |= table.reshape(len(keep), -1).any(1)
        tables = {name: table[keep] for name, table in self.tables.items()}
        return type(self)(self.groups[keep], tables, self.totals, self.missing)

    def for_level(self, index: int) -> Self:
        """One level's part of a run's sums: its own tables, and those that all levels share."""

        def select(tables: Tables) -> Tables:
            own = {name.removeprefix(f"{index}/"): table for name, table in tables.items()}
            return {name: table for name, table in own.items() if "/" not in name}

        return type(self)(self.groups, select(self.tables), select(self.totals), self.missing)
