"""Volumes, timers and the table that the benchmarks share."""

import math
import resource
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import dask_surfcorr as sc

ETA = 1.047


class Time(NamedTuple):
    wall: float
    cpu: float  # of all threads


def once(work: Callable[[], object]) -> Time:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return Time(time.perf_counter() - wall, time.process_time() - cpu)


def best(*works: Callable[[], object], rounds: int = 10, in_a_row: int = 1) -> list[Time]:
    """The best time of each. They take turns, so that a busy spell hits them all alike.

    A virtual machine may hand back memory that has lain idle, which doubles the time of a large
    FFT. A second run `in_a_row` does not pay for that.
    """
    times = [[[once(work) for _ in range(in_a_row)] for work in works] for _ in range(rounds)]
    return [Time(*least) for least in np.min(times, axis=(0, 2))]


def peak_memory(pid: int | str = "self") -> float:
    """The greatest resident size so far, in bytes: of this process, or on Linux of any."""
    if sys.platform == "linux":  # ru_maxrss would start at the parent's peak
        with open(f"/proc/{pid}/status") as status:  # noqa: PTH123
            return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def spheres(side: int, radius: float = 8, grey: bool = False, seed: int = 1) -> NDArray[Any]:
    """Periodic overlapping spheres: 0 in the void, or uint16 up to 30,000 with a little noise."""
    count = round(ETA * side**3 / (4 / 3 * math.pi * radius**3))
    model = sc.models.overlapping_spheres((side,) * 3, radius=radius, count=count, seed=seed)
    if not grey:
        return model.digitize()
    noise = np.random.default_rng(seed).standard_normal((side,) * 3, np.float32)
    return (30_000 + 10_000 * np.tanh(model.digitize(grey=True) / 2) + 200 * noise).astype("u2")


def scanned(shape: tuple[int, ...]) -> tuple[Any, NDArray[np.uint16]]:
    """Periodic overlapping spheres or disks, and their scan with a blur of 1 voxel and 5% noise."""
    model = sc.models.overlapping_spheres(shape, radius=10, eta=ETA, seed=1)
    return model, sc.models.scan(model, blur=1, noise=0.05, levels=(20_000, 30_000)).astype("u2")


class Tiling:
    """A virtual volume that repeats a tile, at the cost of a copy."""

    def __init__(self, tile: NDArray[Any], shape: tuple[int, ...], chunks: Any = None) -> None:
        self.tile, self.shape, self.dtype, self.chunks = tile, shape, tile.dtype, chunks

    def __getitem__(self, box: tuple[slice, ...]) -> NDArray[Any]:
        z, y, x = (np.r_[side] % n for side, n in zip(box, self.tile.shape, strict=True))
        voxels, period = np.empty((len(z), len(y), len(x)), self.dtype), self.tile.shape[2]
        for plane, source in zip(voxels, z, strict=True):
            rows = np.roll(self.tile[source], -x[0], axis=1)[y]
            for start in range(0, len(x), period):
                plane[:, start : start + period] = rows[:, : len(x) - start]
        return voxels


def heading(title: str) -> None:
    print(f"\n{title}\n{'':58}{'measured':>10}{'target':>10}")


def row(name: str, value: float, detail: str = "", most: float = 0, least: float = 0) -> None:
    target, verdict = "", ""
    if most or least:
        target = f"≤ {most:g}" if most else f"≥ {least:g}"
        verdict = "met" if (value <= most if most else value >= least) else "MISSED"
    print(f"{name:58}{value:10.4g}{target:>10}  {verdict:7} {detail}", flush=True)
