"""The grid of spatial blocks that the jackknife leaves out one at a time.

It depends on the volume and the options only, never on chunks, tasks or workers.
"""

import math
from collections.abc import Sequence

from dask_surfcorr._core.boxes import Edges, even_edges
from dask_surfcorr._kernels.interface import SLOT

MOST_BLOCKS = 512
FEWEST_BLOCKS = 25  # with fewer, an error bar is itself uncertain by over 15%
NARROWEST = 4  # voxels


def block_edges(shape: Sequence[int], spacing: Sequence[float], side: float, most: int) -> Edges:
    """Up to `most` blocks, no narrower than `side` unless there would be too few."""
    parts = [1] * len(shape)
    while True:
        sides = {
            axis: round(n * spacing[axis] / (parts[axis] + 1), 6)
            for axis, n in enumerate(shape)
            if n >= NARROWEST * (parts[axis] + 1)
        }
        widest = max(sides.values(), default=0)
        # Axes that tie are split together, so that their order does not matter.
        finer = [count + (sides.get(axis) == widest) for axis, count in enumerate(parts)]
        enough = widest < side and math.prod(parts) >= FEWEST_BLOCKS
        if not sides or enough or math.prod(finer) > most:
            return tuple(even_edges(0, n, count) for n, count in zip(shape, parts, strict=True))
        parts = finer


def in_whole_slots(edges: tuple[int, ...]) -> tuple[int, ...]:
    """Wide blocks lose little by being uneven, and the kernels gain from whole slots."""
    if edges[1] < 2 * SLOT:
        return edges
    return (*(round(edge / SLOT) * SLOT for edge in edges[:-1]), edges[-1])
