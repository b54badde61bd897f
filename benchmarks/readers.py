"""Each reader at two sizes, ten times apart: CPU time should be linear, and memory flat.

    python benchmarks/readers.py [--slices N] [FORMAT ...]

A volume is opened, sent through pickle, and read in slabs as a task would.
"""

import argparse
import pickle
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from measuring import best, heading, row

import dask_surfcorr as sc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from format_writers import WRITERS

SIDE, SLAB, GROWTH = 256, 4, 10


def read_in_slabs(source: Path) -> None:
    volume = sc.open_volume(source)
    reader = pickle.loads(pickle.dumps(volume))
    axis = 2 if source.suffix == ".mat" else 0  # the slowest in the file
    for start in range(0, volume.shape[axis], SLAB):
        reader[(slice(None),) * axis + (slice(start, start + SLAB),)]


def peak_of(source: Path) -> int:
    tracemalloc.start()
    try:
        read_in_slabs(source)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def measure(kind: str, slices: int) -> None:
    runs = np.random.default_rng(0).integers(0, 4, (GROWTH * slices, SIDE, SIDE // 16), np.uint16)
    order = (2, 1, 0) if kind.startswith("mat") else (0, 1, 2)
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        sources = [
            WRITERS[kind][0](Path(folder), runs[:depth].repeat(16, axis=2).transpose(order))
            for folder, depth in ((small, slices), (large, GROWTH * slices))
        ]
        times = best(*(partial(read_in_slabs, source) for source in sources), rounds=3)
        peaks = [peak_of(source) for source in sources]
    added = 2 * SIDE**2 * slices * (GROWTH - 1)
    speed = f"{2e-6 * SIDE**2 * slices * GROWTH / times[1].cpu:.0f} MB a CPU second"
    row(f"{kind}: CPU time", times[1].cpu / times[0].cpu, speed, most=1.5 * GROWTH)
    held = f"{peaks[0] / 1e6:.1f} to {peaks[1] / 1e6:.1f} MB"
    row(
        f"{kind}: memory added, in % of the data added",
        100 * (peaks[1] - peaks[0]) / added,
        held,
        5,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", default=list(WRITERS), metavar="FORMAT")
    parser.add_argument("--slices", type=int, default=200, help="of the smaller volume")
    arguments = parser.parse_args()
    heading(f"{GROWTH * arguments.slices} slices of {SIDE}² against {arguments.slices}")
    for kind in arguments.formats:
        measure(kind, arguments.slices)
