"""Wall times on inputs of several kinds, and of each feature from Python, the shell and a cluster.

Usage: interfaces.py [inputs] [features] [--sides SMALL LARGE] [--only NAME ...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import tifffile
import zarr
from distributed import Client
from measuring import best, heading, once, row, scanned
from scaling import CHUNKS, cluster

import dask_surfcorr as sc

SIDES, WARM_UP_SIDE, WORKERS = (96, 360), 48, 2
LEVEL, SHELL_ENVIRONMENT = 25_000, dict(os.environ)
LIGHT = (
    *("fssv", "fsvv", "chord_length", "lineal_path", "spectrum"),
    *("pore_size", "connectivity", "c2", "critical_radius"),
)
HEAVY = ("thickness", "intrusion", "tortuosity", "survival_time", "permeability")


class Input(NamedTuple):
    path: Path
    read: Callable[[Path], object]  # with the usual library
    mask: Any = "auto"


class Feature(NamedTuple):
    call: Callable[[str], object]
    command: str  # the same in the shell
    source: str = "scan.zarr"


def read_zarr(*paths: Path) -> object:
    return [zarr.open_array(path)[...] for path in paths]


def read_hdf5(path: Path) -> object:
    with h5py.File(path) as file:
        return file["scan"][...]


def read_slices(path: Path) -> object:
    return tifffile.imread(sorted(path.iterdir()))


def write_scan(folder: Path, side: int) -> None:
    """A scan, and its eighths as a series."""
    scan = scanned((side,) * 3)[1]
    zarr.create_array(folder / "scan.zarr", data=scan, chunks=CHUNKS)
    half = side // 2
    for number, corner in enumerate(np.ndindex(2, 2, 2)):
        frame = scan[tuple(slice(i * half, (i + 1) * half) for i in corner)]
        chunks = tuple(min(half, chunk) for chunk in CHUNKS)
        zarr.create_array(folder / f"frame{number}.zarr", data=frame, chunks=chunks)


def write_inputs(folder: Path) -> dict[str, Input]:
    """Each has as many voxels as the scan."""
    scan = zarr.open_array(folder / "scan.zarr")[...]
    tifffile.imwrite(folder / "image.tif", scanned((round(scan.size**0.5),) * 2)[1])
    (folder / "slices").mkdir()
    for number, plane in enumerate(scan):
        tifffile.imwrite(folder / "slices" / f"{number:05}.tif", plane)
    with h5py.File(folder / "scan.h5", "w") as file:
        file.create_dataset("scan", data=scan, compression="gzip")
    zarr.create_array(folder / "float.zarr", data=scan.astype("f4"), chunks=CHUNKS)
    z, y, x = np.ix_(*[np.linspace(-1, 1, side, dtype="f4") for side in scan.shape])
    zarr.create_array(mask := folder / "mask.zarr", data=z * z + y * y + x * x < 1, chunks=CHUNKS)
    return {
        "2D TIFF": Input(folder / "image.tif", tifffile.imread),
        "TIFF slices": Input(folder / "slices", read_slices),
        "HDF5 with gzip": Input(folder / "scan.h5", read_hdf5),
        "float32 Zarr": Input(folder / "float.zarr", read_zarr),
        "uint16 Zarr": Input(folder / "scan.zarr", read_zarr),
        "uint16 Zarr with a mask": Input(folder / "scan.zarr", partial(read_zarr, mask), mask),
    }


def time_inputs(folders: dict[int, Path]) -> None:
    for side, folder in folders.items():
        heading(f"As many voxels as {side}³: wall time over only reading them, best of 2")
        for name, (path, read, mask) in write_inputs(folder).items():
            plain = partial(sc.correlate, path, void="below", mask=mask, progress=False)
            calls = {"the plainest call": plain, "a stated level": partial(plain, level=LEVEL)}
            reading, *times = best(partial(read, path), *calls.values(), rounds=2)
            for call, time in zip(calls, times, strict=True):
                detail = f"{time.wall:.3f} and {reading.wall:.3f} s; CPU {time.cpu:.3f} s"
                row(f"{name}: {call}", time.wall / reading.wall, detail)


def features() -> dict[str, Feature]:
    """All but the first are at stated levels, so that the feature's own time shows."""
    cut = {"void": "below", "level": LEVEL, "progress": False}
    curves, flags = partial(sc.correlate, **cut), f"--void=below --level={LEVEL}"
    plainest = partial(sc.correlate, void="below", progress=False)
    phases = partial(sc.correlate_phases, phases=[*"abc"], levels=[23_000, 27_000], progress=False)
    found = {
        "plainest": Feature(plainest, "correlate --void=below"),
        "curves": Feature(curves, f"correlate {flags}"),
        "phases": Feature(phases, "phases --phase=a --phase=b --phase=c --levels=23000,27000"),
        "series": Feature(partial(sc.correlate_many, **cut), f"correlate-many {flags}", "frame*"),
    }
    for name in ("lattice", "all"):
        command = f"correlate {flags} --directions={name}"
        found[name] = Feature(partial(curves, directions=name), command)
    for name in LIGHT + HEAVY:
        found[name] = Feature(partial(curves, extras=[name]), f"correlate {flags} --extras={name}")
    return found


def in_shell(command: str, source: str) -> None:
    program = Path(sys.executable).with_name("surfcorr")
    # A local cluster leaves its workers' settings in this process's environment.
    words = [program, *command.split(), source]
    done = subprocess.run(words, capture_output=True, text=True, env=SHELL_ENVIRONMENT)
    if done.returncode:
        sys.exit(f"surfcorr {command} failed:\n{done.stderr}")


def time_features(folders: dict[int, Path], warm_up: Path, only: list[str] | None) -> None:
    chosen = {name: features()[name] for name in only or features()}
    jobs = {
        (side, name): (feature, str(folder / feature.source))
        for side, folder in folders.items()
        for name, feature in chosen.items()
        if name not in HEAVY or side == min(folders)
    }
    for feature in chosen.values():
        feature.call(str(warm_up / feature.source))
    # The cluster has a turn of its own, since even an idle one takes a share of the cores.
    with cluster(WORKERS) as local, Client(local) as client:
        for feature in chosen.values():
            client.run(feature.call, str(warm_up / feature.source))
        on_cluster = {
            job: once(partial(feature.call, source)).wall for job, (feature, source) in jobs.items()
        }
    print(f"\nWall seconds of one run, and over Python's. The cluster has {WORKERS} workers.")
    print(f"{'':24}{'Python':>8}{'shell':>17}{'cluster':>17}")
    for (side, name), (feature, source) in jobs.items():
        python = once(partial(feature.call, source)).wall
        others = once(partial(in_shell, feature.command, source)).wall, on_cluster[side, name]
        cells = "".join(f"{wall:9.2f} {wall / python:6.1f}×" for wall in others)
        print(f"{f'{side}³ {name}':24}{python:8.2f}{cells}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help="inputs or features; by default both")
    parser.add_argument("--sides", nargs="+", type=int, default=SIDES)
    parser.add_argument("--only", nargs="+", choices=features(), help="of the features")
    arguments = parser.parse_args()
    sections = set(arguments.sections or ("inputs", "features"))
    if sections - {"inputs", "features"}:
        parser.error("the sections are inputs and features")
    warnings.simplefilter("ignore", sc.ResultWarning)  # such as that a scan is small
    os.environ["PYTHONWARNINGS"] = "ignore::UserWarning"  # the same on the workers
    with tempfile.TemporaryDirectory() as home:
        folders = {side: Path(home, str(side)) for side in sorted(arguments.sides)}
        for side, folder in folders.items():
            write_scan(folder, side)
        if "inputs" in sections:
            time_inputs(folders)
        if "features" in sections:
            write_scan(warm_up := Path(home, "warm-up"), WARM_UP_SIDE)
            time_features(folders, warm_up, arguments.only)


if __name__ == "__main__":
    main()
