"""Snapshots of two pattern-forming equations, by a semi-implicit Fourier method."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dask_surfcorr._core.arrays import Singles, Values
from dask_surfcorr._core.checks import number, positive
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import generator, grid_shape, require_memory


def cahn_hilliard(
    shape: Sequence[int],
    *,
    times: Sequence[float],
    mean: float = 0.0,
    gamma: float = 1.0,
    spacing: float = 1.0,
    noise: float = 1.0,
    time_step: float | None = None,
    seed: int = 0,
) -> tuple[Singles, ...]:
    """Spinodal decomposition, ∂c/∂t = ∇²(c³ − c − γ∇²c), on a periodic grid, at each of `times`.

    The phases are c = ±1. Ma and Torquato (2018) follow its surface correlations.

    Parameters
    ----------
    shape, spacing, gamma
        The grid's sides and its step, and γ.
    times, time_step
        Of the snapshots, rising; and of the solver, by default γ/2.
    mean
        0 is the critical quench, and 0.6 gives droplets of c < 0 in the ratio 2:8. Beyond ±0.577
        the mixture is metastable, and only strong noise nucleates droplets.
    noise, seed
        The start is white noise of this standard deviation about the mean.

    Returns
    -------
    tuple of numpy.ndarray

    Examples
    --------
    >>> (c,) = sc.models.cahn_hilliard((32, 32), times=[100])
    >>> int(c.min().round()), int(c.max().round())
    (-1, 1)
    """
    gamma, spacing = positive(gamma, "gamma"), positive(spacing, "spacing")
    if not abs(number(mean, "mean")) < 1:
        raise InputError(f"mean is {mean}, so there is one phase only. Give between -1 and 1.")
    if spacing > 1.25 * math.sqrt(gamma):
        raise InputError(
            f"The interface is thinner than the grid at gamma={gamma:g}, and would stick to it. "
            f"Give a spacing of at most {1.25 * math.sqrt(gamma):.3g}."
        )
    start = _noise(shape, noise, seed) + np.float32(mean)
    k2 = _squared_wave_numbers(start.shape, spacing)
    step = gamma / 2 if time_step is None else time_step
    return _evolve(start, times, step, gamma * k2**2, k2, lambda c: c * (1 - c * c))


def swift_hohenberg(
    shape: Sequence[int],
    *,
    times: Sequence[float],
    k0: float = 0.7,
    epsilon: float = 0.1,
    spacing: float = 0.25,
    noise: float = 0.1,
    time_step: float | None = None,
    seed: int = 0,
) -> tuple[Singles, ...]:
    """Labyrinths, ∂u/∂t = εu − (∇² + k0²)²u − u³, on a periodic grid, at each of `times`.

    The stripes of either sign are π/k0 wide. Ma and Torquato (2018) follow their surface
    correlations.

    Parameters
    ----------
    shape, spacing, k0, epsilon
        The grid's sides and its step, and the equation's constants.
    times, time_step
        Of the snapshots, rising; and of the solver, by default 0.1/ε.
    noise, seed
        The start is white noise of this standard deviation.

    Returns
    -------
    tuple of numpy.ndarray

    Examples
    --------
    >>> [u.shape for u in sc.models.swift_hohenberg((64, 64), times=[10, 50])]
    [(64, 64), (64, 64)]
    """
    k0, spacing = positive(k0, "k0"), positive(spacing, "spacing")
    growth = np.float32(positive(epsilon, "epsilon"))
    if k0 * spacing > math.pi / 3:
        raise InputError(
            f"Stripes at k0={k0:g} are under three grid steps wide. "
            f"Give a spacing of at most {math.pi / 3 / k0:.3g}."
        )
    start = _noise(shape, noise, seed)
    damping = (k0**2 - _squared_wave_numbers(start.shape, spacing)) ** 2
    step = 0.1 / epsilon if time_step is None else time_step
    return _evolve(start, times, step, damping, 1.0, lambda u: u * (growth - u * u))


def _noise(shape: Sequence[int], deviation: float, seed: int) -> Singles:
    """Uniform, so that no outlier upsets the cubic term, and of mean 0 exactly."""
    shape, deviation = grid_shape(shape), positive(deviation, "noise")
    require_memory(48 * math.prod(shape), f"A grid of {shape}", "Give a smaller shape.")
    values = generator(seed).uniform(-1, 1, shape) * math.sqrt(3) * deviation
    return np.asarray(values - values.mean(), np.float32)


def _squared_wave_numbers(shape: tuple[int, ...], spacing: float) -> Values:
    axes = [*(np.fft.fftfreq(n, spacing) for n in shape[:-1]), np.fft.rfftfreq(shape[-1], spacing)]
    return np.asarray(sum((2 * np.pi * k) ** 2 for k in np.ix_(*axes)))


def _evolve(
    field: Singles,
    times: Sequence[float],
    time_step: float,
    damping: Values,
    mobility: Values | float,
    force: Callable[[Singles], Values],
) -> tuple[Singles, ...]:
    """In Fourier space, ∂f/∂t = mobility × force(f) − damping × f, with the damping implicit."""
    from scipy import fft

    time_step = positive(time_step, "time_step")
    ends = [number(t, "A time") for t in times] if isinstance(times, Iterable) else []
    if not ends or ends[0] < 0 or ends != sorted(ends):
        raise InputError(f"times is {times!r}. Give a rising list from 0 on, such as [1000, 5000].")
    spectrum, snapshots = fft.rfftn(field), []
    for span in np.diff([0, *ends]):
        steps = math.ceil(span / time_step)
        dt = span / max(steps, 1)
        keep = (1 / (1 + dt * damping)).astype(np.float32)
        gain = (dt * mobility * keep).astype(np.float32)
        for step in range(steps):
            with np.errstate(over="ignore", invalid="ignore"):
                drive = fft.rfftn(force(field), overwrite_x=True)
                drive *= gain
                spectrum *= keep
                spectrum += drive
            field = fft.irfftn(spectrum, field.shape)
            if (step % 64 == 0 or step == steps - 1) and not np.isfinite(field).all():
                raise InputError(
                    f"The solution blew up at time_step={time_step:g}. Lower it, or noise."
                )
        snapshots.append(field.copy())
    return tuple(snapshots)
