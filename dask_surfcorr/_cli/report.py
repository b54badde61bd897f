"""surfcorr report"""

from pathlib import Path

import click

from dask_surfcorr.errors import InputError


@click.command()
@click.argument("result")
@click.option("-o", "--output", metavar="FILE.html", required=True, help="The page to write.")
def report(result: str, output: str) -> None:
    """Write a saved RESULT as one self-contained web page, with a methods paragraph."""
    from dask_surfcorr._io.atomic import check_writable, whole_file

    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, but the output is {output}. End it in .html.")
    check_writable(output)

    from dask_surfcorr._results.result import load_result
    from dask_surfcorr._results.views.report import report_html

    page = report_html(load_result(result))
    with whole_file(output) as temporary:
        temporary.write_text(page, encoding="utf-8")
    click.echo(f"Wrote {output}")
