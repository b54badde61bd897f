"""surfcorr preview, plot and report"""

import inspect
import json
from typing import Any

import click

import dask_surfcorr as sc
from dask_surfcorr._cli import flags
from dask_surfcorr._cli.results import check_outputs, load, load_series
from dask_surfcorr.errors import InputError

_FORMATS = (".png", ".svg", ".pdf")
_output = click.option(
    "-o", "--output", metavar="FILE", required=True, help="A .png, .svg or .pdf file."
)
# Each is a function of `dask_surfcorr.plot`, whose signature tells which flags it takes.
_KINDS = ["curves", "permeability", "pore-sizes", "flux", "convergence", "local-variances"]
_KINDS += ["spectral-densities", "blocks", "phases", "planes", "pole-figure", "sweep", "trend"]
_KINDS += ["profile", "maps", "representative-volume", "extras", "quality", "extrapolation"]


@click.command(cls=flags.RunCommand)
@flags.source
@_output
@click.option("--axis", type=int, help="Draw one slice, across this axis.")
@click.option("--index", type=int, help="Which one.  [default: the middle]")
@flags.phases
@flags.run
def preview(volume: "sc.Volume", as_json: bool, arguments: dict[str, Any]) -> None:
    """Draw three slices and their histogram, as `correlate` or `phases` will cut them."""
    from dask_surfcorr._io.writing import write_output
    from dask_surfcorr._plot.canvas import offscreen, render
    from dask_surfcorr._plot.interface import interface

    check_outputs([output := arguments.pop("output")], _FORMATS, volume)
    with offscreen():
        data = render(interface(volume, **arguments), output.rpartition(".")[2].lower(), 200)
    write_output(output, data, volume.as_inputs())
    click.echo(json.dumps({"wrote": output}) if as_json else f"Wrote {output}")


@click.command()
@click.argument("results", metavar="RESULT...", nargs=-1, required=True)
@_output
@click.option("--kind", type=click.Choice(_KINDS), default="curves", show_default=True)
@click.option("--which", metavar="PANEL", multiple=True, help="Such as fss. May be repeated.")
@click.option("--label", "labels", multiple=True, help="For the legend; one for each result.")
@click.option("--normalized", is_flag=True, help="Divide the curves by their long-range limits.")
@click.option("--by-axis", is_flag=True, help="Draw the curves of each axis.")
@click.option(
    "--scale-by", metavar="s|'L ...'", help="Scale r by s, or by a length for each result."
)
@click.option("--axis", type=int, help="Look along this axis. [default: 0]")
@click.option("--scaled", is_flag=True, help="Multiply the variances by R to the dimension.")
@click.option("--r-cut", type=float, help="Where integrals stop, in the first result's unit.")
@click.option("--log", is_flag=True, help="Logarithmic axes.")
@click.option("--step", metavar="SLICES", help="Of a profile: a number, or a length.")
@click.option("--index", type=int, help="Which layer of a map.  [default: the middle one]")
@click.option("--tolerance", type=float, help="For the representative volume.  [default: 0.05]")
@click.option("--width", metavar="MM", help="For a journal: single, double, or millimetres.")
@flags.phase
@click.option("--dpi", type=click.IntRange(30, 1200), default=300, show_default=True)
def plot(
    results: tuple[str, ...],
    output: str,
    kind: str,
    dpi: int,
    phase: str | None,
    width: str | None,
    **given: Any,
) -> None:
    """Draw one or more saved results in a figure."""
    from dask_surfcorr._io.writing import as_input, check_output, write_output
    from dask_surfcorr._plot.canvas import offscreen, render

    file_format = check_output(output, _FORMATS, [*map(as_input, results)]).lstrip(".")
    options = {name: value for name, value in given.items() if value or type(value) in (int, float)}
    parameters = inspect.signature(_drawer(kind)).parameters
    of_one = "results" not in parameters or kind == "trend"  # a series is one file
    for name in options.keys() - parameters.keys():
        flag = "label" if name == "labels" else name.replace("_", "-")
        raise InputError(f"--{flag} does not apply to --kind {kind}. Leave it out.")
    if options.get("scale_by", "s") != "s":
        options["scale_by"] = options["scale_by"].split()
    if of_one and len(results) > 1:
        raise InputError(f"--kind {kind} draws one sample. Give one result.")
    whole = kind in ("curves", "phases") and len(results) == 1 and options.keys() <= {"which"}
    several = whole or (kind == "profile" and len(results) == 1)
    loaded = [load_series(path, phase) or load(path, phase, several) for path in results]
    kind = "phases" if whole and isinstance(loaded[0], sc.Phases) else kind
    if (is_series := any(isinstance(each, sc.Series) for each in loaded)) and len(loaded) > 1:
        raise InputError("A series is drawn alone. Give only its file, or name results as FILE:0.")
    with offscreen():
        figure = _drawer(kind)(loaded[0] if of_one or several or is_series else loaded, **options)
        if width:
            sc.plot.for_journal(
                figure, float(width) if width.replace(".", "", 1).isdecimal() else width
            )
        data = render(figure, file_format, dpi)
    write_output(output, data, [place for each in loaded for place in each._inputs])
    click.echo(f"Wrote {output}")


def _drawer(kind: str) -> Any:
    return getattr(sc.plot, kind.replace("-", "_"))


@click.command()
@click.argument("result")
@click.option("-o", "--output", metavar="FILE.html", required=True, help="The page to write.")
@flags.phase
def report(result: str, output: str, phase: str | None) -> None:
    """Write a saved RESULT as one self-contained web page, with a methods paragraph."""
    from dask_surfcorr._io.writing import as_input, check_output, write_output

    check_output(output, (".html", ".htm"), [as_input(result)])

    from dask_surfcorr._features.phases.plots import phases_report
    from dask_surfcorr._result.report import report_html
    from dask_surfcorr._study.views import series_report

    loaded = load_series(result, phase) or load(result, phase, several=True)
    page = {sc.Result: report_html, sc.Phases: phases_report, sc.Series: series_report}
    write_output(output, page[type(loaded)](loaded), loaded._inputs)
    click.echo(f"Wrote {output}")
