"""What is derived from each slab once, and kept until the lines that cross it are summed."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.arrays import Bytes, Values
from dask_surfcorr._kernels.area import face_table, sites_from_phases
from dask_surfcorr._measures.column import Column, Slab
from dask_surfcorr._measures.lattice import Lattice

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
    """Each voxel's phase and area in one byte, as `_kernels/codes.py` describes."""

    def dtype(self, values: np.dtype[Any]) -> np.dtype[Any]:
        return np.dtype(np.uint8)

    def fill(self, source: Segmented, out: Values) -> None:
        lattice, column, slab, phases = source
        faces = _face_table(tuple(lattice.spacing[axis] for axis in column.order))
        start = column.margin[0] * column.strides[0]
        stop = start + (slab.stop - slab.start) * column.strides[0]
        sites_from_phases(phases, start, stop, column.strides, faces, out[start:])


class GreyValues(Field):
    """The values that were cut, with one more plane on each side for their gradient."""

    def dtype(self, values: np.dtype[Any]) -> np.dtype[Any]:
        return values

    def fill(self, source: Segmented, out: Values) -> None:
        _, column, slab, _ = source
        planes = slice(column.margin[0] - 1, column.margin[0] + slab.stop - slab.start + 1)
        column.planes(out)[planes] = column.planes(slab.values)[planes]


SITES, GREY_VALUES = Sites(), GreyValues()
