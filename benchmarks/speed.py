"""Speed as ratios measured in one run. Give a segmented scan (void 0) to time that too."""

import cProfile
import pstats
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import dask
import numpy as np
import tifffile
import zarr
from measuring import best, heading, row, spheres
from numpy.typing import NDArray
from scipy import fft

import dask_surfcorr as sc
from dask_surfcorr._run.stages import measure as measure_stage

SEGMENTED: dict[str, Any] = {"void": 0, "r_max": 64}
GREY: dict[str, Any] = {"void": "below", "level": 30_000, "r_max": 64}
STAGES = {
    "sites_from_phases": "areas",
    "add_offset_counts": "offset counts, for s",
    "add_pair_sums": "pair sums and counts, three axes",
    "add_census": "census, for the warnings",
    "count_slices": "counts by slice",
}


def autocorrelate(values: NDArray[np.float32]) -> None:
    spectrum = fft.rfftn(values, workers=1)
    fft.irfftn(spectrum.real**2 + spectrum.imag**2, values.shape, workers=1)


def against_the_yardstick(name: str, volume: NDArray[Any], options: Any, most: float) -> None:
    run = partial(sc.correlate, volume, **options)
    works = partial(autocorrelate, volume.astype(np.float32)), run, partial(run, mask="cylinder")
    yardstick, plain, masked, single = (
        time.cpu for time in best(*works, partial(on_one_thread, run))
    )
    detail = f"{plain / volume.size * 1e9:.1f} and {yardstick / volume.size * 1e9:.1f} ns a voxel"
    row(f"{name}: CPU time over the yardstick", plain / yardstick, detail, most=most)
    row(f"{name}: the same on one thread", single / yardstick)
    row(f"{name}: with a cylinder mask over without", masked / plain, most=1.3)


def on_one_thread(work: Callable[[], object]) -> None:
    with dask.config.set(num_workers=1):
        work()


def against_decoding(volume: NDArray[Any], folder: Path) -> None:
    store = folder / "grey.zarr"
    zarr.create_array(store, data=volume, chunks=(128,) * 3, compressors=zarr.codecs.ZstdCodec())
    decode, run = best(
        lambda: zarr.open_array(store, mode="r")[...], lambda: sc.correlate(store, **GREY)
    )
    row("zstd Zarr, uint16: wall time over decoding alone", run.wall / decode.wall, most=4)
    detail = (
        f"{run.cpu / volume.size * 1e9:.1f} and {decode.cpu / volume.size * 1e9:.1f} ns a voxel"
    )
    row("zstd Zarr, uint16: CPU time over decoding alone", run.cpu / decode.cpu, detail, most=4)


def long_range() -> None:
    run = partial(sc.correlate, np.tile(spheres(512), (2, 2, 2)), void=0)
    short, long = (t.cpu for t in best(partial(run, r_max=64), partial(run, r_max=512), rounds=2))
    row("1024³: r_max 512 over r_max 64", long / short, f"{long:.1f} and {short:.1f} s", most=4)


def start_up(folder: Path) -> None:
    tifffile.imwrite(folder / "small.tif", spheres(100))
    zarr.create_array(folder / "small.zarr", data=spheres(100))
    surfcorr = Path(sys.executable).with_name("surfcorr")
    correlate = surfcorr, "correlate", "--void", "0"
    commands: dict[str, tuple[Any, ...]] = {
        "numpy": (sys.executable, "-c", "import numpy"),
        "help": (surfcorr, "--help"),
        "four": (sys.executable, "-c", "import dask, zarr, numba, xarray"),
        "TIFF": (*correlate, "small.tif"),
        "Zarr": (*correlate, "small.zarr"),
        "Zarr, saved": (*correlate, "small.zarr", "-o", "small.nc"),
    }
    run = partial(subprocess.run, check=True, capture_output=True, cwd=folder)
    times = best(*(partial(run, command) for command in commands.values()), rounds=4)
    wall = {name: time.wall for name, time in zip(commands, times, strict=True)}
    row("surfcorr --help over importing NumPy", wall["help"] / wall["numpy"], most=3)
    for name in list(commands)[3:]:
        detail = f"{wall[name]:.2f} and {wall['four']:.2f} s"
        row(
            f"correlate on 100³ {name}, over four imports",
            wall[name] / wall["four"],
            detail,
            most=2,
        )


def profiled(volume: NDArray[Any], options: Any) -> dict[str, float]:
    profile, measure = cProfile.Profile(), measure_stage.measure
    with mock.patch.object(measure_stage, "measure", lambda *task: profile.runcall(measure, *task)):
        on_one_thread(partial(sc.correlate, volume, **options))
    stages = dict.fromkeys(STAGES.values(), 0.0)
    for function, entry in pstats.Stats(profile).get_stats_profile().func_profiles.items():
        stage = STAGES.get(function, "copies, threshold and Python")
        stages[stage] = stages.get(stage, 0) + entry.tottime
    return stages


def by_stage(name: str, volume: NDArray[Any], options: Any) -> None:
    stages = min((profiled(volume, options) for _ in range(10)), key=lambda s: sum(s.values()))
    heading(f"{name}, one thread: ns a voxel")
    for stage, seconds in stages.items():
        row(stage, seconds / volume.size * 1e9)
    reading = best(volume.max)[0].wall
    row("one pass over the voxels in memory", reading / volume.size * 1e9)
    row("all stages over that pass", sum(stages.values()) / reading)


def main() -> None:
    segmented, grey = spheres(384), spheres(384, grey=True)
    heading("Speed: 384³ spheres of radius 8, r_max 64")
    against_the_yardstick("segmented", segmented, SEGMENTED, 0.4)
    against_the_yardstick("grey uint16", grey, GREY, 0.6)
    for scan in sys.argv[1:]:
        against_the_yardstick(Path(scan).stem, sc.open_volume(scan)[...], SEGMENTED, 0.4)
    with tempfile.TemporaryDirectory() as folder:
        against_decoding(grey, Path(folder))
        long_range()
        start_up(Path(folder))
    by_stage("Segmented", segmented, SEGMENTED)
    by_stage("Grey uint16", grey, GREY)


if __name__ == "__main__":
    main()
