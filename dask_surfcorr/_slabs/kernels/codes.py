"""The two one-byte codes for a voxel that the kernels share.

A phase is SOLID or VOID, or anything from OUTSIDE up.

A site is twice the voxel's area, in steps of 1 / AREA_SCALE of a face, plus 1 in the void. A voxel
on the rim of the sample has a phase but no known area, since its stencil is cut.
"""

from dask_surfcorr._core.arrays import Bytes
from dask_surfcorr._jit import bare

Triple = tuple[int, int, int]

SOLID, VOID, OUTSIDE = 0, 1, 2

AREA_SCALE = 40
MAX_AREA = 125  # only a lone voxel, or nearly one, would have more
RIM_SITE = 252  # plus 1 in the void
OUTSIDE_SITE = 254

REACH = 3  # the longest offset along an axis
SLOT = 64  # voxels of a line that are taken at a time
SLACK = 128  # spare elements after a flat array, so that a vector may overhang its end


@bare
def to_signs(phases: Bytes) -> None:
    """In place, so that as int8 they are -1 in the void and 1 elsewhere."""
    for i in range(len(phases)):
        phases[i] = 255 if phases[i] == VOID else 1
