"""A result as one self-contained HTML page."""

import json
import pkgutil
from collections.abc import Iterator, Sequence
from functools import partial

from dask_surfcorr._core.curves import CURVES
from dask_surfcorr._core.feature import features
from dask_surfcorr._core.units import unit_label
from dask_surfcorr._plot.curves import curves, extra_panels, extras
from dask_surfcorr._plot.derived import local_variances, spectral_densities
from dask_surfcorr._plot.interface import measured_cut
from dask_surfcorr._result.html import captioned, figures_table, page, table, text, warning_list
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.methods import CITATION, methods_paragraph
from dask_surfcorr._result.text import with_errors
from dask_surfcorr._sample.preview import Picture


def report_html(result: Measurement) -> str:
    """The page needs no script, and no other file."""
    sections: dict[str, list[str]] = {
        "Summary": [],
        "Outline and interface": cut_section([result]),
        "Correlation functions": [*_curves(result)],
    }
    for feature in (each for each in features() if each.report):
        for title, parts in pkgutil.resolve_name(feature.report)(result).items():
            sections.setdefault(title, []).extend(parts)
    sections["Summary"] += [figures_table(result), warning_list(result)]
    methods = methods_html(result, *sections.pop("Methods", ()))
    options = {name: json.dumps(value, default=dict) for name, value in result.options.items()}
    sections |= {
        "Extras": [*_extras(result)],
        "Fluctuations": [*_fluctuations(result)],
        "Methods": [methods],
        "Record": [_details("Options", table(options)), _details("Curves", _numbers(result))],
    }
    return page(result.source, sections)


def methods_html(result: Measurement, *sentences: str) -> str:
    paragraph = text(" ".join([methods_paragraph(result), *sentences]))
    return f'<p id="methods">{paragraph}</p><p>{CITATION}</p>'


def cut_section(results: Sequence[Measurement]) -> list[str]:
    """Of one result, or of each phase's."""
    legend = "The middle slices as they were measured; larger ones show every n-th voxel."
    is_kept = any(name.startswith(Picture.name) for name in results[0]._sums.totals)
    return [captioned(measured_cut, results, "The cut", legend)] if is_kept else []


def _curves(result: Measurement) -> Iterator[str]:
    legend = "Bands are one standard error, and dotted lines the long-range limits."
    legend += " Paler bands add the systematic error." * result._jackknife.knows_systematic
    yield captioned(curves, result, "Fss, Fsv and S2", legend)
    if result.voxel_size:
        draw = partial(curves, by_axis=True, normalized=True)
        legend = "Each over its long-range limit. The curves of an isotropic medium coincide."
        yield captioned(draw, result, "Along each axis", legend)


def _fluctuations(result: Measurement) -> Iterator[str]:
    legend = "Of the void fraction (V) and of the relative surface area (S) in a round window."
    yield captioned(local_variances, result, "Local variances", legend)
    legend = "The Fourier transforms of S2, Fss and Fsv, each less its limit."
    yield captioned(spectral_densities, result, "Spectral densities", legend)


def _extras(result: Measurement) -> Iterator[str]:
    if which := extra_panels(result):
        draw = partial(extras, which=which)
        yield captioned(draw, result, "Extras", "All that was asked for with extras.")


def _details(title: str, body: str) -> str:
    return f"<details><summary>{title}</summary>{body}</details>"


def _numbers(result: Measurement) -> str:
    powers = {"r": 1, "Fss": -2, "Fsv": -1}
    titles = [*(f"{name} ({unit_label(result.unit, n)})" for name, n in powers.items()), "S2"]
    columns = [
        map(with_errors, getattr(result, name), result.stderr(name), result.systematic(name))
        for name in CURVES
    ]
    rows = zip((f"{r:.6g}" for r in result.r), *columns, strict=True)
    head = "".join(f"<th>{text(title)}</th>" for title in titles)
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
    return f'<table class="numbers"><tr>{head}</tr>{body}</table>'
