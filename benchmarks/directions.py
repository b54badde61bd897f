"""Directions and phases: accuracy on media with exact values, and CPU time over a default run.

Give "directions", "phases" or "speed" to run only that part.
"""

import itertools
import sys
from functools import partial
from typing import Any

import numpy as np
from measuring import best, heading, row, spheres
from scipy import fft
from scipy.spatial.transform import Rotation

import dask_surfcorr as sc

PHASES = {"void": 0, "first": 1, "second": 2}
TURNS = [
    Rotation.identity(),
    *(Rotation.from_rotvec(v) for v in [(0.3, 0.9, 0.5), (1.1, -0.4, 0.8)]),
]
SIDE, R_MAX = 320, 16


def worst(found: Any, exact: Any) -> float:
    return float(100 * np.nanmax(abs(np.divide(found, exact) - 1)))


def without_scatter(lengths: Any, rotation: Rotation, voxel_size: tuple[float, ...]) -> Any:
    """Half of a stretched field whose waves have exactly their mean amplitudes."""
    shape = [round(22 * max(lengths) / size) for size in voxel_size]
    model = {"lengths": lengths, "rotation": rotation, "voxel_size": voxel_size}
    waves = fft.fftn(sc.models.stretched_gaussian_field(shape, **model))
    k = np.meshgrid(*map(fft.fftfreq, shape, voxel_size), indexing="ij", sparse=True)
    scaled = (sum(map(np.multiply, k, axis)) for axis in (rotation.as_matrix() * lengths).T)
    amplitudes = np.exp(-(np.pi**2) * sum(each**2 for each in scaled))
    field = fft.ifftn(amplitudes * np.exp(1j * np.angle(waves))).real
    return field < np.median(field)


def stretched(lengths: tuple[float, ...], voxel_size: tuple[float, ...]) -> None:
    heading(f"A stretched field of lengths {lengths} on voxels of {voxel_size}, turned three ways")
    errors: dict[str, list[float]] = {}
    fss: dict[str, list[Any]] = {}
    for rotation in TURNS:
        model: dict[str, Any] = {"lengths": lengths, "rotation": rotation}
        void = without_scatter(lengths, rotation, voxel_size)
        exact = partial(sc.analytic.stretched_level_cut, **model)
        for which in ("axes", "lattice", "all"):
            options: dict[str, Any] = {"directions": which, "voxel_size": voxel_size}
            result = sc.correlate(void, r_max=R_MAX, boundary="periodic", **options)
            errors.setdefault(which, []).append(worst(result.s2, exact(result.r).s2))
            fss.setdefault(which, []).append(result.fss[round(3 * max(voxel_size)) :])
        for vector in filter(any, itertools.product((0, 1), (-1, 0, 1), (-1, 0, 1))):
            along = result.along(vector)
            line = exact(along.r).along(np.multiply(vector, voxel_size))
            errors.setdefault("along", []).append(worst(along.s2, line.s2))
        errors.setdefault("s", []).append(result.specific_surface)
        errors.setdefault("tensor", []).append(abs(result.fabric.tensor - exact([0]).fabric).max())
        axis = result.fabric.axes[:, 0 if lengths[0] > lengths[1] else 2]
        cosine = min(1, abs(axis @ rotation.as_matrix()[:, 0]))
        errors.setdefault("angle", []).append(np.degrees(np.arccos(cosine)))
    row("s between turns, %", worst(max(errors["s"]), min(errors["s"])))
    row("Fabric tensor, worst component", max(errors["tensor"]), most=0.01)
    row("Its axis, degrees", max(errors["angle"]), most=2)
    row("S2 along the 13 directions, worst %", max(errors["along"]), most=1)
    for which, curves in fss.items():
        target = which != "axes"
        row(f"{which}: mean S2, turned, worst %", max(errors[which][1:]), most=1 * target)
        row(f"{which}: mean S2, along the grid, worst %", errors[which][0])
        spread = worst(np.max(curves, 0), np.min(curves, 0))
        detail = f"{worst(*curves[1:]):.2g} between the two oblique turns"
        row(f"{which}: mean Fss between turns, from 3 voxels, %", spread, detail, most=3 * target)


def three_phases(radii: tuple[float, float], seeds: int = 4) -> None:
    heading(f"Two sets of spheres of radii {radii}: the mean of {seeds} samples, off by %")
    model: dict[str, Any] = {"radii": radii, "etas": (0.5, 0.5)}
    exact = sc.analytic.three_phase_spheres([0], **model)
    samples = (sc.models.three_phase_spheres((SIDE,) * 3, seed=n, **model) for n in range(seeds))
    runs = [sc.correlate_phases(labels, PHASES, r_max=1) for labels in samples]
    for pair in itertools.combinations(PHASES, 2):
        area = np.mean([run.area(*pair) for run in runs]) / exact.area(*pair)
        row(f"Area {pair[0]} | {pair[1]}", worst(area, 1), f"ratio {area:.3f}", most=2)
    lines = np.mean([run.triple_line_density for run in runs]) / exact.triple_line_density
    row("Triple lines", worst(lines, 1), f"ratio {lines:.3f}", most=5)


def speed(side: int) -> None:
    heading(f"CPU time over a default run, on {side}³ voxels")
    run = partial(sc.correlate, spheres(side), void=0)
    plain, lattice = best(run, partial(run, directions="lattice"), rounds=4)
    row('directions="lattice"', lattice.cpu / plain.cpu, most=5)
    plain, every = best(run, partial(run, r_max=32, directions="all"), rounds=2)
    row('directions="all" at r_max 32', every.cpu / plain.cpu, most=25)
    labels = sc.models.three_phase_spheres((side,) * 3, radii=(8, 8), etas=(0.5, 0.55))
    works = partial(sc.correlate, labels, void=0), partial(sc.correlate_phases, labels, PHASES)
    plain, phases = best(*works, rounds=4)
    row("Three phases", phases.cpu / plain.cpu, most=3.5)


if __name__ == "__main__":
    asked = sys.argv[1:] or ["directions", "phases", "speed"]
    if "directions" in asked:
        stretched((9, 3, 3), (1, 1, 1))
        stretched((3, 9, 9), (1, 1, 1))
        stretched((12, 4, 4), (2, 1, 1))
    if "phases" in asked:
        for radii in ((6, 9), (9, 6), (6, 6)):
            three_phases(radii)
    if "speed" in asked:
        speed(256)
        speed(448)
