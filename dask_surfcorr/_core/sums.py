"""What a task returns: sums and counts that add in any order."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers, Values

Tables = Mapping[str, Floats]
MISSING_NAMED = 3


@dataclass(frozen=True, eq=False)
class Sums:
    """Tables of float64, which is exact for whole numbers below 2⁵³ and never overflows."""

    # The jackknife groups that have a row, in rising order.
    groups: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    tables: Tables = field(default_factory=dict)  # one row a group; an absent table is zero
    totals: Tables = field(default_factory=dict)  # not kept by group
    missing: tuple[str, ...] = ()  # the first few chunks that the store lacks
    parts: Mapping[str, "Sums"] = field(default_factory=dict)  # tables with groups of their own

    def __add__(self, other: "Sums") -> "Sums":
        groups = np.union1d(self.groups, other.groups)
        tables: dict[str, Floats] = {}
        totals: dict[str, Floats] = {}
        parts: dict[str, Sums] = {}
        for term in (self, other):
            rows = ... if len(term.groups) == len(groups) else np.searchsorted(groups, term.groups)
            for name, table in term.tables.items():
                if name not in tables:
                    tables[name] = np.zeros((len(groups), *table.shape[1:]))
                if tables[name].shape[1:] != table.shape[1:]:
                    raise ValueError(f"Sums of unlike runs cannot be added: {name} differs.")
                tables[name][rows] += table
            for name, total in term.totals.items():
                # One that the other lacks is shared, since copying a grid's tiles would slow a run.
                totals[name] = totals[name] + total if name in totals else np.asarray(total, float)
            for name, part in term.parts.items():
                parts[name] = parts[name] + part if name in parts else part
        missing = sorted({*self.missing, *other.missing})[:MISSING_NAMED]
        return Sums(groups, tables, totals, tuple(missing), parts)

    def pooled(self) -> Tables:
        """Every table summed over its groups, those of the parts too."""
        every = (self, *self.parts.values())
        return {name: table.sum(0) for sums in every for name, table in sums.tables.items()}

    def row(self, index: int) -> Tables:
        return {name: table[index] for name, table in self.tables.items()}

    def delete_one(self, pooled: Tables) -> Iterator[Tables]:
        """The pooled tables without each of these groups in turn."""
        for index in range(len(self.groups)):
            yield {**pooled, **{name: pooled[name] - row for name, row in self.row(index).items()}}

    def occupied(self) -> "Sums":
        """Without the groups that lie wholly outside the sample."""
        keep = np.zeros(len(self.groups), bool)
        for table in self.tables.values():
            keep |= table.any(tuple(range(1, table.ndim)))
        tables = {name: table[keep] for name, table in self.tables.items()}
        parts = {name: part.occupied() for name, part in self.parts.items()}
        return dataclasses.replace(self, groups=self.groups[keep], tables=tables, parts=parts)

    def regrouped(self, labels: Integers) -> "Sums":
        """Its own tables, with the groups that have one label added up."""
        groups, rows = np.unique(labels, return_inverse=True)
        members = [rows == row for row in range(len(groups))]
        tables = {n: np.array([t[m].sum(0) for m in members]) for n, t in self.tables.items()}
        return Sums(groups, tables)

    def for_cut(self, index: int) -> "Sums":
        """One cut's share of a run's sums: its own tables, and those that all cuts share."""

        def select(tables: Tables) -> Tables:
            own = {name.removeprefix(f"{index}/"): table for name, table in tables.items()}
            return {name: table for name, table in own.items() if "/" not in name}

        parts = {name: part.for_cut(index) for name, part in self.parts.items()}
        return Sums(self.groups, select(self.tables), select(self.totals), self.missing, parts)

    def to_arrays(self) -> dict[str, Values]:
        arrays = {"groups": self.groups, "missing": np.array(self.missing, str)}
        arrays |= under("tables", self.tables) | under("totals", self.totals)
        for name, part in self.parts.items():
            arrays |= under(f"parts/{name}", part.to_arrays())
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Values]) -> Self:
        tables, totals, nested = (inside(kind, arrays) for kind in ("tables", "totals", "parts"))
        names = {key.partition("/")[0] for key in nested}
        parts = {name: cls.from_arrays(inside(name, nested)) for name in names}
        return cls(arrays["groups"], tables, totals, tuple(arrays["missing"].tolist()), parts)


def under(folder: str, arrays: Mapping[str, Values]) -> dict[str, Values]:
    return {f"{folder}/{name}": array for name, array in arrays.items()}


def inside(folder: str, arrays: Mapping[str, Values]) -> dict[str, Values]:
    prefix = f"{folder}/"
    return {key.removeprefix(prefix): x for key, x in arrays.items() if key.startswith(prefix)}
