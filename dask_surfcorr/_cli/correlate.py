"""surfcorr correlate"""

from typing import TYPE_CHECKING, Any

import click

from dask_surfcorr._cli.permeability import permeability_fields, permeability_lines
from dask_surfcorr._cli.run_options import output_option, run_options
from dask_surfcorr._cli.saving import check_outputs, save_everywhere
from dask_surfcorr._cli.source_options import source_options

if TYPE_CHECKING:
    from dask_surfcorr._io import Volume
    from dask_surfcorr._results.result import Result

ROWS = 8


@click.command()
@source_options
@output_option
@run_options
def correlate(
    volume: "Volume", outputs: tuple[str, ...], as_json: bool, arguments: dict[str, Any]
) -> None:
    """Measure Fss, Fsv and S2 of a scan, and estimate its permeability."""
    import dask_surfcorr as sc
    from dask_surfcorr._results.files import WRITERS

    check_outputs(outputs, WRITERS, volume)
    result = sc.correlate(volume, **arguments)
    try:
        click.echo(_json(result) if as_json else _text(result))
        for warning in result.warnings:
            click.echo(f"Warning ({warning.code}): {warning}", err=True)
    finally:  # such as after a closed pipe
        save_everywhere(result, outputs)


def _json(result: "Result") -> str:
    from dask_surfcorr._results.formats.export import as_plain, to_json

    return to_json(as_plain(result) | permeability_fields(result))


def _text(result: "Result") -> str:
    from dask_surfcorr._results.views.text import key_figures

    source, *figures = key_figures(result).items()
    lines = [f"{name:18}{text}" for name, text in (source, *permeability_lines(result), *figures)]
    lines += ["", "".join(f"{name:>14}" for name in ("r", "Fss", "Fsv", "S2"))]
    last = len(result.r) - 1
    for index in sorted({round(last ** (row / (ROWS - 1))) for row in range(ROWS)}):
        values = (curve[index] for curve in (result.r, result.fss, result.fsv, result.s2))
        lines.append("".join(f"{value:14.5g}" for value in values))
    return "\n".join(lines)
