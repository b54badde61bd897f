"""What a measured function has to tell of itself. `docs/architecture.md` has an example."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from dask_surfcorr._core.arrays import Box, Bytes, Floats, Integers, Shape, Singles, Values
from dask_surfcorr._core.feature import features
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._core.values import Value
from dask_surfcorr._slabs.column import Column, Slab
from dask_surfcorr._slabs.kernels.area import face_table, sites_from_phases
from dask_surfcorr._slabs.kernels.codes import REACH, SLACK
from dask_surfcorr._slabs.kernels.lines import Lines
from dask_surfcorr._slabs.lattice import Direction, Lattice, on_three_axes

_face_table = functools.cache(face_table)


class Segmented(NamedTuple):
    """A slab with its phases, from which every field starts."""

    lattice: Lattice
    column: Column
    slab: Slab
    phases: Bytes


@dataclass(frozen=True)
class Field(ABC):
    """It has no state, so that two measures that name one share it."""

    @abstractmethod
    def dtype(self, values: np.dtype[Any]) -> np.dtype[Any]: ...

    @abstractmethod
    def fill(self, source: Segmented, out: Values) -> None:
        """Write the slab's planes to `out`, which is laid out like the slab."""


class Sites(Field):
    """Each voxel's phase and area in one byte, as `_slabs/kernels/codes.py` describes."""

    def dtype(self, values: np.dtype[Any]) -> np.dtype[Any]:
        return np.dtype(np.uint8)

    def fill(self, source: Segmented, out: Values) -> None:
        lattice, column, slab, phases = source
        faces = _face_table(tuple(lattice.spacing[axis] for axis in column.order))
        start = column.margin[0] * column.strides[0]
        stop = start + (slab.stop - slab.start) * column.strides[0]
        sites_from_phases(phases, start, stop, column.strides, faces, out[start:])


def voxel_areas(void: Values, spacing: Sequence[float], periodic: bool) -> Singles:
    """The areas that `Sites` would hold for a whole array.

    With two spacings for a volume, they are those of each image across its first axis.
    """
    padded = np.ascontiguousarray(np.pad(void, REACH, "wrap" if periodic else "edge"))
    strides: Any = (padded.shape[-1], 0, 1) if len(spacing) == 2 else padded.strides
    faces = _face_table(on_three_axes(spacing, 1.0))
    phases, sites = np.zeros((2, padded.size + SLACK), np.uint8)
    phases[:-SLACK], start = padded.ravel(), REACH * strides[0]
    sites_from_phases(phases, start, padded.size - start, strides, faces, sites[start:])
    inner = sites[:-SLACK].reshape(padded.shape)[(slice(REACH, -REACH),) * void.ndim]
    return (inner >> 1).astype(np.float32)


class GreyValues(Field):
    """The values that were cut, with one more plane on each side for their gradient."""

    def dtype(self, values: np.dtype[Any]) -> np.dtype[Any]:
        return values

    def fill(self, source: Segmented, out: Values) -> None:
        _, column, slab, _ = source
        planes = slice(column.margin[0] - 1, column.margin[0] + slab.stop - slab.start + 1)
        column.planes(out)[planes] = column.planes(slab.values)[planes]


SITES, GREY_VALUES = Sites(), GreyValues()


class Bundle(NamedTuple):
    """The lines of one direction that start in one box."""

    lattice: Lattice
    column: Column
    direction: Direction
    level: float | None
    fields: Mapping[Field, Values]  # flat arrays
    lines: Lines  # where the lines lie in them

    def rows(self, field: Field) -> Values:
        """A view by sheet, line and step. Pairs start in the first `lines.own` steps."""
        lines, flat = self.lines, self.fields[field]
        if len(lines.picked):  # these are copied
            starts = lines.first + lines.picked[None, :, None]
            return np.asarray(flat[starts + lines.step * np.arange(lines.length)])
        strides = np.multiply((lines.sheet_step, lines.width_step, lines.step), flat.itemsize)
        shape = lines.sheets, lines.width, lines.length
        return np.ndarray(shape, flat.dtype, flat, lines.first * flat.itemsize, tuple(strides))


class Surroundings(NamedTuple):
    """A box with its halo, which lies ahead of it on the first axis and all round on the others."""

    lattice: Lattice
    fields: Mapping[Field, Values]  # on the volume's three axes
    own: Box  # within them
    kept: dict[str, Any]  # what measures keep from one box of a column to the next


class Measure(ABC):
    """It fills tables of sums, which must not depend on how the volume is split."""

    name: ClassVar[str]
    version: ClassVar[int] = 1  # raise it when the sums change, so that checkpoints refuse to mix
    values: ClassVar[tuple[Value, ...]] = ()  # the extras of one or two distances that it gives
    by_block: ClassVar[bool] = True  # else one table serves the whole volume, with no errors

    def taken(self, options: Options) -> Self | None:
        """The measure as a run takes it, if it does."""
        asked = not self.values or any(value.name in options.extras for value in self.values)
        return self if asked else None

    def totals(self, lattice: Lattice) -> dict[str, Shape]:
        """Further tables, which are too large to keep by block."""
        return {}

    def growing_bytes(self, lattice: Lattice, own: Sequence[Any]) -> Any:
        """Of tables that it makes as it goes, in a column of this shape."""
        return 0

    def adjusted(self, sums: Sums, provenance: Provenance) -> Tables:
        """Tables that replace its own in a new result, where the whole sample calls for that."""
        return {}


class BoxMeasure(Measure):
    """Sums over the voxels of a box, from their phases."""

    cost: ClassVar[float] = 0.0  # nanoseconds a voxel

    @abstractmethod
    def tables(self, lattice: Lattice) -> dict[str, Shape]: ...

    @abstractmethod
    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        """`box` is in the column's order of axes."""

    def watch(self, lattice: Lattice, box: Box, values: Values, tables: Tables) -> None:
        """Values before they are cut, unless it is by block. It may be shown a voxel twice."""


class HaloMeasure(Measure):
    """Sums over the pairs that start in a box, in every direction."""

    fields: ClassVar[tuple[Field, ...]] = (SITES,)

    @abstractmethod
    def reach(self, lattice: Lattice) -> Shape:
        """In voxels, along each axis."""

    @abstractmethod
    def tables(self, lattice: Lattice) -> dict[str, Shape]: ...

    @abstractmethod
    def cost(self, lattice: Lattice, box: list[Any]) -> Any:
        """Nanoseconds a voxel, in a box of this shape."""

    @abstractmethod
    def working_bytes(self, lattice: Lattice, box: list[Any]) -> Any: ...

    @abstractmethod
    def add(self, around: Surroundings, tables: Tables) -> None: ...

    @abstractmethod
    def shared(self, sums: Sums, provenance: Provenance) -> Tables:
        """What `curves` needs of the whole volume, which is the same for every replicate."""

    @abstractmethod
    def curves(self, tables: Tables, provenance: Provenance, area: float) -> Any:
        """Has the `means()` of Fss, Fsv and S2, and is `OffAxis.lags`."""

    @abstractmethod
    def lags_by_table(self, provenance: Provenance) -> dict[str, Sequence[Integers]]:
        """For each table by block, sets of lag vectors whose mean stands for its columns."""


class LineMeasure(Measure):
    """Sums over the lines of each direction."""

    fields: ClassVar[tuple[Field, ...]] = (SITES,)
    most_lags: ClassVar[int | None] = None  # for one whose tables would grow too large
    line_bytes: ClassVar[int] = 130  # of scratch, for each voxel of a line and its halo

    def reach(self, direction: Direction) -> int:
        """The steps that it looks ahead of a line's own voxels."""
        return direction.lags

    @abstractmethod
    def tables(self, direction: Direction) -> dict[str, Shape]: ...

    def along(self, direction: Direction, stored: Tables) -> Tables:
        """One direction's tables, under the measure's own names."""
        keys = {name: name + direction.name for name in self.tables(direction)}
        return {name: stored[key] for name, key in keys.items() if key in stored}

    @abstractmethod
    def cost(self, direction: Direction, length: Any) -> Any:
        """Nanoseconds a voxel, on lines that own `length` voxels."""

    @abstractmethod
    def add(self, bundle: Bundle, tables: Tables) -> None: ...

    @abstractmethod
    def finalize(self, quantity: str, tables: Tables, step: float, area: float) -> Floats:
        """One direction's values by lag.

        `step` is a lag's length, and `area` turns the sites' areas into area per volume.
        """

    def share(self, quantity: str, tables: Tables, step: float) -> float:
        """How much one direction counts in a mean, beside its part of the sphere."""
        return 1.0


class Method(LineMeasure):
    """The measure that gives Fss, Fsv and S2, and says how large the interface is."""

    label_smoothing: ClassVar[float] = 0.0  # the default σ for segmented input

    def taken(self, options: Options) -> Self | None:
        return self if options.method == self.name else None

    @abstractmethod
    def surface(self, totals: Tables, provenance: Provenance) -> tuple[float, Floats]:
        """s, and each direction's `area` for `finalize`."""

    @abstractmethod
    def description(self, options: Mapping[str, Any]) -> str:
        """For the methods paragraph of a paper."""


def every_measure() -> list[Measure]:
    return [measure for feature in features() for measure in feature.measures]


def measures_for(options: Options) -> tuple[Measure, ...]:
    return tuple(filter(None, (measure.taken(options) for measure in every_measure())))


def methods() -> dict[str, Method]:
    return {measure.name: measure for measure in every_measure() if isinstance(measure, Method)}


def halo_measures_in(totals: Tables) -> list[HaloMeasure]:
    """Each has a total of its own name."""
    return [m for m in every_measure() if isinstance(m, HaloMeasure) and m.name in totals]
