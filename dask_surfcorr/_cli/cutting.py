"""surfcorr preview and segment"""

import json
from typing import TYPE_CHECKING, Any

import click

from dask_surfcorr._cli.results import check_outputs
from dask_surfcorr._cli.run_options import RunCommand, phase_options, run_options
from dask_surfcorr._cli.source_options import source_options

if TYPE_CHECKING:
    from dask_surfcorr._io import Volume


@click.command(cls=RunCommand)
@source_options
@click.option("-o", "--output", metavar="FILE", required=True, help="A .png, .svg or .pdf file.")
@click.option("--axis", type=int, help="Draw one slice, across this axis.")
@click.option("--index", type=int, help="Which one.  [default: the middle]")
@phase_options
@run_options
def preview(volume: "Volume", as_json: bool, arguments: dict[str, Any]) -> None:
    """Draw three slices and their histogram, as `correlate` or `phases` will cut them."""
    from dask_surfcorr._io.writing import write_output
    from dask_surfcorr._plot.canvas import offscreen, render
    from dask_surfcorr._plot.interface import interface

    check_outputs([output := arguments.pop("output")], (".png", ".svg", ".pdf"), volume)
    with offscreen():
        data = render(interface(volume, **arguments), output.rpartition(".")[2].lower(), 200)
    write_output(output, data, volume.as_inputs())
    click.echo(json.dumps({"wrote": output}) if as_json else f"Wrote {output}")


@click.command(cls=RunCommand)
@source_options
@click.argument("dest", required=False)
@click.option("-o", "--output", metavar="DEST", help="The destination, if not given after SOURCE.")
@click.option("--overwrite", is_flag=True, help="Replace a Zarr store at DEST.")
@phase_options
@run_options
def segment(volume: "Volume", as_json: bool, arguments: dict[str, Any]) -> None:
    """Write the cut that a run measures as OME-Zarr: 0 void, 1 solid, 255 outside the sample."""
    import dask_surfcorr as sc

    if len(named := [arguments.pop(key) for key in ("dest", "output") if key in arguments]) != 1:
        raise click.UsageError("Give one destination, as in: surfcorr segment scan.tif cut.zarr")
    name = sc.segment(volume, *named, **arguments).name
    click.echo(json.dumps({"wrote": name}) if as_json else f"Wrote {name}")
