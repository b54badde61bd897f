"""The permeability's constants and ranges, from published Stokes flow.

Usage: permeability.py DATA, a folder with segmented/berea.zip, published/berea_stokes.csv and
published/cubic_array_drag.csv.
"""

import csv
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measuring import heading, row

import dask_surfcorr as sc
from dask_surfcorr.derived._permeability import FROM_SURFACE, FROM_THROATS

CUBE, CELLS, DENSEST_LEFT_OUT = 128, (32, 48, 64, 97), 0.064
Cases = Iterator[tuple[sc.Result, Any]]


def table(file: Path) -> list[dict[str, float]]:
    rows = csv.DictReader(file.read_text().splitlines())
    return [{name: float(text) for name, text in each.items()} for each in rows]


def berea(data: Path, extras: list[str]) -> Cases:
    scan = np.asarray(sc.open_volume(data / "segmented/berea.zip")[:, :, :])
    for cube in table(data / "published/berea_stokes.csv"):
        region = [slice(int(cube[f"start{a}"]), int(cube[f"start{a}"]) + CUBE) for a in range(3)]
        result = sc.correlate(scan, void=0, region=region, r_max=4, extras=extras)
        yield result, [cube[f"K{axis}_voxel2"] for axis in "ZYX"]


def cubic_arrays(data: Path, extras: list[str], dense: bool) -> Cases:
    for array in table(data / "published/cubic_array_drag.csv"):
        for side in CELLS * ((array["solid_fraction"] > DENSEST_LEFT_OUT) == dense):
            radius = side * (3 * array["solid_fraction"] / 4 / math.pi) ** (1 / 3)
            void = ((np.indices((side,) * 3) - (side - 1) / 2) ** 2).sum(0) > radius**2
            result = sc.correlate(void, boundary="periodic", r_max=4, extras=extras)
            yield result, array["k_over_a2"] * radius**2


def ratios(cases: Cases, method: str) -> Any:
    """The Stokes values over the estimates."""
    return np.ravel(
        [stokes / sc.derived.permeability(result, method=method).along for result, stokes in cases]
    )


def factor(values: Any) -> float:
    return float(max(values.max(), 1 / values.min()))


def main(data: Path) -> None:
    for formula, extras in ((FROM_THROATS, ["critical_radius"]), (FROM_SURFACE, [])):
        rock = ratios(berea(data, extras), formula.name)
        dense, dilute = (
            ratios(cubic_arrays(data, extras, dense), formula.name) for dense in (True, False)
        )
        heading(f"From the {formula.name}, with the constant {formula.constant}")
        row("the constant that fits Berea", formula.constant * np.exp(np.log(rock).mean()))
        met = np.mean(abs(np.log(rock)) <= np.log(1.6))
        row(f"share of its {len(rock)} values within 1.6", met, least=0.9 * bool(extras))
        row("worst factor on Berea", factor(rock), most=formula.spread)
        most = 1.6 if extras else formula.spread
        row("worst factor on cubic arrays, solid from 0.125 up", factor(dense), most=most)
        row("worst factor on more dilute arrays", factor(dilute))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
