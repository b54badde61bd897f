"""surfcorr convert, segment and reconstruct: the commands that write a volume"""

import io
import json
import warnings
from typing import Any

import click

import dask_surfcorr as sc
from dask_surfcorr._cli import flags
from dask_surfcorr._cli.results import load
from dask_surfcorr.errors import InputError


@click.command()
@flags.source
@click.argument("dest", required=False)
@click.option("-o", "--output", metavar="DEST", help="The destination, if not given after SOURCE.")
@click.option("--voxel-size", metavar="SIZE", help="Such as 5.3, 5.3um or '10.6 5.3 5.3'.")
@click.option("--unit", metavar="UNIT", help="The unit of the voxel size, such as um.")
@click.option(
    "--missing-chunks",
    type=click.Choice(["error", "fill"]),
    help="For chunks that a Zarr source lacks. By default only grey data makes them an error.",
)
@click.option("--overwrite", is_flag=True, help="Replace a Zarr store at DEST.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, not on threads.")
def convert(
    volume: "sc.Volume", dest: str | None, output: str | None, scheduler: str | None, **options: Any
) -> None:
    """Rewrite a scan as sharded, checksummed OME-Zarr.

    DEST is a folder, or an s3:// or gs:// URL. If a conversion is cut short, the same command
    resumes it.
    """
    target = dest or output
    if not target or (dest and output):
        raise click.UsageError("Give one destination, as in: surfcorr convert scan.tif scan.zarr")
    from dask_surfcorr._convert import convert as write_store

    for note in volume.notes:
        click.echo(f"Note: {note}", err=True)
    with flags.connect(scheduler) as client:
        options |= {"client": client, "storage_options": flags.storage_options(), "progress": None}
        done = write_store(volume, target, **options)
    if done.missing:
        click.echo(
            f"Warning: the source lacks {len(done.missing)} of its chunks, such as "
            f"{min(done.missing).key}. They were written as its fill value.",
            err=True,
        )
    resumed = f", {done.kept} of them from an earlier run" if done.kept else ""
    click.echo(f"Wrote {done.name} (shards: {done.written + done.kept}{resumed}).")


@click.command(cls=flags.RunCommand)
@flags.source
@click.argument("dest", required=False)
@click.option("-o", "--output", metavar="DEST", help="The destination, if not given after SOURCE.")
@click.option("--overwrite", is_flag=True, help="Replace a Zarr store at DEST.")
@flags.phases
@flags.run
def segment(volume: "sc.Volume", as_json: bool, arguments: dict[str, Any]) -> None:
    """Write the cut that a run measures as OME-Zarr: 0 void, 1 solid, 255 outside the sample."""
    if len(named := [arguments.pop(key) for key in ("dest", "output") if key in arguments]) != 1:
        raise click.UsageError("Give one destination, as in: surfcorr segment scan.tif cut.zarr")
    name = sc.segment(volume, *named, **arguments).name
    click.echo(json.dumps({"wrote": name}) if as_json else f"Wrote {name}")


@click.command()
@click.argument("path", metavar="RESULT")
@click.option("-o", "--output", metavar="DEST", required=True, help="A .zarr, .tif or .npy.")
@click.option("--shape", metavar="'Z Y X'", required=True, help="Two or three sides, in voxels.")
@click.option("--seed", default=0, help="Each gives another medium.")
@click.option("--fit", multiple=True, default=("s2", "fsv", "fss"), help="A curve to fit.")
@click.option("--steps", default=100, show_default=True, help="Moves of the interface.")
@click.option("--overwrite", is_flag=True, help="Replace what is at DEST.")
@flags.phase
def reconstruct(
    path: str, output: str, shape: str, phase: str | None, overwrite: bool, **options: Any
) -> None:
    """Make a periodic medium with the curves of a saved RESULT: 0 void, 1 solid.

    Only OME-Zarr keeps the voxel size.
    """
    import numpy as np
    import tifffile

    from dask_surfcorr._convert import convert as write_store
    from dask_surfcorr._io import writing

    result = load(path, phase)
    inputs, target = [writing.as_input(path), *result._inputs], writing.local_path(output)
    writing.require_apart(output, inputs)
    if target.suffix != ".zarr":
        writing.check_output(output, (".zarr", ".tif", ".tiff", ".npy"))
    if target.exists() and not overwrite:
        raise InputError(f"{output} exists. Give another name, or --overwrite.")
    sides: Any = [int(x) if x.isdecimal() else x for x in shape.replace(",", " ").split()]
    with warnings.catch_warnings(record=True) as caught:
        medium, misfit = sc.models.reconstruct(result, sides, return_misfit=True, **options)
    for warning in caught:
        click.echo(f"Warning: {warning.message}", err=True)
    if target.suffix == ".zarr":
        sizes = (min(result.voxel_size), *result.voxel_size)[-medium.ndim :]
        scale: Any = {} if result.unit == "voxel" else {"voxel_size": sizes, "unit": result.unit}
        write_store(sc.open_volume(medium), output, overwrite=overwrite, **scale)
    else:
        save: Any = np.save if target.suffix.lower() == ".npy" else tifffile.imwrite
        save(data := io.BytesIO(), medium)
        writing.write_output(output, data.getvalue(), inputs)
    click.echo(f"Wrote {output}. Misfit: {', '.join(f'{k} {x:.2%}' for k, x in misfit.items())}.")
