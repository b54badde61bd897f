"""surfcorr convert"""

from typing import TYPE_CHECKING, Any

import click

from dask_surfcorr._cli.run_options import connect
from dask_surfcorr._cli.source_options import source_options, storage_options

if TYPE_CHECKING:
    from dask_surfcorr._io import Volume


@click.command()
@source_options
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
    volume: "Volume", dest: str | None, output: str | None, scheduler: str | None, **options: Any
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
    with connect(scheduler) as client:
        options |= {"client": client, "storage_options": storage_options(), "progress": None}
        done = write_store(volume, target, **options)
    if done.missing:
        click.echo(
            f"Warning: the source lacks {len(done.missing)} of its chunks, such as "
            f"{min(done.missing).key}. They were written as its fill value.",
            err=True,
        )
    resumed = f", {done.kept} of them from an earlier run" if done.kept else ""
    click.echo(f"Wrote {done.name} (shards: {done.written + done.kept}{resumed}).")
