"""Accuracy through a scanner, and what the correction costs.

Run: python benchmarks/scanner.py [media | harder | errors | real FOLDER | cost]. With no argument
it runs all but `real`, which needs the folder of the Bentheimer, fibre and soil scans.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scanned_media as media
import zarr
from measuring import ETA, best, heading, row
from scanned_media import ZOOM

import dask_surfcorr as sc
from dask_surfcorr._features.scanner.tasks import assess
from dask_surfcorr._sample.opening import open_sample

GREY: dict[str, Any] = {"level": "otsu", "void": "below", "progress": False}
SPHERES = media.overlapping(12, ETA)
MEDIA = [
    SPHERES,
    media.overlapping(7, ETA),
    media.overlapping(10, 0.3),
    media.level_cut(4, -0.5),
    media.level_cut(6, 0),
    media.grains("Overlapping cubes, side 18", (9, 9, 9), 1.0, round_=False),
    media.grains("Overlapping rods, radius 5", (25, 5, 5), 0.3, round_=True),
    media.packed(10, 0.5),
    media.level_cut(8, -0.4, ripples=0.25),
]


def measured(image: Any, medium: media.Medium, **options: Any) -> sc.Result:
    return sc.correlate(image, **GREY, blur="auto", r_max=4 * medium.feature, **options)


def by_medium() -> None:
    print("| Medium | Uncorrected | Corrected | `systematic` of s |\n|---|---|---|---|")
    for medium in MEDIA:
        solid = medium.make(192, 1)
        image = sc.models.scan(solid, voxel_size=ZOOM, blur=1.0, noise=0.05, grain=0.7)
        result = measured(image, medium, boundary="periodic")
        cells = [
            "{:+.1f} / {:.1f} / {:.1f}".format(*media.errors(r, solid, medium, boundary="periodic"))
            for r in (result.uncorrected, result)
        ]
        doubt = 100 * result.systematic("specific_surface") / result.specific_surface
        print(f"| {medium.name} | {' | '.join(cells)} | {doubt:.1f} |", flush=True)


def harder() -> None:
    heading("Other scanners, on overlapping spheres of radius 12: errors in per cent")
    solid = SPHERES.make(192, 1)

    def judge(name: str, image: Any, solid: media.Solid, **options: Any) -> None:
        result = measured(image, SPHERES, **options)
        before, after = (
            media.errors(r, solid, SPHERES, **options) for r in (result.uncorrected, result)
        )
        for part, old, new, limit in zip(
            ("s", "Fss", "Fsv"), before, after, (3, 6, 3), strict=True
        ):
            row(f"{name}: {part}", abs(new), f"{new:+.1f}; uncorrected {old:+.1f}", most=limit)

    slab = solid[: 96 * ZOOM]
    for blur, photons in ((0.7, 20_000), (0.4, 6_000)):
        image = media.tomograph(slab, blur, photons)
        quality = sc.scan_quality(image, mask="cylinder")
        name = f"Back-projection, blur {quality.blur:.2f}, noise {quality.noise:.2f}"
        judge(name, image, slab, mask="cylinder")
    bells = {
        "An exponential blur, σ = 1": lambda x: np.exp(-abs(x) * 2**0.5),
        "A core of 0.7, a quarter in a halo of 2": lambda x: (
            0.75 / 0.7 * np.exp(-(x**2) / 0.98) + 0.25 / 2 * np.exp(-(x**2) / 8)
        ),
        "A box of 3 voxels": lambda x: 1.0 * (abs(x) < 1.5),
    }
    for name, bell in bells.items():
        judge(name, media.through_bell(solid, bell, 0.05), solid, boundary="periodic")
    for name, settings in {
        "A blur of 1.5 × 0.8 × 0.8": {"blur": (1.5, 0.8, 0.8), "noise": 0.05},
        "Fringes of 2": {"blur": 1.0, "noise": 0.05, "fringe": 2.0},
        "White noise of 0.25": {"blur": 0.8, "noise": 0.25},
    }.items():
        judge(name, sc.models.scan(solid, voxel_size=ZOOM, **settings), solid, boundary="periodic")


def stated_errors() -> None:
    heading("The stated errors of s, over scans of 128³ with random settings")
    random, rows, refused = np.random.default_rng(0), [], 0
    for seed in range(4):
        for medium in MEDIA:
            solid = medium.make(128, 10 + seed)
            image = sc.models.scan(
                solid,
                voxel_size=ZOOM,
                blur=random.uniform(0.5, 1.3),
                noise=random.uniform(0, 0.1),
                grain=random.uniform(0, 0.8),
                fringe=random.choice([0, 0, 0, 1.5]),
                seed=seed,
            )
            try:
                result = sc.correlate(image, **GREY, blur="auto", r_max=8, boundary="periodic")
            except sc.InputError:
                refused += 1
                continue
            truth = (
                ZOOM
                * sc.correlate(solid, void=False, r_max=2, boundary="periodic").specific_surface
            )
            doubts = result.stderr("specific_surface"), result.systematic("specific_surface")
            rows.append(np.array([abs(result.specific_surface - truth), *doubts]) / truth)
    error, stderr, systematic = 100 * np.transpose(rows)
    detail = f"of {len(rows)}, and {refused} refused"
    covered = error <= 2 * np.hypot(stderr, systematic)
    row("Share within twice the combined error", covered.mean(), detail, least=0.9)
    row("Share within twice `systematic` alone", np.mean(error <= 2 * systematic))
    row("Median `systematic`, per cent", np.median(systematic), most=3)
    row("Median error, per cent", np.median(error), f"the largest is {error.max():.1f}")


def real(folder: str) -> None:
    heading("Bentheimer sandstone at 2 and at 6 µm")
    for target in ("6um", 0):
        pair = [
            sc.correlate(
                Path(folder) / f"bentheimer_grey_{size}um.tif",
                **GREY,
                voxel_size=f"{size}um",
                blur="auto",
                target_blur=target,
            )
            for size in (2, 6)
        ]
        s = np.array([result.specific_surface for result in pair])
        if target:
            plain = [result.uncorrected.specific_surface for result in pair]
            row("Uncorrected, s differs by, per cent", 100 * np.ptp(plain) / np.mean(plain))
            row(f"At a blur of {target}, per cent", 100 * np.ptp(s) / s.mean(), f"{s}", most=5)
        else:
            doubts = [f("specific_surface") for r in pair for f in (r.stderr, r.systematic)]
            row("At no blur, per cent", 100 * np.ptp(s) / s.mean(), f"{s}")
            row("At no blur, in combined errors", np.ptp(s) / np.linalg.norm(doubts), most=2)
    for name in ("100_fiberform.tif", "soil_bean_bucket_100"):
        try:
            print(name, sc.correlate(Path(folder) / name, **GREY, blur="auto"))
        except sc.InputError as refusal:
            print(f"{name} is refused: {refusal}")


def cost() -> None:
    heading("CPU time on 1024³ of uint16 from Zarr")
    model = sc.models.overlapping_spheres((256,) * 3, radius=12, eta=ETA)
    tile = sc.models.scan(model, noise=0.05, grain=0.7, levels=(20_000, 36_000)).astype("u2")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scan.zarr"
        store = zarr.create_array(path, shape=(1024,) * 3, dtype="u2", chunks=(128,) * 3)
        for corner in np.ndindex(4, 4, 4):
            store[tuple(slice(256 * i, 256 * (i + 1)) for i in corner)] = tile
        sample = open_sample(path, sc.correlate.__kwdefaults__ | GREY)
        plain, corrected, looking = best(
            lambda: sc.correlate(path, **GREY),
            lambda: sc.correlate(path, **GREY, blur="auto"),
            lambda: assess((sample, None), [28_000]),
            rounds=2,
        )
    row('blur="auto" over the plain run', corrected.cpu / plain.cpu, f"{plain.cpu:.1f} s", most=4)
    row("Share of the plain run that looks at the quality", looking.cpu / plain.cpu, most=0.05)


PARTS = {"media": by_medium, "harder": harder, "errors": stated_errors, "real": real, "cost": cost}

if __name__ == "__main__":
    for part in sys.argv[1:2] or [name for name in PARTS if name != "real"]:
        PARTS[part](*sys.argv[2:])
