"""Figures. Each function draws on `ax` if it is given, and returns the Matplotlib figure."""

from dask_surfcorr._features.directions.plots import planes, pole_figure
from dask_surfcorr._features.phases.plots import phases
from dask_surfcorr._features.places.plots import blocks, maps, profile, representative_volume
from dask_surfcorr._features.pores.plots import pore_sizes
from dask_surfcorr._features.scanner.plots import extrapolation, quality
from dask_surfcorr._features.transport.plots import flux, permeability
from dask_surfcorr._plot.canvas import for_journal
from dask_surfcorr._plot.curves import curves, extras
from dask_surfcorr._plot.derived import convergence, local_variances, spectral_densities
from dask_surfcorr._plot.interface import interface
from dask_surfcorr._study.plots import comparison, sweep, trend

__all__ = [
    "blocks",
    "comparison",
    "convergence",
    "curves",
    "extrapolation",
    "extras",
    "flux",
    "for_journal",
    "interface",
    "local_variances",
    "maps",
    "permeability",
    "phases",
    "planes",
    "pole_figure",
    "pore_sizes",
    "profile",
    "quality",
    "representative_volume",
    "spectral_densities",
    "sweep",
    "trend",
]
