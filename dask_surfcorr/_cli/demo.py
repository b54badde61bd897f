"""surfcorr demo"""

from pathlib import Path

import click

SIDE, RADIUS, ETA, R_MAX = 384, 8.0, 1.047, 32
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
    """Measure generated spheres, and compare with the exact curves."""
    from dask_surfcorr._curves.kernels.aside import compile_aside

    compile_aside()  # while the volume is made

    import math

    import zarr

    import dask_surfcorr as sc
    from dask_surfcorr._io.writing import check_output, unwritable, whole_file

    store, saved, picture = (folder / f"demo-spheres.{end}" for end in ("zarr", "nc", "png"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from error
    for path in (saved, picture):
        check_output(path, [path.suffix])
    if store.exists() and not (store / MARK).exists():
        raise sc.InputError(f"{store} exists, and the demo did not write it. Give another folder.")

    click.echo(f"Writing {SIDE}³ voxels of overlapping spheres of radius {RADIUS:g} to {store}.")
    count = round(ETA * SIDE**3 / (4 / 3 * math.pi * RADIUS**3))
    voxels = sc.models.overlapping_spheres((SIDE,) * 3, radius=RADIUS, count=count).digitize()
    zarr.create_array(store, data=voxels, chunks=(128,) * 3, overwrite=True)
    (store / MARK).touch()

    click.echo("Measuring. The first run also compiles the kernels.\n")
    result = sc.correlate(store, void=0, r_max=R_MAX, boundary="periodic")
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
    click.echo(f"{'':18}{'measured':>10}{'stderr':>10}{'exact':>10}{'difference':>12}")
    for name, value, stderr, true in rows:
        click.echo(f"{name:18}{value:10.5f}{stderr:10.5f}{true:10.5f}{value / true - 1:+12.2%}")

    result.save(saved)
    with whole_file(picture) as temporary:
        sc.plot.curves(result, exact).savefig(temporary, format="png", dpi=150)
    click.echo(f"\nWrote {saved} and {picture}.")
