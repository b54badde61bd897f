"""What profiles, maps and series cost in CPU time, and how honest errors and p-values are.

Name the parts to run: maps, series, errors. By default it runs them all.
"""

import dataclasses
import itertools
import sys
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
import zarr
from distributed import Client, LocalCluster

import dask_surfcorr as sc
from dask_surfcorr._features.places.slices import Slices

NAMES = ("porosity", "specific_surface", "fss", "fsv", "s2")
SAMPLES, FRAMES = 200, 200


def cpu_seconds(call, clock=time.process_time):
    start = clock()
    call()
    return clock() - start


def grains(side, seed=0):
    model = sc.models.overlapping_spheres((side,) * 3, radius=6, eta=1.047, seed=seed)
    return model.digitize().astype(np.uint8)


def maps():
    volume = np.tile(grains(128), (4, 4, 4))

    def run(slices=True, **options):
        Slices.taken = lambda self, options: self if slices else None
        result = sc.correlate(volume, void=0, **options)
        return [result.profile(axis) for axis in range(3 * slices)], options and result.maps

    cases = {"bare": {"slices": False}, "profiles": {}}
    cases |= {f"profiles and map_block={side}": {"map_block": side} for side in (64, 16, 8)}
    with dask.config.set(scheduler="sync"):
        turns = [[cpu_seconds(lambda x=x: run(**x)) for x in cases.values()] for _ in range(5)]
    least = np.min(turns, 0)
    for name, seconds in zip(cases, least, strict=True):
        print(f"{name}: {seconds / least[0]:.3f} times a run of 512³ with neither")


def series():
    frame, grid = grains(128), (8, 5, 5)
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **place) as cluster,
        Client(cluster) as client,
    ):
        many, one = Path(folder, "many.zarr"), Path(folder, "one.zarr")
        zarr.create_array(many, data=np.stack([frame] * FRAMES), chunks=(1, *frame.shape))
        zarr.create_array(one, data=np.tile(frame, grid), chunks=frame.shape)

        def clock():
            return time.process_time() + sum(client.run(time.process_time).values())

        sc.correlate_many(many, time=slice(8), void=0)
        calls = (
            lambda: sc.correlate(one, void=0),
            lambda: sc.correlate_many(many, time="all", void=0),
        )
        whole, frames = np.min([[cpu_seconds(x, clock) for x in calls] for _ in range(2)], 0)
    print(f"{FRAMES} frames of 128³: {frames:.1f} s, {frames / whole:.2f} times one volume")


def errors():
    def spheres(seed):
        options = {"radius": 6, "eta": 1.047, "periodic": False, "seed": seed}
        return sc.models.overlapping_spheres((96,) * 3, **options).digitize() == 0

    def field(seed):
        return sc.models.gaussian_field((112,) * 3, length=4, seed=seed)[:96, :96, :96] > 0.3

    for medium in (spheres, field):
        results = [sc.correlate(medium(1000 + seed), r_max=24) for seed in range(SAMPLES)]
        show_honesty(medium.__name__, results)


def show_honesty(title, results):
    """Each result is compared with the next three."""
    pairs = [
        sc.compare(a, b) for n in (1, 2, 3) for a, b in zip(results, results[n:], strict=False)
    ]
    plain = [
        sc.Result._of(x._sums, dataclasses.replace(x._provenance, correlated_blocks=False))
        for x in itertools.islice(results, 50)
    ]
    for name in NAMES:
        scatter = np.std([getattr(x, name) for x in results], axis=0, ddof=1)
        now, before = (
            np.mean([x.stderr(name) for x in each], 0) / scatter for each in (results, plain)
        )
        called = np.mean([pair.p_value(name) < 0.05 for pair in pairs])
        print(
            f"{title}, {name}: errors are {np.nanmedian(now):.2f} of the scatter "
            f"({np.nanmin(now):.2f} to {np.nanmax(now):.2f} by lag; uncorrected "
            f"{np.nanmedian(before):.2f}), and {called:.1%} of {len(pairs)} pairs differ",
            flush=True,
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("maps", "series", "errors"):
        {"maps": maps, "series": series, "errors": errors}[part]()
