"""surfcorr report"""

import click

from dask_surfcorr._cli.loading import load, load_series, phase_option


@click.command()
@click.argument("result")
@click.option("-o", "--output", metavar="FILE.html", required=True, help="The page to write.")
@phase_option
def report(result: str, output: str, phase: str | None) -> None:
    """Write a saved RESULT as one self-contained web page, with a methods paragraph."""
    from dask_surfcorr._io.writing import as_input, check_output, write_output

    check_output(output, (".html", ".htm"), [as_input(result)])

    from dask_surfcorr._results.phases import Phases
    from dask_surfcorr._results.views.phase_pages import phases_report
    from dask_surfcorr._results.views.report import report_html
    from dask_surfcorr._study.views import series_report

    if phase is None and (loaded := load_series(result)):
        page = series_report(loaded)
    else:
        loaded = load(result, phase, several=True)
        page = phases_report(loaded) if isinstance(loaded, Phases) else report_html(loaded)
    write_output(output, page, loaded._inputs)
    click.echo(f"Wrote {output}")
