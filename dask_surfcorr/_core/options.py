"""The arguments of a run, checked and in one form."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any

from dask_surfcorr._core.boxes import Box, Shape, box_ends, box_shape
from dask_surfcorr._core.cylinder import Cylinder

SIDES = ("below", "above")


@dataclass(frozen=True, kw_only=True)
class Options:
    """All that decides a result. A checkpoint compares every field.

    A new field needs a default: the value that checkpoints from before it are taken to have.
    """

    void: tuple[float, ...] | str | None  # labels or a side; None is refused once labels are seen
    ignore: tuple[float, ...]
    levels: tuple[float | str, ...]  # numbers or "otsu"; several in a sweep
    porosity: float | None
    r_max: int  # in voxels of the finest axis
    voxel_size: tuple[float, ...]
    unit: str | None
    boundary: str
    method: str
    max_weight: float
    smoothing_sigma: float
    mask: Cylinder | Shape | None  # a stored mask is data, so only its shape is an option
    region: Box
    precision: float | None
    missing_chunks: str | None
    extras: tuple[str, ...]
    seed: int
    blur: float | str | None = None  # "auto", or in voxels of the finest axis
    target_blur: float = 0.0
    map_block: Shape | None = None  # the voxels of a cell along each axis
    map_store: str | None = None
    preprocess: str | None = None  # the function's name, and a digest of its code and closure
    preprocess_halo: Shape | None = None
    line_step: int = 1
    level_from: str = "all"
    directions: str | tuple[Shape, ...] = "axes"
    # Several, each with its labels. For grey input the one label is its place from the darkest.
    phases: tuple[tuple[str, tuple[float, ...]], ...] = ()

    @property
    def grey(self) -> bool:
        return self.void in SIDES

    @property
    def labels(self) -> tuple[float, ...]:
        return self.void if isinstance(self.void, tuple) else ()

    @property
    def needs_histogram(self) -> bool:
        if self.grey:
            return self.porosity is not None or "otsu" in self.levels
        return self.smoothing_sigma > 0

    @property
    def shape(self) -> Shape:
        return box_shape(self.region)

    def described(self) -> dict[str, Any]:
        """As JSON holds them, under the names of `correlate`'s arguments."""
        fields = dataclasses.asdict(self) | {"region": box_ends(self.region)}
        levels = fields.pop("levels")
        fields["level"] = levels if len(levels) > 1 else next(iter(levels), None)
        if self.mask is not None:
            kind = "cylinder" if isinstance(self.mask, Cylinder) else "shape"
            fields["mask"] = {kind: fields["mask"]}
        plain: dict[str, Any] = json.loads(json.dumps(fields))
        return plain


@dataclass(frozen=True, kw_only=True)
class Resources:
    """The arguments that a checkpoint ignores, each with the reason why it may."""

    task_memory: int | None = None  # sums do not depend on the split
    client: Any = None  # nor on where they are taken
    checkpoint: Any = None  # it may be moved
    storage_options: Any = None  # credentials change, and must never be stored
    progress: bool | None = None  # it is only shown


def if_remote(location: object, storage_options: Any) -> Any:
    """One set of storage options serves whichever of source, mask and checkpoint are URLs."""
    return storage_options if isinstance(location, str) and "://" in location else None
