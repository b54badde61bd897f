"""Figures. Each function draws on `ax` if it is given, and returns the Matplotlib figure."""

from dask_surfcorr.plot._blocks import blocks
from dask_surfcorr.plot._curves import curves
from dask_surfcorr.plot._derived import convergence, local_variances, spectral_densities
from dask_surfcorr.plot._directions import planes, pole_figure
from dask_surfcorr.plot._interface import interface
from dask_surfcorr.plot._permeability import permeability
from dask_surfcorr.plot._phases import phases
from dask_surfcorr.plot._quality import extrapolation, quality
from dask_surfcorr.plot._sweep import sweep

__all__ = [
    "blocks",
    "convergence",
    "curves",
    "extrapolation",
    "interface",
    "local_variances",
    "permeability",
    "phases",
    "planes",
    "pole_figure",
    "quality",
    "spectral_densities",
    "sweep",
]
