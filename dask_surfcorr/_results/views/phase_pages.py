"""Several phases as a fragment of HTML, and as a report."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from dask_surfcorr import plot
from dask_surfcorr._results.views.html import image, table, text, warning_list
from dask_surfcorr._results.views.methods import CITATION, methods_paragraph
from dask_surfcorr._results.views.phase_text import phase_figures
from dask_surfcorr._results.views.report import captioned, page

_METHOD = (
    "The same was done with each of the other phases as the void. The area between two phases was "
    "found by extrapolating the rate of changes between them to zero length, and the triple lines "
    "from the squares of four voxels around which three phases follow each other."
)


def phases_html(phases: Any) -> str:
    curves = image(plot.phases, phases, "Areas, cross S2 and Fss of each pair of phases", "png")
    return f"<div>{table(phase_figures(phases))}{warning_list(phases)}{curves}</div>"


def phases_report(phases: Any) -> str:
    first = phases._results[0]
    legend = "Bars and bands are one standard error, and dotted lines the long-range limits."
    methods = text(f"{methods_paragraph(first, None)} {_METHOD}")
    sections = {
        "Summary": [table(phase_figures(phases)), warning_list(phases)],
        "Interfaces": [captioned(plot.phases, phases, "Each pair of phases", legend)],
        "Phases": _each_phase(phases),
        "Methods": [f'<p id="methods">{methods}</p><p>{CITATION}</p>'],
    }
    return page(first.source, sections)


def _each_phase(phases: Any) -> Iterator[str]:
    draw = partial(plot.curves, labels=phases.names)
    legend = "Each phase as the void, with the whole of its surface."
    yield captioned(draw, phases._results, "Fss, Fsv and S2", legend)
