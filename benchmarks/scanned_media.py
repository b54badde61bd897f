"""Media on a grid finer than a scan's, their true curves, and scanners that are not Gaussian."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal, sparse
from scipy.spatial.transform import Rotation

import dask_surfcorr as sc

ZOOM = 3  # cells of the fine grid along a voxel's side
Solid = NDArray[np.bool_]


class Medium(NamedTuple):
    name: str
    make: Callable[[int, int], Solid]  # from the scan's side and a seed; periodic
    feature: int  # voxels: a radius, or twice a correlation length
    spheres: bool = False  # whose Fss jumps at one diameter


def overlapping(radius: int, eta: float) -> Medium:
    def make(side: int, seed: int) -> Solid:
        model = sc.models.overlapping_spheres((side,) * 3, radius=radius, eta=eta, seed=seed)
        return model.digitize(1 / ZOOM).view(bool)

    return Medium(f"Overlapping spheres, radius {radius}, η = {eta:g}", make, radius, True)


def packed(radius: int, fraction: float) -> Medium:
    def make(side: int, seed: int) -> Solid:
        box, sizes = (side,) * 3, {"radius": radius, "packing_fraction": fraction}
        return sc.models.hard_spheres(box, **sizes, sweeps=50, seed=seed).digitize(1 / ZOOM) > 0

    return Medium(f"Hard spheres, radius {radius}, packed to {fraction:g}", make, radius, True)


def level_cut(length: int, level: float, ripples: float = 0) -> Medium:
    def make(side: int, seed: int) -> Solid:
        field = sc.models.gaussian_field((side,) * 3, length=length, seed=seed)
        if ripples:
            field += ripples * sc.models.gaussian_field(field.shape, length=length / 3, seed=99)
        for axis in range(3):
            field = signal.resample(field, side * ZOOM, axis=axis)
        return field > level

    rippled = ", with ripples a third as long" * bool(ripples)
    return Medium(f"Gaussian field, length {length}{rippled}", make, 2 * length)


def grains(name: str, half_sides: tuple[float, ...], eta: float, round_: bool) -> Medium:
    """Overlapping bricks or rods, turned at random."""

    def make(side: int, seed: int) -> Solid:
        n, half = side * ZOOM, ZOOM * np.array(half_sides, np.float32)
        random, solid = np.random.default_rng(seed), np.zeros((n,) * 3, bool)
        count = round(eta * n**3 / (half.prod() * (2 * np.pi if round_ else 8)))
        for turn in Rotation.random(count, random).as_matrix().astype(np.float32):
            steps = [np.arange(-k, k + 1) for k in (abs(turn).T @ half).astype(int) + 1]
            z, y, x = np.ix_(*map(np.float32, steps))
            u, v, w = (abs(a * z + b * y + c * x) for a, b, c in turn / half[:, None])
            across = v * v + w * w < 1 if round_ else (v < 1) & (w < 1)
            solid[np.ix_(*[(s + random.integers(n)) % n for s in steps])] |= (u < 1) & across
        return solid

    return Medium(name, make, round(2 * min(half_sides)))


def errors(result: Any, solid: Solid, medium: Medium, **options: Any) -> tuple[float, ...]:
    """Of s, Fss and Fsv in per cent, against the fine grid's, from half a feature on."""
    lags = np.arange(len(result.fss))
    truth = sc.correlate(
        solid, void=False, voxel_size=1 / ZOOM, r_max=ZOOM * len(lags), progress=False, **options
    )
    judged = lags >= medium.feature / 2
    if medium.spheres:
        judged &= abs(lags - 2 * medium.feature) > 1.1
    at = ZOOM * lags[judged]
    fss = (truth.fss[at - 1] + truth.fss[at] + truth.fss[at + 1]) / 3
    return (
        100 * (result.specific_surface / truth.specific_surface - 1),
        100 * abs(result.fss[judged] / fss - 1).mean(),
        100 * abs(result.fsv[judged] / truth.fsv[at] - 1).mean(),
    )


def through_bell(solid: Solid, bell: Callable[[Any], Any], noise: float) -> NDArray[np.float32]:
    """A scan whose blur along each axis is any function of the distance in voxels."""
    n, share = len(solid), solid.astype(np.float32)
    apart = (np.arange(n)[:, None] - np.arange(ZOOM // 2, n, ZOOM) + n // 2) % n - n // 2
    weights = bell(apart / ZOOM) * (abs(apart) < 12 * ZOOM)
    for _ in range(3):
        share = np.tensordot(share, np.float32(weights / weights.sum(0)), (0, 0))
    return share + noise * np.random.default_rng(0).standard_normal(share.shape, np.float32)


def tomograph(solid: Solid, detector_blur: float, photons: float) -> NDArray[np.float32]:
    """Parallel rays through the largest cylinder about axis 0, and filtered back-projection.

    The detector blurs the rays' intensities and counts them in pixels of a voxel's size. A ray
    through the middle keeps about 40% of its photons.
    """
    fine, side = solid.shape[1], solid.shape[1] // ZOOM
    y, x = np.indices((fine, fine)).reshape(2, -1) - (fine - 1) / 2
    core = np.flatnonzero(np.hypot(y, x) <= fine / 2)
    cells = np.ascontiguousarray(solid.reshape(len(solid), -1)[:, core].T, np.float32)
    attenuation = 0.9 / (side * cells.mean(dtype=float))  # of the solid, per voxel
    angles = np.linspace(0, np.pi, round(1.5 * side), endpoint=False) + 0.003
    pixels, random = side + 16, np.random.default_rng(0)
    v, u = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2

    # The band-limited ramp, from its values in space, so that it leaves no offset.
    apart = abs(fft.fftfreq(4 * pixels, 1 / (4 * pixels)))
    ramp = fft.rfft(np.where(apart == 0, 0.25, -(apart % 2) / (np.pi * apart.clip(1)) ** 2)).real
    image = np.zeros((side * side, len(solid) // ZOOM), np.float32)
    for angle in angles:
        across = y[core] * np.sin(angle) + x[core] * np.cos(angle)
        depth = _shared(across, pixels * ZOOM).T @ cells / ZOOM
        rays = ndimage.gaussian_filter(
            np.exp(-attenuation * depth), ZOOM * detector_blur, mode=("nearest", "wrap")
        )
        counts = random.poisson(photons * rays.reshape(pixels, ZOOM, -1, ZOOM).mean((1, 3)))
        seen = fft.rfft(-np.log(counts.clip(1) / photons), 4 * pixels, axis=0)
        filtered = fft.irfft(seen * ramp[:, None], axis=0)[:pixels]
        image += _shared(v * np.sin(angle) + u * np.cos(angle), pixels) @ np.float32(filtered)
    return np.ascontiguousarray(image.T).reshape(-1, side, side) * np.float32(
        np.pi / len(angles) / attenuation
    )


def _shared(places: NDArray[np.float64], bins: int) -> Any:
    """A row for each place, counted from the middle, with its shares of the two nearest bins."""
    at = (places + (bins - 1) / 2).clip(0, bins - 1.001)
    below = at.astype(np.int32)
    shares = np.float32(np.stack([below + 1 - at, at - below], 1)).ravel()
    columns = np.stack([below, below + 1], 1).ravel()
    return sparse.csr_matrix((shares, columns, np.arange(0, len(shares) + 1, 2)), (len(at), bins))
