"""surfcorr plot"""

from pathlib import Path
from typing import Any

import click

from dask_surfcorr._cli.loading import load, phase_option
from dask_surfcorr.errors import InputError

_FORMATS = ("png", "svg", "pdf")
# Each kind is a function of `dask_surfcorr.plot`, and takes these of the options.
_KINDS = {
    "curves": ("which", "labels", "normalized", "by_axis"),
    "permeability": ("labels",),
    "convergence": ("labels", "r_cut"),
    "local-variances": ("labels", "scaled"),
    "spectral-densities": ("which", "labels", "r_cut"),
    "blocks": ("which",),
    "phases": ("which",),
    "planes": ("which", "axis"),
    "pole-figure": ("axis",),
    "sweep": ("which",),
    "quality": ("which",),
    "extrapolation": ("labels",),
}
_OF_ONE = ("blocks", "phases", "planes", "pole-figure", "quality")


@click.command()
@click.argument("results", metavar="RESULT...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE", required=True, help="A .png, .svg or .pdf file.")
@click.option("--kind", type=click.Choice(list(_KINDS)), default="curves", show_default=True)
@click.option("--which", metavar="PANEL", multiple=True, help="Such as fss. May be repeated.")
@click.option("--label", "labels", multiple=True, help="For the legend; one for each result.")
@click.option("--normalized", is_flag=True, help="Divide the curves by their long-range limits.")
@click.option("--by-axis", is_flag=True, help="Draw the curves of each axis.")
@click.option("--axis", type=int, help="Look along this axis. [default: 0]")
@click.option("--scaled", is_flag=True, help="Multiply the variances by R to the dimension.")
@click.option("--r-cut", type=float, help="Where integrals stop, in the first result's unit.")
@phase_option
@click.option("--dpi", type=click.IntRange(30, 1200), default=300, show_default=True)
def plot(
    results: tuple[str, ...], output: str, kind: str, dpi: int, phase: str | None, **flags: Any
) -> None:
    """Draw one or more saved results in a figure."""
    from dask_surfcorr._io.atomic import check_writable, whole_file

    file_format = Path(output).suffix.lower().lstrip(".")
    if file_format not in _FORMATS:
        raise InputError(
            f"The name {output} does not say the format. End it in .png, .svg or .pdf."
        )
    options = {name: value for name, value in flags.items() if value or isinstance(value, float)}
    for name in options.keys() - set(_KINDS[kind]):
        flag = "label" if name == "labels" else name.replace("_", "-")
        raise InputError(f"--{flag} does not apply to --kind {kind}. Leave it out.")
    if kind in _OF_ONE and len(results) > 1:
        raise InputError(f"--kind {kind} draws one sample. Give one result.")
    check_writable(output)

    from dask_surfcorr import plot as figures
    from dask_surfcorr._results.phases import Phases
    from dask_surfcorr.plot._canvas import offscreen, render

    whole = kind in ("curves", "phases") and len(results) == 1 and options.keys() <= {"which"}
    loaded = [load(path, phase, several=whole) for path in results]
    kind = "phases" if isinstance(loaded[0], Phases) else kind
    draw = getattr(figures, kind.replace("-", "_"))
    with offscreen():
        data = render(draw(loaded[0] if kind in _OF_ONE else loaded, **options), file_format, dpi)
    with whole_file(output) as temporary:
        temporary.write_bytes(data)
    click.echo(f"Wrote {output}")
