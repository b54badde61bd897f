"""Model media, all seeded: particles, random fields and the patterns of two equations."""

from dask_surfcorr.models._gaussian import (
    gaussian_field,
    lazy_gaussian_field,
    stretched_gaussian_field,
)
from dask_surfcorr.models._level_cut import LevelCut, gaussian_waves
from dask_surfcorr.models._packings import hard_spheres, rsa_spheres, stealthy_spheres
from dask_surfcorr.models._patterns import cahn_hilliard, swift_hohenberg
from dask_surfcorr.models._reconstruction import reconstruct
from dask_surfcorr.models._scan import scan
from dask_surfcorr.models._spheres import (
    Spheres,
    lazy_overlapping_spheres,
    overlapping_spheres,
    three_phase_spheres,
)

__all__ = [
    "LevelCut",
    "Spheres",
    "cahn_hilliard",
    "gaussian_field",
    "gaussian_waves",
    "hard_spheres",
    "lazy_gaussian_field",
    "lazy_overlapping_spheres",
    "overlapping_spheres",
    "reconstruct",
    "rsa_spheres",
    "scan",
    "stealthy_spheres",
    "stretched_gaussian_field",
    "swift_hohenberg",
    "three_phase_spheres",
]
