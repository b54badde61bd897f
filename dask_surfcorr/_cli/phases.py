"""surfcorr phases"""

from typing import TYPE_CHECKING, Any

import click

from dask_surfcorr._cli.run_options import output_option, phase_options, run_options
from dask_surfcorr._cli.saving import check_outputs, save_everywhere
from dask_surfcorr._cli.source_options import source_options

if TYPE_CHECKING:
    from dask_surfcorr._io import Volume

_FOR_TWO_PHASES = (
    "void",
    "level",
    "porosity",
    "blur",
    "target_blur",
    "method",
    "max_weight",
    "map_store",
)


@click.command()
@source_options
@phase_options
@output_option
@run_options
def phases(
    volume: "Volume", outputs: tuple[str, ...], as_json: bool, arguments: dict[str, Any]
) -> None:
    """Measure up to 8 phases, and the area between each two."""
    import dask_surfcorr as sc
    from dask_surfcorr._results.files import WRITERS
    from dask_surfcorr._results.formats.export import to_json
    from dask_surfcorr._results.formats.phases import as_plain
    from dask_surfcorr._results.views.phase_text import phase_summary

    if "phases" not in arguments:
        raise sc.InputError("Name the phases, as in --phase pore=0 --phase binder=1 --phase nmc=2.")
    check_outputs(outputs, WRITERS, volume)
    found = sc.correlate_phases(volume, **arguments)
    try:
        click.echo(
            to_json(as_plain(found, found.warnings)) if as_json else phase_summary(found, ())
        )
        for warning in found.warnings:
            click.echo(f"Warning ({warning.code}): {warning}", err=True)
    finally:  # such as after a closed pipe
        save_everywhere(found, outputs)


for _parameter in phases.params:  # the Python call says why it refuses them
    if isinstance(_parameter, click.Option) and _parameter.name in _FOR_TWO_PHASES:
        _parameter.hidden = True
