"""The CPU time of the pores, beside SciPy's and PoreSpy's. Usage: pores.py [PEERS_PYTHON]

Our times are those of whole runs, so they include the curves.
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


def porespy_seconds(python: str, void: Any) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "void.npy"), void)
        command = [python, Path(__file__).with_name("pores_peer.py"), file]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(printed.splitlines()[-1])


def main(peers_python: str | None) -> None:
    void = spheres(SIDE) == 0
    ours = [partial(sc.correlate, void, extras=extras) for extras, _ in TASKS.values()]
    theirs = [partial(f, void) for f in (scipy_sizes_and_connectivity, scipy_critical_radius)]
    times = [each.cpu for each in best(*ours, *theirs, rounds=2)]
    peers = {"SciPy": times[2:]}
    if peers_python:
        peers["PoreSpy"] = porespy_seconds(peers_python, void)
    heading(f"Pores of {SIDE}³ voxels of overlapping spheres")
    for index, (name, (_, most)) in enumerate(TASKS.items()):
        row(f"{name}, ns of CPU a voxel", times[index] / void.size * 1e9, most=most)
        for peer, seconds in peers.items():
            row(f"  {peer}'s time over ours", seconds[index] / times[index])


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else None)
