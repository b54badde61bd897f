"""What a scanner's log can say of the numbered images beside it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dask_surfcorr._core.arrays import Shape
from dask_surfcorr._io.formats.fields import Fields
from dask_surfcorr._io.formats.sidecar import stem
from dask_surfcorr._io.storage import Location
from dask_surfcorr._io.stored import Length


@dataclass(frozen=True)
class Slices:
    names: Sequence[str]
    shape: Callable[[], Shape]  # of the stack; asked only if the names leave a doubt
    step: int = 1  # between the numbers in the names

    def numbered_after(self, *prefixes: str | None) -> bool:
        return is_numbered_after(self.names[0], *prefixes)


def is_numbered_after(name: str, *prefixes: str | None) -> bool:
    """Whether a name is one of the prefixes, a number and a suffix, and nothing else."""
    return any(
        re.fullmatch(rf"{re.escape(prefix)}[_ ]?\d+\.\w+", name, re.IGNORECASE)
        for prefix in filter(None, prefixes)
    )


class ScannerLog:
    def __init__(self, location: Location) -> None:
        self.fields, self.stem = Fields(location), stem(location)

    def lists_as_projections(self, slices: Slices) -> bool:
        return False

    def lists_as_slices(self, names: Sequence[str]) -> bool:
        """Whether the names alone show these files to be the reconstruction."""
        return False

    def spacing(self, slices: Slices) -> list[Length] | None:
        """The voxel size, if these are the slices that the log describes."""
        return None

    def notes(self, slices: Slices) -> tuple[str, ...]:
        return ()
