"""The two one-byte codes for a voxel that the kernels share.

A phase is SOLID or VOID, or anything from OUTSIDE up.

A site is twice the voxel's area, in steps of 1 / AREA_SCALE of a face, plus 1 in the void. A voxel
on the rim of the sample has a phase but no known area, since its stencil is cut.
"""

Triple = tuple[int, int, int]

SOLID, VOID, OUTSIDE = 0, 1, 2

AREA_SCALE = 40
MAX_AREA = 125  # only a lone voxel, or nearly one, would have more
RIM_SITE = 252  # plus 1 in the void
OUTSIDE_SITE = 254

SLACK = 128  # spare elements after a flat array, so that a vector may overhang its end
