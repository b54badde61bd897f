"""What a measured function has to tell of itself. `docs/architecture.md` has an example."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Floats, Values
from dask_surfcorr._core.boxes import Box, Shape
from dask_surfcorr._core.curves import Quantity
from dask_surfcorr._core.options import Options
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Tables
from dask_surfcorr._kernels.lines import Lines
from dask_surfcorr._measures.column import Column
from dask_surfcorr._measures.fields import SITES, Field, Segmented
from dask_surfcorr._measures.lattice import Direction, Lattice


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
    quantities: ClassVar[tuple[Quantity, ...]] = ()  # the extras that it gives
    by_block: ClassVar[bool] = True  # else one table serves the whole volume, with no errors

    def check(self, options: Options) -> None:  # noqa: B027
        """Refuse options that it cannot serve."""

    def totals(self, lattice: Lattice) -> dict[str, Shape]:
        """Further tables, which are too large to keep by block."""
        return {}

    def growing_bytes(self, lattice: Lattice, own: Sequence[Any]) -> Any:
        """Of tables that it makes as it goes, in a column of this shape."""
        return 0


class StagedMeasure(Measure):
    """One that needs more than a stream of slabs, so that a stage of its own fills its tables."""

    offers: ClassVar[tuple[str, ...]]  # the names that `extras=` takes; its curves are `quantities`

    @abstractmethod
    def finalize(self, quantity: str, totals: Tables, provenance: Provenance) -> Floats:
        """The values at each r, which are NaN until its stage has finished."""

    @abstractmethod
    def scalars(self, totals: Tables, provenance: Provenance) -> dict[str, Any]:
        """What else follows from its tables, by name."""


class BoxMeasure(Measure):
    """Sums over the voxels of a box, from their phases."""

    cost: ClassVar[float] = 0.0  # nanoseconds a voxel

    @abstractmethod
    def tables(self, lattice: Lattice) -> dict[str, Shape]: ...

    @abstractmethod
    def add(self, source: Segmented, box: Box, tables: Tables) -> None:
        """`box` is in the column's order of axes."""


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
        return {name: stored[name + direction.name] for name in self.tables(direction)}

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

    @abstractmethod
    def surface(self, totals: Tables, provenance: Provenance) -> tuple[float, Floats]:
        """s, and each direction's `area` for `finalize`."""

    @abstractmethod
    def description(self, options: Mapping[str, Any]) -> str:
        """For the methods paragraph of a paper."""
