"""surfcorr plan"""

import dataclasses
import json
from typing import TYPE_CHECKING, Any

import click

from dask_surfcorr._cli.run_options import phase_options, run_options
from dask_surfcorr._cli.source_options import source_options

if TYPE_CHECKING:
    from dask_surfcorr._io import Volume


@click.command()
@source_options
@phase_options
@run_options
def plan(volume: "Volume", as_json: bool, arguments: dict[str, Any]) -> None:
    """Show what `correlate` or `phases` would take, without reading a voxel."""
    import dask_surfcorr as sc

    planned = sc.plan(volume, **arguments)
    click.echo(json.dumps(dataclasses.asdict(planned)) if as_json else planned)
