"""What a kind of exact geometry has to tell about a batch of lines."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class Crossings(NamedTuple):
    """Those of line i are the entries from starts[i] up to starts[i + 1], in rising order."""

    starts: NDArray[np.int64]
    places: NDArray[np.float64]
    cosines: NDArray[np.float64]  # of the angle between the line and the surface's normal
    begins_void: NDArray[np.bool_]  # one a line


class Geometry(Protocol):
    @property
    def batch(self) -> int:
        """How many lines to cut at once, to keep memory small."""

    def cut(self, axis: int, origins: NDArray[np.float64]) -> Crossings:
        """Lines parallel to `axis` through the box, from points on its face at 0."""
