"""What follows from several phases' sums together, with the same block left out of each."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import Curves
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._curves.jackknife import Jackknife
from dask_surfcorr._curves.neighbours import Widening
from dask_surfcorr._curves.surface import closed_offsets
from dask_surfcorr._features.phases.contacts import (
    are_frayed,
    contact_areas,
    counted_lines,
    pair_areas,
    pairs_of,
    traced_lines,
)


class Contacts(NamedTuple):
    porosity: float  # of the first phase, by which errors are widened for alike neighbours
    areas: Floats
    touching: Floats  # the areas that neighbouring voxels alone give
    triple_lines: float


class _BesideAPhase(Jackknife):
    """It has the blocks of one phase's jackknife, but other values than curves."""

    def __init__(self, phase: Jackknife, value: Any) -> None:
        self._phase, self.sums, self.provenance = phase, phase.sums, phase.provenance
        self.curves = value

    @cached_property
    def _widening(self) -> Widening:
        return self._phase._widening


class ContactJackknife(_BesideAPhase):
    """Its `curves` are `Contacts`."""

    def __init__(self, phases: Sequence[Jackknife], pairs: Sequence[Sums], junctions: Sums) -> None:
        super().__init__(phases[0], None)
        own = [phase.sums.tables["offsets"][:, 0] for phase in phases]
        changes = np.zeros((len(own[0]), len(own), len(own), own[0].shape[1]))
        for (a, b), pair in zip(pairs_of(len(own)), pairs, strict=True):
            others = (each for index, each in enumerate(own) if index not in (a, b))
            of_both = closed_offsets(pair)[:, 0] if len(own) > 3 else sum(others)
            changes[:, a, b] = changes[:, b, a] = (own[a] + own[b] - of_both) / 2
        tables = {**self.sums.tables, **junctions.tables, "changes": changes}
        self.sums = Sums(self.sums.groups, tables, junctions.totals)
        frayed = are_frayed(self.sums.pooled(), self.provenance.voxel_size or ())
        self._lines = traced_lines if frayed else counted_lines
        self.curves = self.curves_of(self.sums.pooled())

    def curves_of(self, tables: Tables) -> Any:
        counts = tables["changes"], tables["offsets"][1], self.provenance
        void, valid = sum(
            tables[f"pairs{a}"][:, 2, 0] for a in range(self.provenance.ndim)
        ) + np.zeros(2)
        triple_lines = self._lines(tables, self.provenance.voxel_size or ())
        porosity = void / valid if valid else np.nan
        return Contacts(porosity, pair_areas(*counts), contact_areas(*counts), triple_lines)


class PairCurves(NamedTuple):
    one: Curves
    other: Curves
    both: Curves  # with the surface of `one`
    contacts: Contacts

    @property
    def porosity(self) -> float:
        return self.one.porosity

    @property
    def s2(self) -> Floats:
        values: Floats = ((self.both.s2 - self.one.s2 - self.other.s2) / 2).clip(0)
        values[0] = 0
        return values

    def fss(self, a: int, b: int) -> Floats:
        surface = self.both.specific_surface
        return np.asarray(
            self.both.fss * (self.contacts.areas[a, b] / surface if surface else 0) ** 2
        )


class PairJackknife(_BesideAPhase):
    """Its `curves` are `PairCurves`."""

    def __init__(self, one: Jackknife, other: Jackknife, pair: Sums, contacts: Jackknife) -> None:
        tables = {**pair.tables, "offsets": one.sums.tables["offsets"]}
        about = replace(one.provenance, options={**one.provenance.options, "extras": ()})
        both = Jackknife(Sums(pair.groups, tables, pair.totals), about)
        self._members: tuple[Any, ...] = one, other, both, contacts
        super().__init__(one, PairCurves._make(member.curves for member in self._members))

    @cached_property
    def _replicates(self) -> list[list[Any]]:
        by_kind = zip(*(member._replicates[:2] for member in self._members), strict=True)
        return [[PairCurves(*each) for each in zip(*kind, strict=True)] for kind in by_kind]
