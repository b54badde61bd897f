"""Whole jobs in *reads*: their CPU time over that of only decoding their Zarr store.

It writes 3 GB to a temporary folder. Usage: reads.py [JOB ...]
"""

import functools
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import dask
import numcodecs
import numpy as np
import zarr
from measuring import ETA, best, heading, row

import dask_surfcorr as sc

CHUNK, TILE = 128, 256
LARGE, SMALL, FRAMES = (1024,) * 3, (512,) * 3, (64, *(CHUNK,) * 3)
PLAIN = partial(sc.correlate, void="below")
STATED = partial(PLAIN, level=25_000)
JOBS: dict[str, tuple[Callable[[Path], object], tuple[int, ...], float]] = {
    "curves": (STATED, LARGE, 2.8),
    "line_step": (partial(STATED, line_step=4), LARGE, 1.9),
    "otsu": (partial(PLAIN, level="otsu"), LARGE, 3.8),
    "otsu from a sample": (partial(PLAIN, level="otsu", level_from="sample"), LARGE, 0),
    "plainest": (PLAIN, LARGE, 5),
    "plainest, small": (PLAIN, SMALL, 15),
    "lattice": (partial(STATED, directions="lattice"), SMALL, 12),
    "phases": (partial(sc.correlate_phases, phases=[*"abc"], levels=[23_000, 27_000]), SMALL, 12),
    "connectivity": (partial(STATED, extras="connectivity"), SMALL, 7),
    "critical radius": (partial(STATED, extras="critical_radius"), SMALL, 25),
    "frames": (partial(sc.correlate_many, time="all", **STATED.keywords), FRAMES, 8),
}


@functools.cache
def store_of(shape: tuple[int, ...], folder: Path) -> Path:
    """A blurred tile of spheres, with noise of its own in each chunk."""
    grains = sc.models.overlapping_spheres((TILE,) * 3, radius=10, eta=ETA, seed=1)
    tile, random = sc.models.scan(grains, levels=(20_000, 30_000)), np.random.default_rng(1)
    path, chunks = folder / f"{shape[0]}.zarr", (1, CHUNK, CHUNK, CHUNK)[-len(shape) :]
    array = zarr.create_array(path, shape=shape, chunks=chunks, dtype="u2")
    for index in np.ndindex(array.cdata_shape):
        z, y, x = np.multiply(index[-3:], CHUNK) % TILE
        greys = tile[z:, y:, x:][:CHUNK, :CHUNK, :CHUNK]
        array.blocks[index] = (greys + random.normal(0, 500, chunks)).astype("u2")
    return path


def decode(store: Path) -> None:
    for file in (store / "c").rglob("*"):
        if file.is_file():
            numcodecs.Zstd().decode(file.read_bytes())


def main(names: list[str]) -> None:
    heading("Reads, on one thread")
    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=1):
        for name in names:
            job, shape, most = JOBS[name]
            store = store_of(shape, Path(folder))
            read, time = best(partial(decode, store), partial(job, store), rounds=3)
            each = (f"{t.cpu / np.prod(shape) * 1e9:.1f}" for t in (time, read))
            row(name, time.cpu / read.cpu, "{} and {} ns a voxel".format(*each), most=most)


if __name__ == "__main__":
    main(sys.argv[1:] or list(JOBS))
