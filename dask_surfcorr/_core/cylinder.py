"""The outline of a cylindrical core, as a mask that needs no storage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

from dask_surfcorr._core.arrays import Box, Shape, box_shape, box_text
from dask_surfcorr._core.checks import positive
from dask_surfcorr.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Cylinder:
    """A mask that is true inside a cylinder about `axis`, or inside a disk on a 2D image.

    `center` is in voxel indices along the other two axes, in array order; by default the middle.
    `radius` is in voxels of the finer of those axes; by default the largest that fits.
    """

    axis: int = 0
    center: Sequence[float] | None = None
    radius: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.axis, Integral) or not -3 <= self.axis < 3:
            raise InputError(f"The cylinder's axis is {self.axis!r}. Give 0, 1 or 2.")
        object.__setattr__(self, "axis", int(self.axis) % 3)
        if self.center is not None:
            center = tuple(self.center) if np.ndim(self.center) == 1 else ()
            if len(center) != 2 or not all(
                isinstance(x, Real) and math.isfinite(x) for x in center
            ):
                raise InputError(
                    f"The cylinder's center is {self.center!r}. Give two voxel indices, along "
                    "the axes across the cylinder."
                )
            object.__setattr__(self, "center", tuple(map(float, center)))
        if self.radius is not None:
            object.__setattr__(self, "radius", positive(self.radius, "The cylinder's radius"))


def _axes_across(cylinder: Cylinder, ndim: int) -> list[int]:
    return [axis for axis in range(ndim) if axis != cylinder.axis or ndim == 2]


def _center(cylinder: Cylinder, shape: Shape) -> Sequence[float]:
    return cylinder.center or [(shape[axis] - 1) / 2 for axis in _axes_across(cylinder, len(shape))]


def require_overlap(cylinder: Cylinder, shape: Shape, spacing: Sequence[float], box: Box) -> None:
    nearest = [side.start for side in box]
    for axis, x in zip(_axes_across(cylinder, len(shape)), _center(cylinder, shape), strict=True):
        nearest[axis] = min(max(round(x), box[axis].start), box[axis].stop - 1)
    if not inside_cylinder(cylinder, shape, spacing, tuple(slice(i, i + 1) for i in nearest)).any():
        raise InputError(
            f"The cylinder holds no voxel of {box_text(box)}. Give its center and radius in "
            "voxels of the whole volume, also when there is a region."
        )


def inside_cylinder(
    cylinder: Cylinder, shape: Shape, spacing: Sequence[float], box: Box
) -> NDArray[np.bool_]:
    """The mask on one box of a volume, as a broadcast view."""
    across, center = _axes_across(cylinder, len(shape)), _center(cylinder, shape)
    finest = min(spacing[axis] for axis in across)
    index = np.ogrid[box]
    squared, room = np.zeros(()), math.inf
    for axis, middle in zip(across, center, strict=True):
        step = spacing[axis] / finest
        squared = squared + ((index[axis] - middle) * step) ** 2
        room = min(room, (middle + 0.5) * step, (shape[axis] - 0.5 - middle) * step)
    return np.broadcast_to(squared <= (cylinder.radius or max(room, 0)) ** 2, box_shape(box))
