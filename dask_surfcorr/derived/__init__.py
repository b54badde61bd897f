"""Physical quantities that follow from measured or exact curves."""

from dask_surfcorr.derived._bounds import (
    Bounds,
    PoreSizeBound,
    permeability_bounds,
    pore_size_bound,
    survival_time_bounds,
)
from dask_surfcorr.derived._capillary import CapillaryPressure, capillary_pressure
from dask_surfcorr.derived._curves import CurvesLike as Curves
from dask_surfcorr.derived._permeability import Permeability, permeability
from dask_surfcorr.derived._representative import RepresentativeVolume, representative_volume
from dask_surfcorr.derived._spectra import (
    Hyperuniformity,
    Scattering,
    SpectralDensities,
    hyperuniformity,
    scattering_intensity,
    spectral_densities,
)
from dask_surfcorr.derived._surface_void import (
    MeanCurvature,
    SurfaceSolid,
    fsv_of_solid,
    mean_curvature,
)
from dask_surfcorr.derived._variances import LocalVariances, local_variances, sampled_variances

__all__ = [
    "Bounds",
    "CapillaryPressure",
    "Curves",
    "Hyperuniformity",
    "LocalVariances",
    "MeanCurvature",
    "Permeability",
    "PoreSizeBound",
    "RepresentativeVolume",
    "Scattering",
    "SpectralDensities",
    "SurfaceSolid",
    "capillary_pressure",
    "fsv_of_solid",
    "hyperuniformity",
    "local_variances",
    "mean_curvature",
    "permeability",
    "permeability_bounds",
    "pore_size_bound",
    "representative_volume",
    "sampled_variances",
    "scattering_intensity",
    "spectral_densities",
    "survival_time_bounds",
]
