"""The field that a reconstruction starts from. It decides much of what the curves leave open."""

import math

import numpy as np
from scipy import fft, special

from dask_surfcorr._core.arrays import Values
from dask_surfcorr.models._reconstruction.descent import smooth
from dask_surfcorr.models._reconstruction.targets import Targets
from dask_surfcorr.models._spheres import Spheres, ball_volume

# Grains keep a rock's void connected, so another start must fit far better to be taken.
HANDICAPS = (1, 3, 3)


def best_start(targets: Targets, fitted: Values, random: np.random.Generator) -> Values:
    """Grains, round pores or a level cut. Fsv tells them apart, by the curvature at short lags."""
    cut = _level_cut(targets, random)
    if not fitted[1]:
        return cut

    def misfit(field: Values) -> float:
        found = targets.box.measure(field > np.quantile(field, 1 - targets.porosity)).covariances
        return float(
            (abs(targets.gaps(found)) * targets.weights / targets.box.r.clip(1) ** 3)[:2].sum()
        )

    grains = -_spheres(targets, targets.porosity, random)
    fields = grains, _spheres(targets, 1 - targets.porosity, random), cut
    return fields[np.argmin(np.multiply([misfit(field) for field in fields], HANDICAPS))]


def _level_cut(targets: Targets, random: np.random.Generator) -> Values:
    """A Gaussian field whose cut has the target's S2, as far as any has."""
    box, porosity = targets.box, targets.porosity
    rho = np.linspace(-0.9, 1, 4000)
    tails = special.owens_t(special.ndtri(porosity), np.sqrt((1 - rho) / (1 + rho)))
    wanted = np.interp(targets.covariances[0], porosity * (1 - porosity) - 2 * tails, rho)
    fade = np.sin(np.pi / 2 * np.clip(3 - 3 * box.r / targets.longest, 0, 1)) ** 2
    power = box.transform(wanted * fade).real.clip(0)
    noise = fft.rfftn(random.standard_normal(box.shape, np.float32))
    return smooth(fft.irfftn(np.exp(1j * np.angle(noise)) * np.sqrt(power), box.shape))


def _spheres(targets: Targets, uncovered: float, random: np.random.Generator) -> Values:
    """The depth in overlapping spheres that have the target's s, and leave this share uncovered."""
    box, eta = targets.box, -math.log(uncovered)
    sides, ndim = np.multiply(box.shape, box.spacing), len(box.shape)
    radius = min(ndim * eta * uncovered / targets.surface, sides.min() / 2.5)
    centres = random.random((math.ceil(eta * sides.prod() / ball_volume(radius, ndim)), ndim))
    return Spheres(centres * sides, radius, tuple(sides)).digitize(box.spacing, grey=True)
