"""Hard spheres in equilibrium: Percus-Yevick pair correlations with the Verlet-Weis correction."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.checks import magnitudes, positive
from dask_surfcorr.analytic._curves import ExactCurves, overlap_fraction
from dask_surfcorr.errors import InputError

DENSEST = 0.55  # the fluid freezes at 0.494, and a solid melts at 0.545

# Tables are in diameters, at the middles of cells, so that the jump at contact is a cell's edge.
_CELLS_PER_DIAMETER, _DIAMETERS = 2048, 64


def hard_spheres(
    r: ArrayLike, *, radius: float, packing_fraction: float, unit: str | None = None
) -> ExactCurves:
    """Curves of the hard-sphere fluid, in the Percus-Yevick-Verlet-Weis approximation.

    φ = 1 − packing_fraction and s = 3 packing_fraction / radius. See Ma and Torquato (2018).

    Parameters
    ----------
    r, unit
        The distances, and the name of their unit.
    radius, packing_fraction
        The spheres' radius, and the share of space that they fill, up to 0.55.

    Returns
    -------
    ExactCurves

    Examples
    --------
    >>> sc.analytic.hard_spheres([1, 2], radius=1, packing_fraction=0.25).specific_surface
    0.75
    """
    fraction = positive(packing_fraction, "packing_fraction")
    if fraction > DENSEST:
        raise InputError(
            f"packing_fraction is {fraction:g}, but the theory is that of a fluid, which freezes "
            f"near 0.5. Give at most {DENSEST}, or measure a packing with correlate_geometry."
        )
    radius, distances = positive(radius, "radius"), magnitudes(r, "r")
    surface, reach = 3 * fraction / radius, 2 * radius * float(_pair_terms(fraction)[0, -1])
    evaluate = functools.partial(_evaluate, radius, fraction)
    return ExactCurves(distances, evaluate, 1 - fraction, surface, radius, 3, reach, unit)


def _evaluate(radius: float, eta: float, r: Floats) -> tuple[Floats, Floats, Floats]:
    s, x = 3 * eta / radius, r / (2 * radius)
    grid, *tables = _pair_terms(eta)
    ss, sv, vv = (np.interp(x, grid, table, right=0) for table in tables)
    return (
        np.where(x < 1, s / (2 * r), 0) + s**2 * (1 + ss),
        s * (1 - np.maximum(1 - x, 0) / 2 - eta * (1 + sv)),
        1 - 2 * eta + eta * overlap_fraction(x, 3) + eta**2 * (1 + vv),
    )


@functools.lru_cache(maxsize=16)
def _pair_terms(eta: float) -> Floats:
    """Distances, then h averaged over two shells, a shell and a ball, and two balls."""
    from scipy.special import spherical_jn

    x, k = _grids()
    shell, ball = spherical_jn(0, k / 2), 6 * spherical_jn(1, k / 2) / k
    h = _to_wavenumbers(_total_correlation(eta))
    terms = np.array([_to_distances(h * form) for form in (shell**2, shell * ball, ball**2)])
    end = np.flatnonzero(abs(terms).max(axis=0) > 1e-10)[-1] + 1
    table = np.vstack([x, terms])[:, :end]
    return np.hstack([[[0], [-1], [-1], [-1]], table])  # two spheres never share a point


def _total_correlation(eta: float) -> Floats:
    """Verlet and Weis (1972): Percus-Yevick for slightly smaller spheres, plus a damped wave."""
    x, _ = _grids()
    w = eta - eta**2 / 16
    amplitude = 0.75 * w**2 * (1 - 0.7117 * w - 0.114 * w**2) / (1 - w) ** 4
    contact = (1 + w / 2) / (1 - w) ** 2
    phase = 24 * amplitude / (w * contact) * np.maximum(x - 1, 0)
    shrunk = np.interp(x * (eta / w) ** (1 / 3), x, _indirect_correlation(w), right=0)
    return np.where(x < 1, -1, shrunk + amplitude / x * np.exp(-phase) * np.cos(phase))


def _indirect_correlation(eta: float) -> Floats:
    """Percus-Yevick h - c, which is continuous, and equals h beyond contact."""
    x, _ = _grids()
    cubic = (1 + 2 * eta) ** 2 * (1 + eta * x**3 / 2) - 6 * eta * (1 + eta / 2) ** 2 * x
    direct = _to_wavenumbers(np.where(x < 1, -cubic / (1 - eta) ** 4, 0))
    density = 6 * eta / np.pi
    return _to_distances(density * direct**2 / (1 - density * direct))


def _grids() -> tuple[Floats, Floats]:
    middles = np.arange(_CELLS_PER_DIAMETER * _DIAMETERS, dtype=np.float64) + 0.5
    return middles / _CELLS_PER_DIAMETER, middles * np.pi / _DIAMETERS


def _to_wavenumbers(values: Floats) -> Floats:
    x, k = _grids()
    return _sine_sums(x * values) * 4 * np.pi / (_CELLS_PER_DIAMETER * k)


def _to_distances(values: Floats) -> Floats:
    x, k = _grids()
    return _sine_sums(k * values) / (2 * np.pi * _DIAMETERS * x)


def _sine_sums(values: Floats) -> Floats:
    from scipy.fft import dst  # not at the top: the bounds must load without SciPy

    return np.asarray(dst(values, type=4) / 2)
