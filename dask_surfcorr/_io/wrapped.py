"""A volume that stands in front of another, and answers for it."""

from collections.abc import Sequence
from typing import Any

from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.volume import Volume


class Wrapped(Volume):
    def __init__(self, inner: Volume) -> None:
        self.inner = inner
        for name in Volume.__annotations__:
            setattr(self, name, getattr(inner, name))
        self.stored = getattr(inner, "stored", None)

    @property
    def choices(self) -> dict[str, Any]:
        return self.inner.choices

    @property
    def read_overhead(self) -> int:
        return self.inner.read_overhead

    def locations(self) -> Sequence[Location]:
        return self.inner.locations()

    def has_voxels(self) -> bool:
        return self.inner.has_voxels()

    def identity(self) -> dict[str, Any]:
        return self.inner.identity()
