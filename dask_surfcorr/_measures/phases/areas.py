"""The area between each two phases, from the changes over the offsets that give s."""

import itertools

import numpy as np

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import ratio
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._measures.surface_weights import neighbour_weights

# An area is at most this many times what touching voxels give. A plane along the grid has 1.5.
MOST_OVER_CONTACTS = 2.0


def pairs_of(count: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(count), 2))


def contact_areas(changes: Floats, pairs: Floats, provenance: Provenance) -> Floats:
    """Per volume, from neighbouring voxels alone. The last axis of `changes` is the offset."""
    sizes = provenance.voxel_size or ()
    return _areas(changes, pairs, neighbour_weights(sizes)) / min(sizes)


def pair_areas(changes: Floats, pairs: Floats, provenance: Provenance) -> Floats:
    """A symmetric matrix, from changes[a, b, offset].

    The longer offsets leap over a thin phase, and so credit its two neighbours with an area that
    may even be negative. What their contacts cannot bear is given back to the phase between them,
    which keeps the neighbours' own surfaces as they are.
    """
    weights = np.array(provenance.offset_weights)
    areas = _areas(changes, pairs, weights) / min(provenance.voxel_size or ())
    contacts = contact_areas(changes, pairs, provenance)
    excess = areas - areas.clip(0, MOST_OVER_CONTACTS * contacts)
    areas -= excess
    for a, b in pairs_of(len(areas)):
        between = np.minimum(contacts[a], contacts[b])
        if between.any():
            moved = excess[a, b] * between / between.sum()
            areas[[a, b]] += moved
            areas[:, [a, b]] += moved[:, None]
    return np.asarray(areas.clip(0))


def _areas(changes: Floats, pairs: Floats, weights: Floats) -> Floats:
    used = np.flatnonzero(weights)
    return np.asarray(ratio(changes[..., used], pairs[used]) @ weights[used])
