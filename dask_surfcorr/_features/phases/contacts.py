"""Where phases meet, and what else follows from several phases' sums together.

A plane meets half as many lines per area as there is length per volume, on average over its
normals. Nine families of planes stand for that average. In an image, three phases meet in points.

Voxels fray the edge of a sharp wedge, so that planes meet it several times. Lines are therefore
also traced: a step of a line weighs cos θ, where θ is its angle with the sum of the steps around
it. Steps to and fro then cancel. That length is taken where the count is well above it.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Box, Floats, Integers, Shape, box_shape
from dask_surfcorr._core.curves import Curves, ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._curves.jackknife import Jackknife
from dask_surfcorr._curves.neighbours import Widening
from dask_surfcorr._curves.surface import closed_offsets, neighbour_weights
from dask_surfcorr._slabs.kernels.codes import REACH
from dask_surfcorr._slabs.lattice import Lattice, sphere_weights
from dask_surfcorr._slabs.measure import BoxMeasure, Segmented

from .kernels import LENGTH_SCALE, ROW, Around, count_junctions

# An area is at most this many times what touching voxels give. A plane along the grid has 1.5.
MOST_OVER_CONTACTS = 2.0
FRAYED = {2: 1.12, 3: 1.06}  # the counted length over the traced; on blunt wedges it is less
WINDOW = 48  # the squared radius, in half voxels, at which a step's weight in the sum ends
# The least sum that gives a direction, in whole weights: for a line, 2/3 of a straight one's.
STRAIGHT = {2: 0.4, 3: 3.0}
# A step with no direction is part of a small loop. It weighs the mean of all directions, and a
# quarter more for the smaller loops that no square meets.
STRAY = {2: 1.0, 3: 1.25 * 2 / 3}


def pairs_of(count: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(count), 2))


def contact_areas(changes: Floats, pairs: Floats, provenance: Provenance) -> Floats:
    """Per volume, from neighbouring voxels alone. The last axis of `changes` is the offset."""
    sizes = provenance.voxel_size or ()
    return _areas(changes, pairs, neighbour_weights(sizes)) / min(sizes)


def pair_areas(changes: Floats, pairs: Floats, provenance: Provenance) -> Floats:
    """A symmetric matrix, from changes[a, b, offset].

    The longer offsets leap over a thin phase, and so credit its two neighbours with an area that
    may even be negative. What their contacts cannot bear is given back to the phase between them,
    which keeps the neighbours' own surfaces as they are.
    """
    weights = np.array(provenance.offset_weights)
    areas = _areas(changes, pairs, weights) / min(provenance.voxel_size or ())
    contacts = contact_areas(changes, pairs, provenance)
    excess = areas - areas.clip(0, MOST_OVER_CONTACTS * contacts)
    areas -= excess
    for a, b in pairs_of(len(areas)):
        between = np.minimum(contacts[a], contacts[b])
        if between.any():
            moved = excess[a, b] * between / between.sum()
            areas[[a, b]] += moved
            areas[:, [a, b]] += moved[:, None]
    return np.asarray(areas.clip(0))


def _areas(changes: Floats, pairs: Floats, weights: Floats) -> Floats:
    used = np.flatnonzero(weights)
    return np.asarray(ratio(changes[..., used], pairs[used]) @ weights[used])


class Junctions(BoxMeasure):
    """Its phases are the codes of `_features/phases/kernels.py`."""

    name = "junctions"

    def tables(self, lattice: Lattice) -> dict[str, Shape]:
        return {"junctions": (len(_squares(len(lattice.axes))) + 1,), "traced": (2,)}

    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        lattice, column, slab, codes = source
        strides = [column.strides[column.order.index(axis)] for axis in lattice.axes]
        first, sides = column.index(box, slab.start), _squares(len(strides)) @ strides
        around = _around(len(strides) == 3, tuple(lattice.spacing[axis] for axis in column.order))
        counts = tables["junctions"], tables["traced"]
        count_junctions(codes, first, box_shape(box), column.strides, sides, around, *counts)


@functools.lru_cache(maxsize=16)
def _around(is_3d: bool, spacing: tuple[float, ...]) -> Around:
    normals = [0, 1, 2] if is_3d else [1]  # an image lacks the middle axis
    middles = 1 - np.eye(3, dtype=np.int64)[normals]  # of the squares, in half voxels
    corners = np.indices((2 * REACH + 1, ROW, ROW)).reshape(3, -1).T - REACH
    apart = 2 * corners + (middles - middles[:, None])[:, :, None]
    # Those that are further along any axis would need voxels beyond the margin.
    weights = (WINDOW - (apart**2).sum(-1)).clip(0) * (abs(apart).max(-1) < 2 * REACH)
    weights *= is_3d | (corners[:, 1] == 0)
    return Around(
        np.array([np.roll(range(3), -axis)[1:] for axis in normals]),
        weights.astype(np.uint8, order="C"),
        np.take(spacing, normals),
        WINDOW * STRAIGHT[2 + is_3d],
        STRAY[2 + is_3d],
    )


@functools.cache
def _squares(ndim: int) -> Integers:
    """Each one's corner within a cell, and its two sides. Their order is part of the format."""
    if ndim == 2:
        return np.array([[(0, 0), (1, 0), (0, 1)]])
    squares = []
    for a, b, c in (np.roll(np.eye(3, dtype=np.int64), -axis, 0) for axis in range(3)):
        squares += [(0 * a, b, c), (0 * a, a, b + c), (c, a, b - c)]
    return np.array(squares)


def are_frayed(tables: Tables, voxel_size: Sequence[float]) -> bool:
    """Never in sums that an earlier release began, since it traced no lines."""
    if "traced" not in tables or tables["traced"][-1] != tables["junctions"][-1]:
        return False
    limit = FRAYED[len(voxel_size)] * traced_lines(tables, voxel_size)
    return counted_lines(tables, voxel_size) > limit


def traced_lines(tables: Tables, voxel_size: Sequence[float]) -> float:
    step = min(voxel_size) if len(voxel_size) == 3 else 1
    return float(ratio(*tables["traced"]) / LENGTH_SCALE * step / np.prod(voxel_size))


def counted_lines(tables: Tables, voxel_size: Sequence[float]) -> float:
    """Length per volume, or in an image points per area."""
    counts = tables["junctions"]
    shares = ratio(counts[:-1], counts[-1])
    if len(voxel_size) == 2:
        return float(shares[0] / np.prod(voxel_size))
    _, one, other = np.moveaxis(_squares(3) * voxel_size, 1, 0)
    normals = np.cross(one, other)
    weights = sphere_weights(tuple(map(tuple, normals)))
    return float(2 * weights @ (shares / np.linalg.norm(normals, axis=1)))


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
