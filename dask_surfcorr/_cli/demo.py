"""surfcorr demo"""

from pathlib import Path
from typing import Any

import click

import dask_surfcorr as sc
from dask_surfcorr.errors import InputError

SIDE, RADIUS, ETA, R_MAX = 256, 9.0, 1.047, 32
BLUR, NOISE, CUPPING, CORE = 1.0, 0.04, 0.2, 0.46  # the last is its radius, over the side
MARK = ".surfcorr-demo"  # in a store that the demo may replace


@click.command()
@click.option(
    "-o",
    "--output",
    "folder",
    default="surfcorr-demo",
    show_default=True,
    metavar="FOLDER",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where the volume, the result and the plot go.",
)
def demo(folder: Path) -> None:
    """Measure a simulated raw scan of a core, and compare with the true values."""
    from dask_surfcorr._curves.kernels.aside import compile_aside

    compile_aside()  # while the volume is made

    import zarr

    from dask_surfcorr._io.writing import check_output, unwritable, whole_file

    store, saved, picture = (folder / f"demo-spheres.{end}" for end in ("zarr", "nc", "png"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from error
    for path in (saved, picture):
        check_output(path, [path.suffix])
    if store.exists() and not (store / MARK).exists():
        raise InputError(f"{store} exists, and the demo did not write it. Give another folder.")

    click.echo(
        f"Writing a raw {SIDE}³ scan of a core, with air, cupping, blur and noise, to {store}."
    )
    zarr.create_array(store, data=_raw_core(), chunks=(128,) * 3, overwrite=True)
    (store / MARK).touch()

    click.echo("Measuring. The first run also compiles the kernels.\n")
    result = sc.correlate(store, void="below", r_max=R_MAX)
    exact = sc.analytic.overlapping_spheres(result.r, radius=RADIUS, eta=ETA)
    rows = [
        (name, getattr(result, name), result.stderr(name), getattr(exact, name))
        for name in ("porosity", "specific_surface")
    ]
    rows += [
        (f"{name}({r})", getattr(result, name)[r], result.stderr(name)[r], getattr(exact, name)[r])
        for name in ("fss", "fsv", "s2")
        for r in (6, 12, 24)
    ]
    click.echo(f"{result}\n")
    click.echo(f"{'':18}{'measured':>10}{'stderr':>10}{'true':>10}{'difference':>12}")
    for name, value, stderr, true in rows:
        click.echo(f"{name:18}{value:10.5f}{stderr:10.5f}{true:10.5f}{value / true - 1:+12.2%}")

    result.save(saved)
    with whole_file(picture) as temporary:
        sc.plot.curves(result, exact).savefig(temporary, format="png", dpi=150)
    click.echo(f"\nWrote {saved} and {picture}.")


def _raw_core() -> Any:
    """Overlapping spheres, cut to a cylinder. The solid is brighter towards the rim."""
    import numpy as np

    count = round(ETA * SIDE**3 / (4 / 3 * np.pi * RADIUS**3))
    spheres = sc.models.overlapping_spheres((SIDE,) * 3, radius=RADIUS, count=count)
    off_axis = np.hypot(*(np.indices((SIDE, SIDE)) - SIDE / 2))
    in_core = (1 - np.tanh((off_axis - CORE * SIDE) / BLUR)) / 2
    gain = in_core * (1 + CUPPING * (off_axis / (CORE * SIDE)) ** 2)
    grey = sc.models.scan(spheres, blur=BLUR) * gain.astype(np.float32)
    grey += NOISE * np.random.default_rng(0).standard_normal(grey.shape, np.float32)
    return (10_000 + 20_000 * grey).astype(np.uint16)
