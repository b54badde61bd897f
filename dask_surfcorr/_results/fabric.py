"""Which ways the interface faces."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from dask_surfcorr._core.arrays import Floats, read_only
from dask_surfcorr._core.checks import choice
from dask_surfcorr._core.curves import Curves
from dask_surfcorr._measures.fabric import fabric_tensor
from dask_surfcorr._measures.jackknife import Jackknife
from dask_surfcorr.errors import InputError


@dataclass(frozen=True, eq=False)
class Fabric:
    """The area-weighted mean of n nᵀ over the interface, whose unit normal is n.

    Components are in the order of the array's axes, in real space. An isotropic medium has equal
    values. Fibres run along the first axis, and layers lie across the last.
    """

    tensor: Floats
    values: Floats  # its eigenvalues, in rising order; they add up to 1
    axes: Floats  # column i is the unit eigenvector of values[i], as from numpy.linalg.eigh
    _jackknife: Jackknife = field(repr=False)

    @classmethod
    def _of(cls, jackknife: Jackknife) -> Self:
        if jackknife.provenance.voxel_size is None:
            raise InputError("Only a result from voxels has a fabric. Use correlate for it.")
        tensor = _tensor(jackknife, jackknife.curves)
        values, axes = np.full(len(tensor), np.nan), tensor
        if np.isfinite(tensor).all():
            values, axes = np.linalg.eigh(tensor)
            axes = axes * np.sign(axes[abs(axes).argmax(0), range(len(axes))])
        return cls(read_only(tensor), read_only(values.clip(0)), read_only(axes), jackknife)

    def stderr(self, name: str) -> Floats:
        """The standard error of "tensor", "values" or "axes".

        An axis whose value is close to another's is not well defined, and has a large error.
        """
        if choice(name, "name", ("tensor", "values", "axes")) == "tensor":
            return np.asarray(self._error(lambda tensor: tensor))
        if name == "values":
            return np.asarray(self._error(lambda tensor: np.diag(self.axes.T @ tensor @ self.axes)))
        return np.asarray(self._error(self._axes_of))

    def _axes_of(self, tensor: Floats) -> Floats:
        if not np.isfinite(tensor).all():
            return tensor
        axes = np.linalg.eigh(tensor)[1]
        return np.asarray(axes * np.where((axes * self.axes).sum(0) < 0, -1, 1))

    def _error(self, function: Callable[[Floats], Any]) -> Any:
        return self._jackknife(lambda curves: function(_tensor(self._jackknife, curves))).stderr


def _tensor(jackknife: Jackknife, curves: Curves) -> Floats:
    assert curves.offset_counts is not None
    return fabric_tensor(curves.offset_counts, jackknife.provenance.voxel_size or ())


def direction_text(unit: Floats) -> str:
    """Such as "axis 2" or "(0.58, 0.58, 0.58)"."""
    if abs(unit).max() > np.cos(np.radians(5)):
        return f"axis {abs(unit).argmax()}"
    return f"({', '.join(f'{round(x, 2) + 0:.2f}' for x in unit)})"
