"""surfcorr correlate and phases"""

from typing import TYPE_CHECKING, Any

import click

from dask_surfcorr._cli.permeability import permeability_fields, permeability_lines
from dask_surfcorr._cli.results import check_outputs, save_everywhere
from dask_surfcorr._cli.run_options import RunCommand, output_option, phase_options, run_options
from dask_surfcorr._cli.source_options import source_options

if TYPE_CHECKING:
    from dask_surfcorr._api.result import Result
    from dask_surfcorr._io import Volume

ROWS = 8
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


@click.command(cls=RunCommand)
@source_options
@output_option
@run_options
def correlate(
    volume: "Volume", outputs: tuple[str, ...], as_json: bool, arguments: dict[str, Any]
) -> None:
    """Measure Fss, Fsv and S2 of a scan, and with --extras its permeability and more."""
    import dask_surfcorr as sc
    from dask_surfcorr._result.files import WRITERS

    check_outputs(outputs, WRITERS, volume)
    result = sc.correlate(volume, **arguments)
    try:
        click.echo(_json(result) if as_json else _text(result))
        for warning in result.warnings:
            click.echo(f"Warning ({warning.code}): {warning}", err=True)
    finally:  # such as after a closed pipe
        save_everywhere(result, outputs)


def _json(result: "Result") -> str:
    from dask_surfcorr._result.export import as_plain, to_json

    return to_json(as_plain(result) | permeability_fields(result))


def _text(result: "Result") -> str:
    from dask_surfcorr._result.text import key_figures

    leading = permeability_lines(result)
    source, *figures = (row for row in key_figures(result).items() if row not in leading)
    lines = [f"{name:18}{text}" for name, text in (source, *leading, *figures)]
    lines += ["", "".join(f"{name:>14}" for name in ("r", "Fss", "Fsv", "S2"))]
    last = len(result.r) - 1
    for index in sorted({round(last ** (row / (ROWS - 1))) for row in range(ROWS)}):
        values = (curve[index] for curve in (result.r, result.fss, result.fsv, result.s2))
        lines.append("".join(f"{value:14.5g}" for value in values))
    return "\n".join(lines)


@click.command(cls=RunCommand)
@source_options
@phase_options
@output_option
@run_options
def phases(
    volume: "Volume", outputs: tuple[str, ...], as_json: bool, arguments: dict[str, Any]
) -> None:
    """Measure up to 8 phases, and the area between each two."""
    import dask_surfcorr as sc
    from dask_surfcorr._features.phases.data import phase_summary
    from dask_surfcorr._features.phases.files import as_plain
    from dask_surfcorr._result.export import to_json
    from dask_surfcorr._result.files import WRITERS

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


phases.hidden_flags = _FOR_TWO_PHASES  # the Python call says why it refuses them
