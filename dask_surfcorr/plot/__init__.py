"""Figures. Each function draws on `ax` if it is given, and returns the Matplotlib figure."""

from dask_surfcorr.plot._blocks import blocks
from dask_surfcorr.plot._curves import curves
from dask_surfcorr.plot._derived import convergence, local_variances, spectral_densities
from dask_surfcorr.plot._directions import planes, pole_figure
from dask_surfcorr.plot._extras import extras
from dask_surfcorr.plot._interface import interface
from dask_surfcorr.plot._journal import for_journal
from dask_surfcorr.plot._permeability import permeability
from dask_surfcorr.plot._phases import phases
from dask_surfcorr.plot._places import maps, profile, representative_volume
from dask_surfcorr.plot._quality import extrapolation, quality
from dask_surfcorr.plot._study import comparison, trend
from dask_surfcorr.plot._sweep import sweep

__all__ = [
    "blocks",
    "comparison",
    "convergence",
    "curves",
    "extrapolation",
    "extras",
    "for_journal",
    "interface",
    "local_variances",
    "maps",
    "permeability",
    "phases",
    "planes",
    "pole_figure",
    "profile",
    "quality",
    "representative_volume",
    "spectral_densities",
    "sweep",
    "trend",
]
