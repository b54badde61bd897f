"""surfcorr report"""

from pathlib import Path

import click

from dask_surfcorr._cli.loading import load, load_series, phase_option
from dask_surfcorr.errors import InputError


@click.command()
@click.argument("result")
@click.option("-o", "--output", metavar="FILE.html", required=True, help="The page to write.")
@phase_option
def report(result: str, output: str, phase: str | None) -> None:
    """Write a saved RESULT as one self-contained web page, with a methods paragraph."""
    from dask_surfcorr._io.atomic import check_writable, whole_file

    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, but the output is {output}. End it in .html.")
    check_writable(output)

    from dask_surfcorr._results.phases import Phases
    from dask_surfcorr._results.views.phase_pages import phases_report
    from dask_surfcorr._results.views.report import report_html
    from dask_surfcorr._study.views import series_report

    if phase is None and (series := load_series(result)):
        page = series_report(series)
    else:
        loaded = load(result, phase, several=True)
        page = phases_report(loaded) if isinstance(loaded, Phases) else report_html(loaded)
    with whole_file(output) as temporary:
        temporary.write_text(page, encoding="utf-8")
    click.echo(f"Wrote {output}")
