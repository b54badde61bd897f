"""Everything beside the sums that a result needs, in a form that can be stored as JSON."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self

from dask_surfcorr._version import __version__


@dataclass(frozen=True)
class Provenance:
    method: str  # picks the way from sums to curves
    ndim: int
    unit: str | None
    source: str
    options: Mapping[str, Any]
    software_version: str = __version__
    shape: tuple[int, ...] = ()  # of the region that was measured
    voxel_size: tuple[float, ...] | None = None
    level: float | None = None
    block_edges: tuple[tuple[int, ...], ...] = ()  # the jackknife groups, numbered in C order
    task_edges: tuple[tuple[int, ...], ...] = ()  # of an unfinished run, which has only some tasks
    offset_weights: tuple[float, ...] = ()  # stored, so that s never changes with the solver
    correlated_blocks: bool = False  # whether the errors allow for it; those of old files do not
    inputs: tuple[str, ...] = ()  # the files that were read, which no output may touch

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_json, (self.to_json(),)  # read-only mappings cannot be pickled

    def to_json(self) -> str:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return json.dumps(fields, default=dict)

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**frozen(json.loads(text)))


def frozen(value: Any) -> Any:
    """Lists as tuples and mappings read-only, at every depth."""
    if isinstance(value, Mapping):
        return MappingProxyType({key: frozen(item) for key, item in value.items()})
    return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value
