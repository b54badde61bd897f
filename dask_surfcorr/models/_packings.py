"""Equal spheres in patterns: the hard fluid, sequential addition, and stealthy ground states."""

import math
from collections.abc import Sequence

import numpy as np

from dask_surfcorr._core.arrays import Floats, Integers
from dask_surfcorr._core.checks import positive, whole_number
from dask_surfcorr.errors import InputError
from dask_surfcorr.models._arguments import box_sides, generator, require_memory, stream_key
from dask_surfcorr.models._packing_kernels import Packing, add_sequentially, run_event_chains
from dask_surfcorr.models._spheres import Spheres, ball_volume
from dask_surfcorr.models._wave_kernels import collective_energy

_CLEARANCE = 1 + 1e-10  # so that rounding never leaves two spheres overlapping
_ATTEMPTS_PER_SPHERE = 200_000
_TOLERANCE = 1e-14  # on the sum of S(k) over the excluded region


def hard_spheres(
    box: Sequence[float],
    *,
    radius: float,
    packing_fraction: float,
    sweeps: int = 500,
    seed: int = 0,
) -> Spheres:
    """The equilibrium fluid of hard spheres or disks in a periodic box.

    Random points are pushed apart, and then moved by event-chain Monte Carlo. The start is never a
    crystal, so above freezing (0.494 in 3D) this is the metastable fluid.

    Parameters
    ----------
    box, radius, seed
        The box's two or three sides, the spheres' radius, and the random seed.
    packing_fraction
        Up to 0.55, or 0.70 for disks. The number of spheres is the one nearest to it.
    sweeps
        About how many collisions each sphere has.

    Returns
    -------
    Spheres

    Examples
    --------
    >>> len(sc.models.hard_spheres((20, 20), radius=1, packing_fraction=0.4, sweeps=20))
    51
    """
    box, radius = box_sides(box), positive(radius, "radius")
    ndim, sweeps = len(box), whole_number(sweeps, "sweeps")
    packing = _empty(box, radius, packing_fraction, {2: 0.70, 3: 0.55}[ndim], "the fluid freezes")
    random, count = generator(seed), len(packing.centers)
    packing.centers[:, :ndim] = _pushed_apart(random.random((count, ndim)) * box, box, 2 * radius)

    # The mean free path follows from the pressure: Carnahan and Starling's, or Henderson's.
    phi = count * ball_volume(radius, ndim) / math.prod(box)
    if ndim == 3:
        path = 2 * radius / (6 * phi * (1 - phi / 2) / (1 - phi) ** 3)
    else:
        path = 2 * radius / (8 / math.pi * phi * (1 - 7 * phi / 16) / (1 - phi) ** 2)
    collisions = 2 * count ** (1 / ndim)  # a chain runs about twice through the box
    chains, length = math.ceil(sweeps * count / collisions), min(collisions * path, 2 * max(box))
    run_event_chains(packing, chains, length, random.integers(2**64, dtype=np.uint64))
    return Spheres(packing.centers[:, :ndim], radius, box)


def rsa_spheres(
    box: Sequence[float], *, radius: float, packing_fraction: float, seed: int = 0
) -> Spheres:
    """Random sequential addition of spheres or disks to a periodic box.

    Each is tried at a random place, and stays if it overlaps no other.

    Parameters
    ----------
    box, radius, seed
        The box's two or three sides, the spheres' radius, and the random seed.
    packing_fraction
        Up to 0.37, or 0.54 for disks: the process jams at 0.384 and 0.547.

    Returns
    -------
    Spheres

    Examples
    --------
    >>> len(sc.models.rsa_spheres((20, 20), radius=1, packing_fraction=0.4))
    51
    """
    box, radius = box_sides(box), positive(radius, "radius")
    ndim = len(box)
    packing = _empty(box, radius, packing_fraction, {2: 0.54, 3: 0.37}[ndim], "addition jams")
    count = len(packing.centers)
    placed = add_sequentially(packing, _ATTEMPTS_PER_SPHERE * count, stream_key(seed))
    if placed < count:
        raise InputError(
            f"The box jammed at {placed} of {count} spheres. "
            "Lower packing_fraction, or give a larger box or another seed."
        )
    return Spheres(packing.centers[:, :ndim], radius, box)


def _empty(box: Sequence[float], radius: float, fraction: float, most: float, why: str) -> Packing:
    """With room for the spheres of this fraction. If it is dilute, it has a few cells a sphere."""
    if positive(fraction, "packing_fraction") > most:
        raise InputError(f"packing_fraction is {fraction}, but {why}. Give at most {most}.")
    count = round(fraction * math.prod(box) / ball_volume(radius, len(box)))
    if min(box) < 5 * radius or count < 1:
        raise InputError(
            f"The box {box} is too small for spheres of radius {radius:g}. "
            "Give one that is at least five radii wide and holds at least one sphere."
        )
    require_memory(512 * count, f"{count:.3g} spheres", "Give a smaller box.")
    diameter = 2 * radius * _CLEARANCE
    side = max(diameter, (math.prod(box) / (4 * count)) ** (1 / len(box)))
    sides = np.array([*box, side][:3])
    cells = np.maximum(sides // side, 1).astype(np.int64)
    lists = np.full(cells.prod(), -1), np.full(count, -1)
    return Packing(np.zeros((count, 3)), sides, cells, len(box), diameter, *lists)


def _pushed_apart(points: Floats, box: tuple[float, ...], diameter: float) -> Floats:
    """Minimise the overlap of slightly larger soft spheres, until the hard ones have none."""
    from scipy import optimize, spatial

    sides, soft = np.divide(box, diameter), 1.02

    def overlap(flat: Floats) -> tuple[float, Floats]:
        x = flat.reshape(points.shape) % sides % sides
        i, j = spatial.KDTree(x, boxsize=sides).query_pairs(soft, output_type="ndarray").T
        apart = x[i] - x[j]
        apart -= sides * np.round(apart / sides)
        distance = np.linalg.norm(apart, axis=1)
        push = apart * (2 * (soft - distance) / distance)[:, None]
        slope = np.zeros_like(x)
        np.add.at(slope, j, push)
        np.subtract.at(slope, i, push)
        return float(((soft - distance) ** 2).sum()), slope.ravel()

    options = {"ftol": 0, "gtol": 1e-4, "maxiter": 5000}
    start = points.ravel() / diameter
    found = optimize.minimize(overlap, start, jac=True, method="L-BFGS-B", options=options).x
    found = found.reshape(points.shape) % sides % sides
    if spatial.KDTree(found, boxsize=sides).query_pairs(1.001):
        raise InputError(
            f"{len(points)} spheres jammed in the box {box}. "
            "Lower packing_fraction, or give a larger box or another seed."
        )
    return np.asarray(found * diameter % box)


def stealthy_spheres(
    box: Sequence[float], *, count: int, chi: float, radius: float, seed: int = 0
) -> Spheres:
    """A stealthy pattern of `count` points in a periodic box, with a sphere about each.

    The points are a ground state reached by descent from random ones. They do not depend on
    `radius`, and the spheres may overlap.

    Parameters
    ----------
    box, radius, seed
        The box's two or three sides, the spheres' radius, and the random seed.
    count, chi
        `chi`, below 0.5, is the share of the degrees of freedom that is constrained. S(k) vanishes
        for the chi × ndim × (count − 1) shortest wave vectors, with k and −k counted as one, and
        for any others as short as the last.

    Returns
    -------
    Spheres

    Examples
    --------
    >>> points = sc.models.stealthy_spheres((10, 10), count=30, chi=0.2, radius=0.5).centers
    >>> bool(abs(np.exp(2j * np.pi * points[:, 0] / 10).sum()) < 1e-5)
    True
    """
    from scipy import optimize

    box, count = box_sides(box), whole_number(count, "count", 2)
    if positive(chi, "chi") >= 0.5:
        raise InputError(f"chi is {chi}, where the ground states are crystals. Give less than 0.5.")
    points = generator(seed).random((count, len(box))) * box
    Spheres(points, positive(radius, "radius"), box)  # refuse a bad radius before the work
    modes = _shortest_modes(box, max(1, round(chi * len(box) * (count - 1))))
    scale = np.divide(box, math.prod(box) ** (1 / len(box))) * np.abs(modes).max()

    def energy(flat: Floats) -> tuple[float, Floats]:
        value, slope = collective_energy(flat.reshape(points.shape) / scale, modes)
        return value, (slope / scale).ravel()

    def stop_when_stealthy(intermediate_result: optimize.OptimizeResult) -> None:
        if intermediate_result.fun < _TOLERANCE:
            raise StopIteration

    found = optimize.minimize(
        energy,
        (points / box * scale).ravel(),
        jac=True,
        method="L-BFGS-B",
        callback=stop_when_stealthy,
        options={"ftol": 0, "gtol": 0, "maxiter": 100_000, "maxfun": 200_000},
    )
    if not found.fun < _TOLERANCE:
        raise InputError(
            f"No stealthy state of {count} points was found at chi={chi}: S(k) still sums to "
            f"{found.fun:.1e}. Lower chi, or give more points or another seed."
        )
    return Spheres(found.x.reshape(points.shape) / scale * box, radius, box)


def _shortest_modes(box: tuple[float, ...], least: int) -> Integers:
    """One of each pair ±k, in whole shells, as periods along each axis."""
    reach = (2 * least / (math.prod(box) * ball_volume(1, len(box)))) ** (1 / len(box))
    while True:
        reach *= 1.2
        ranges = [np.arange(-int(reach * side), int(reach * side) + 1) for side in box]
        modes = np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1).reshape(-1, len(box))
        modes = modes[len(modes) // 2 + 1 :]  # the half that follows k = 0
        lengths = np.linalg.norm(modes / box, axis=1)
        if (lengths < reach).sum() >= least:
            return np.asarray(modes[lengths <= np.sort(lengths)[least - 1] * (1 + 1e-12)])
