"""A result as one self-contained HTML page."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dask_surfcorr import derived, plot
from dask_surfcorr._core.curves import CURVES
from dask_surfcorr._core.units import unit_label
from dask_surfcorr._results.measurement import Measurement
from dask_surfcorr._results.views.directions import direction_rows, fabric_rows
from dask_surfcorr._results.views.html import (
    figures_table,
    image,
    notice,
    table,
    text,
    warning_list,
)
from dask_surfcorr._results.views.methods import CITATION, methods_paragraph
from dask_surfcorr._results.views.pores import estimate_rows, looseness
from dask_surfcorr._results.views.text import stated, with_errors
from dask_surfcorr.errors import InputError
from dask_surfcorr.plot._blocks import has_blocks

_MOST_LAYERS = 400
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
:root { color-scheme: light dark }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 58em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.6em }
h2 { font-size: 1.2em; margin-top: 1.8em; border-bottom: 1px solid #8886; break-after: avoid }
figure { margin: 1em 0; break-inside: avoid }
figcaption { font-size: 0.9em }
details { overflow-x: auto }
summary { cursor: pointer }
.numbers td, .numbers th { text-align: right; padding: 0 0.8em; white-space: nowrap }
</style>
"""


def report_html(result: Measurement) -> str:
    """The page needs no script, and no other file."""
    bounds = derived.permeability_bounds(result) if result.ndim == 3 else None
    estimate = derived.permeability(result) if result.ndim == 3 else None
    methods = text(methods_paragraph(result, bounds))
    sections = {
        "Summary": [
            *_headline(result, estimate, bounds),
            figures_table(result),
            warning_list(result),
        ],
        "Permeability": _permeability(result, estimate, bounds) if estimate and bounds else [],
        "Correlation functions": _curves(result),
        "The scan": _scan(result),
        "Directions": _directions(result),
        "Pores": _pores(result),
        "From place to place": _places(result),
        "Extras": _extras(result),
        "Fluctuations": _fluctuations(result),
        "Methods": [f'<p id="methods">{methods}</p><p>{CITATION}</p>'],
        "Record": [_details("Options", _options(result)), _details("Curves", _numbers(result))],
    }
    return page(result.source, sections)


def page(source: str, sections: Mapping[str, Iterable[str]]) -> str:
    bodies = {title: "\n".join(parts) for title, parts in sections.items()}
    return (
        f"{_HEAD}<title>Surface correlations of {text(source)}</title>\n"
        "<h1>Surface correlation functions</h1>\n"
        + "".join(f"<h2>{title}</h2>\n{body}\n" for title, body in bodies.items() if body)
        + "</html>\n"
    )


def captioned(draw: Callable[[Any], Figure], result: Any, title: str, legend: str) -> str:
    try:
        picture = image(draw, result, title, "svg")
    except InputError as error:  # such as curves that are too short for it
        return notice(f"{title}: not shown.", error)
    return f"<figure>{picture}<figcaption><b>{title}.</b> {legend}</figcaption></figure>"


def _curves(result: Measurement) -> Iterator[str]:
    legend = "Bands are one standard error, and dotted lines the long-range limits."
    legend += " Paler bands add the systematic error." * bool(result._findings)
    yield captioned(plot.curves, result, "Fss, Fsv and S2", legend)
    if result.voxel_size:
        draw = partial(plot.curves, by_axis=True, normalized=True)
        legend = "Each over its long-range limit. The curves of an isotropic medium coincide."
        yield captioned(draw, result, "Along each axis", legend)


def _directions(result: Measurement) -> Iterator[str]:
    if not direction_rows(result):
        return
    yield table(fabric_rows(result))
    legend = "How much of the interface faces each way, in multiples of an even share."
    yield captioned(plot.pole_figure, result, "Pole figure", legend)
    for axis in (
        range(3 if result.ndim == 3 else 1) if result.options.get("directions") == "all" else ()
    ):
        title = f"Lags across axis {axis}" if result.ndim == 3 else "All lags"
        legend = "Each function over its long-range limit."
        yield captioned(partial(plot.planes, axis=axis), result, title, legend)


def _scan(result: Measurement) -> Iterator[str]:
    if (quality := result._quality) is None or not quality._look.is_scan:
        return
    yield table(quality._rows())
    legend = (
        "A slice of one sampled box, the grey values of all, and the mean profile across the "
        "flattest edges with its fit. Dotted lines are the phases' levels."
    )
    yield captioned(plot.quality, result, "Quality", legend)
    if result.blur is not None:
        legend = (
            "Dots are s in noise-free images of known blur, made from the sampled boxes. They lead "
            "to the result, whose bar is its systematic error."
        )
        yield captioned(plot.extrapolation, result, "The correction", legend)


def _headline(
    result: Measurement, estimate: derived.Permeability | None, bounds: derived.Bounds | None
) -> Iterator[str]:
    if estimate and bounds and np.isfinite(estimate.value):
        bound = f"{bounds.interfacial:.3g} {unit_label(result.unit, 2)}"
        loose = f" The upper bound is {bound}{looseness(estimate, bounds.interfacial)}."
        shown = text(estimate_rows(result, estimate)["Permeability"])
        yield f"<p><b>Permeability, estimated: {shown}.</b>{text(loose) * bounds.converged}</p>"


def _pores(result: Measurement) -> Iterator[str]:
    legends = {
        "pore_size": ("Pore sizes", "The density of the distance from void to interface."),
        "c2": ("Cluster function", "The chance that two points lie in one cluster of void."),
    }
    for name, (title, legend) in legends.items():
        if name in result.extras:
            yield captioned(partial(plot.curves, which=name), result, title, legend)


def _permeability(
    result: Measurement, estimate: derived.Permeability, bounds: derived.Bounds
) -> Iterator[str]:
    area = unit_label(result.unit, 2)
    carman = {"Kozeny–Carman": f"{estimate.kozeny_carman:.3g} {area}"}
    yield table(estimate_rows(result, estimate) | carman)
    yield f"<p>{text(estimate.verdict)} No flow was solved for.</p>"
    if np.isfinite(estimate.value):
        legend = "The estimate with its range, beside Kozeny–Carman and the interfacial bound."
        yield captioned(plot.permeability, result, "Estimate", legend)
    if not bounds.converged:
        yield notice("Not converged, so these are not bounds.", bounds.verdict)
    if np.isnan(bounds.interfacial):
        return
    rows = {
        f"{name.capitalize()} bound": stated(bounds, name, area)
        + looseness(estimate, getattr(bounds, name))
        for name in ("interfacial", "void")
    }
    yield table(rows | {"Integrated to": f"r = {bounds.r_cut:.4g} {unit_label(result.unit, 1)}"})
    legend = (
        "Upper bounds on the permeability of an isotropic medium, against the distance at which "
        "their integrals are cut. Markers show the values above."
    )
    yield captioned(plot.convergence, result, "Convergence", legend)


def _fluctuations(result: Measurement) -> Iterator[str]:
    legend = "Of the void fraction (V) and of the relative surface area (S) in a round window."
    yield captioned(plot.local_variances, result, "Local variances", legend)
    legend = "The Fourier transforms of S2, Fss and Fsv, each less its limit."
    yield captioned(plot.spectral_densities, result, "Spectral densities", legend)
    if has_blocks(result):
        legend = (
            "Means of layers along each axis, and the scatter among blocks, with dotted lines for "
            "what independent blocks would give."
        )
        yield captioned(plot.blocks, result, "Homogeneity", legend)


def _places(result: Measurement) -> Iterator[str]:
    for axis in (axis for axis in range(result.ndim) if f"slices{axis}" in result._sums.totals):
        step = -(-result.shape[axis] // _MOST_LAYERS)
        legend = f"In layers of {step} voxel{'s' * (step > 1)}, with the sample's mean dotted."
        draw = partial(plot.profile, axis=axis, step=step)
        yield captioned(draw, result, f"Along axis {axis}", legend)
    if result.options.get("map_block"):
        yield captioned(plot.maps, result, "Map", "The middle layer of cells." * (result.ndim == 3))
    if result.voxel_size and result.specific_surface > 0:
        legend = "The scatter among cubes of each side. Filled markers are counted from the map."
        yield captioned(plot.representative_volume, result, "Representative volume", legend)


def _extras(result: Measurement) -> Iterator[str]:
    if result.extras.keys() - {"pore_size", "c2"} or result.pores:
        yield captioned(plot.extras, result, "Extras", "All that was asked for with extras.")


def _details(title: str, body: str) -> str:
    return f"<details><summary>{title}</summary>{body}</details>"


def _options(result: Measurement) -> str:
    return table({name: json.dumps(value, default=dict) for name, value in result.options.items()})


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
