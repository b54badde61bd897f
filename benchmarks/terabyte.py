"""One whole pass over 10,000³ virtual voxels, which must give the curves of their tile.

It can be stopped and started again. Usage: terabyte.py [CHECKPOINT]
"""

import sys
from pathlib import Path

import numpy as np
from measuring import Tiling, heading, once, peak_memory, row, spheres

import dask_surfcorr as sc

SIDE = 10_000


def main(checkpoint: Path) -> None:
    tile = spheres(250, radius=16)
    options = {"void": 0, "r_max": 64, "boundary": "periodic"}
    expected, scan = sc.correlate(tile, **options), Tiling(tile, (SIDE,) * 3)
    options |= {"task_memory": "2GB", "checkpoint": checkpoint}
    print(sc.plan(scan, **options), "\nResuming." * checkpoint.exists(), flush=True)
    time = once(lambda: sc.correlate(scan, **options))
    result = sc.load_result(checkpoint)
    names = ("porosity", "specific_surface", "fss", "fsv", "s2")
    worst = max(np.nanmax(abs(getattr(result, n) / getattr(expected, n) - 1)) for n in names)
    each = f"{time.cpu / SIDE**3 * 1e9:.2f} ns of CPU a voxel"
    heading(f"One pass over {SIDE**3:.3g} voxels")
    row("coverage", result.coverage, least=1)
    row("largest relative difference from the tile", worst, most=1e-9)
    row("wall time, minutes", time.wall / 60, each, most=25)
    row("peak memory, GB", peak_memory() / 1e9)
    row("checkpoint, MB", sum(file.stat().st_size for file in checkpoint.iterdir()) / 1e6, most=100)


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "build/terabyte-checkpoint"))
