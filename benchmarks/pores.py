"""The CPU time of the pores, beside SciPy's and PoreSpy's.

Usage: pores.py [PEERS_PYTHON [BEREA [SIDE]]]. With Berea's file, or a corner of it, thickness and
intrusion are timed too. Our times are those of whole runs, so they include the curves.
"""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measuring import best, heading, row, spheres
from scipy import ndimage

import dask_surfcorr as sc

SIDE = 256
TASKS = {
    "pore sizes and connectivity": (["pore_size", "connectivity"], 60),
    "the critical radius": (["critical_radius"], 150),
}
DIAMETERS = {"thickness": ("mean_thickness", 1), "intrusion": ("median_entry", 20)}


def spanning(void: Any) -> list[Any]:
    labels, _ = ndimage.label(void)
    ends = ([labels.take(end, axis) for end in (0, -1)] for axis in range(3))
    return [(labels, np.setdiff1d(np.intersect1d(*both), [0])) for both in ends]


def scipy_sizes_and_connectivity(void: Any) -> list[int]:
    np.histogram(ndimage.distance_transform_edt(void)[void], 256)
    clusters = spanning(void)
    sizes = np.bincount(clusters[0][0].ravel())
    return [sizes[chosen].sum() for _, chosen in clusters]


def scipy_critical_radius(void: Any) -> list[float]:
    """By bisection, in which the axes share what they can."""
    distance, passes, found = ndimage.distance_transform_edt(void), {}, []
    radii = np.unique(distance)
    for axis in range(3):
        low, high = 0, len(radii)
        while high - low > 1:
            if (middle := (low + high) // 2) not in passes:
                passes[middle] = [len(chosen) for _, chosen in spanning(distance >= radii[middle])]
            low, high = (middle, high) if passes[middle][axis] else (low, middle)
        found.append(radii[low])
    return found


def porespy(python: str, void: Any, *names: str) -> list[list[float]]:
    """For each of these functions of the peer, its seconds and the diameter that it finds."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "void.npy"), void)
        command = [python, Path(__file__).with_name("pores_peer.py"), file, *names]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(printed.splitlines()[-1])


def cavity() -> None:
    z, y, x = ((side - 127.7) ** 2 for side in np.ogrid[:SIDE, :SIDE, :SIDE])
    plain = spheres(SIDE) == 0
    voids = plain, plain | (z + y + x < 100**2)
    runs = [partial(sc.correlate, void, extras=[*DIAMETERS], mask=None) for void in voids]
    without, wide = best(*runs, rounds=2)
    row("thickness and intrusion, ns of CPU a voxel", without.cpu / plain.size * 1e9)
    row("  the time with a cavity 200 voxels wide, over that", wide.cpu / without.cpu, most=4)


def on_berea(python: str, path: str, side: int) -> None:
    void = np.asarray(sc.open_volume(path)[:side, :side, :side]) == 0
    heading(f"Diameters of {side}³ voxels of Berea, in voxels")
    theirs = porespy(python, void, *DIAMETERS)
    for (extra, (name, least)), (seconds, diameter) in zip(DIAMETERS.items(), theirs, strict=True):
        run = partial(sc.correlate, void, extras=extra)
        row(name, getattr(run().pores, name), f"PoreSpy: {diameter:.3g}")
        (ours,) = best(run, rounds=1)
        row(f"  {extra}, ns of CPU a voxel", ours.cpu / void.size * 1e9)
        row("  PoreSpy's time over ours", seconds / ours.cpu, least=least)


def main(peers_python: str = "", berea: str = "", side: str = "400") -> None:
    void = spheres(SIDE) == 0
    ours = [partial(sc.correlate, void, extras=extras) for extras, _ in TASKS.values()]
    theirs = [partial(f, void) for f in (scipy_sizes_and_connectivity, scipy_critical_radius)]
    times = [each.cpu for each in best(*ours, *theirs, rounds=2)]
    peers = {"SciPy": times[2:]}
    if peers_python:
        found = porespy(peers_python, void, "sizes_and_connectivity", "critical_radius")
        peers["PoreSpy"] = [seconds for seconds, _ in found]
    heading(f"Pores of {SIDE}³ voxels of overlapping spheres")
    for index, (name, (_, most)) in enumerate(TASKS.items()):
        row(f"{name}, ns of CPU a voxel", times[index] / void.size * 1e9, most=most)
        for peer, seconds in peers.items():
            row(f"  {peer}'s time over ours", seconds[index] / times[index])
    cavity()
    if Path(berea).is_file():
        on_berea(peers_python, berea, int(side))
    elif peers_python:
        print("Berea's file was not found, so thickness and intrusion were not compared.")


if __name__ == "__main__":
    main(*sys.argv[1:])
