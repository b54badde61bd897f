"""What `line_step=4` does to the curves and to their errors."""

import numpy as np
from measuring import ETA, heading, row, spheres

import dask_surfcorr as sc

CURVES = ("fss", "fsv", "s2")


def against_every_line() -> None:
    heading("512³ spheres of radius 8, worst of 3 samples and of all lags: % from every line's")
    differences = []
    for seed in range(3):
        void = spheres(512, seed=seed)
        full, some = (sc.correlate(void, void=0, line_step=step) for step in (1, 4))
        differences.append([getattr(some, name) / getattr(full, name) - 1 for name in CURVES])
    for name, worst in zip(CURVES, np.nanmax(np.abs(differences), axis=(0, 2)), strict=True):
        row(name, 100 * worst, most=1)


def against_the_scatter(samples: int = 200) -> None:
    heading(f"{samples} samples of 160³, radius 8: the stated error over the true scatter")
    found: dict[int, list[sc.Result]] = {1: [], 4: []}
    for seed in range(samples):
        void = sc.models.overlapping_spheres((160,) * 3, radius=8, eta=ETA, seed=seed).digitize()
        for step, results in found.items():
            results.append(sc.correlate(void, void=0, r_max=32, line_step=step))
    for name in ("porosity", *CURVES):
        full, some = (np.std([getattr(r, name) for r in found[n]], axis=0, ddof=1) for n in (1, 4))
        stated = np.mean([result.stderr(name) for result in found[4]], axis=0)
        detail = f"the scatter is {np.nanmedian(some / full):.2f} times that of every line"
        row(name, np.nanmedian(stated / some), detail)


if __name__ == "__main__":
    against_every_line()
    against_the_scatter()
