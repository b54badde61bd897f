"""Correlation functions that are known from theory."""

from dask_surfcorr.analytic._curves import ExactCurves, small_r_fss, small_r_fsv
from dask_surfcorr.analytic._gaussian import ExactTwoPoint, gaussian_level_cut, stretched_level_cut
from dask_surfcorr.analytic._hard_spheres import hard_spheres
from dask_surfcorr.analytic._overlapping import (
    overlapping_disks,
    overlapping_spheres,
    three_phase_spheres,
)

__all__ = [
    "ExactCurves",
    "ExactTwoPoint",
    "gaussian_level_cut",
    "hard_spheres",
    "overlapping_disks",
    "overlapping_spheres",
    "small_r_fss",
    "small_r_fsv",
    "stretched_level_cut",
    "three_phase_spheres",
]
