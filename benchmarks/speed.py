"""Speed as ratios measured in one run. Give a segmented scan (void 0) to time that too."""

import cProfile
import os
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
from measuring import Time, best, heading, row, spheres
from numpy.typing import NDArray
from scipy import fft

import dask_surfcorr as sc
from dask_surfcorr._curves import measuring as measure_stage

SEGMENTED: dict[str, Any] = {"void": 0, "r_max": 64}
GREY: dict[str, Any] = {"void": "below", "level": 30_000, "r_max": 64}
STAGES = {
    "_encode_planes": "areas",
    "add_offset_counts": "offset counts, for s",
    "add_pair_sums": "pair sums and counts, three axes",
    "add_census": "census, for the warnings",
    "count_slices": "counts by slice",
}


def autocorrelate(values: NDArray[np.float32]) -> None:
    spectrum = fft.rfftn(values, workers=1)
    fft.irfftn(spectrum.real**2 + spectrum.imag**2, values.shape, workers=1)


def against_the_yardstick(name: str, volume: NDArray[Any], options: Any) -> None:
    variants: dict[str, dict[str, Any]] = {
        "every line": {},
        "line_step=4": {"line_step": 4},
        "a cylinder mask": {"mask": "cylinder"},
        "smoothing_sigma=1": {"smoothing_sigma": 1},
        "the paper's method": {"method": "paper"},
    }
    runs = (partial(sc.correlate, volume, **options, **more) for more in variants.values())
    with dask.config.set(num_workers=1):
        yardstick, *times = best(
            partial(autocorrelate, volume.astype(np.float32)), *runs, rounds=3, in_a_row=2
        )
    heading(f"{name}: CPU time over the yardstick's {nanoseconds(yardstick, volume)}")
    plain = times[0].cpu / yardstick.cpu
    targets = 0.25 if options is SEGMENTED else 0.6, 0, 1.3 * plain, plain + 0.3, 1.2
    for variant, time, most in zip(variants, times, targets, strict=True):
        row(variant, time.cpu / yardstick.cpu, nanoseconds(time, volume), most=round(most, 2))


def nanoseconds(time: Time, volume: NDArray[Any]) -> str:
    return f"{time.cpu / volume.size * 1e9:.1f} ns a voxel"


def on_one_thread(work: Callable[[], object]) -> None:
    with dask.config.set(num_workers=1):
        work()


def three_points(volume: NDArray[Any]) -> None:
    run = partial(sc.correlate, volume, **SEGMENTED)
    works = run, partial(run, extras=["fssv", "fsvv"])
    plain, more = best(*(partial(on_one_thread, work) for work in works), rounds=3)
    row("with three-point functions, over without", more.cpu / plain.cpu)


def first_run(folder: Path) -> None:
    def demo(cache: str) -> None:
        command = Path(sys.executable).with_name("surfcorr"), "demo"
        settings = os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run(command, check=True, capture_output=True, cwd=folder, env=settings)

    warm = partial(demo, str(folder / "kernels"))
    cold, later = best(lambda: demo(tempfile.mkdtemp(dir=folder)), warm, rounds=3)
    detail = f"{cold.wall:.1f} and {later.wall:.1f} s"
    row("the demo's first run over a later one", cold.wall / later.wall, detail)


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
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    segmented, grey = spheres(384), spheres(384, grey=True)
    against_the_yardstick("384³ segmented spheres", segmented, SEGMENTED)
    against_the_yardstick("384³ grey spheres", grey, GREY)
    against_the_yardstick("768 × 768 × 384 grey spheres", np.tile(grey, (2, 2, 1)), GREY)
    for scan in sys.argv[1:]:
        against_the_yardstick(Path(scan).stem, sc.open_volume(scan)[...], SEGMENTED)
    with tempfile.TemporaryDirectory() as folder:
        heading("Other ratios")
        three_points(segmented)
        long_range()
        start_up(Path(folder))
        first_run(Path(folder))
    by_stage("Segmented", segmented, SEGMENTED)
    by_stage("Grey uint16", grey, GREY)
    by_stage("Grey uint16, line_step=4", grey, GREY | {"line_step": 4})


if __name__ == "__main__":
    main()
