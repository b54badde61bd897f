"""A series as text, as a fragment of HTML, and as a report."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from dask_surfcorr._core.units import unit_label
from dask_surfcorr._result.html import captioned, image, notice, page, text
from dask_surfcorr._result.table import warning_codes
from dask_surfcorr._result.text import with_error
from dask_surfcorr._study.table import label_text, results_in, warnings_in
from dask_surfcorr.errors import ResultWarning

SHOWN = 12  # rows, outside the report


def row_text(series: Any, place: tuple[Any, ...]) -> str:
    """For a legend: a result's label, and its phase or level."""
    label, *parts = map(label_text, place)
    if series.dimension != "label" and not isinstance(place[0], str):
        label = f"{series.dimension} {label} {series.label_unit or ''}".strip()
    return ", ".join([label, *parts])


def _rows(series: Any, most: int | None) -> list[list[str]]:
    """With the heading first, and without the middle if there are too many."""
    if not len(series):
        return [["No results."]]
    if most and len(series) > most:
        head, tail = _rows(series[: most // 2], None), _rows(series[-most // 2 :], None)
        return [*head, ["…"] * len(head[0]), *tail[1:]]
    unit = f" ({series.label_unit})" if series.label_unit else ""
    parts = [name.replace("_", " ").capitalize() for name in series._parts]
    share = "Fraction" if "phase" in series._parts else "Porosity"
    rows = [[series.dimension.capitalize() + unit, *parts, share, "Specific surface", "Warnings"]]
    outcomes = dict(zip(series.labels, series, strict=True))
    for place, result in series._rows:
        porosity = with_error(result.porosity, result.stderr("porosity"))
        error, per_length = result.stderr("specific_surface"), unit_label(result.unit, -1)
        surface = with_error(result.specific_surface, error, per_length)
        codes = warning_codes(warnings_in(outcomes[place[0]], result)).replace(" ", ", ")
        rows.append([*map(label_text, place), porosity, surface, codes])
    return rows


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def series_text(series: Any, most: int | None = SHOWN) -> str:
    failed = [f"Failed ({label_text(label)}): {why}" for label, why in series.failures.items()]
    return "\n".join(aligned(_rows(series, most)) + failed)


def grid_html(rows: list[list[str]]) -> str:
    cell = '<{0} style="text-align:left;padding:0.15em 1.5em 0.15em 0">{1}</{0}>'.format
    lines = (
        "".join(cell("td" if at else "th", text(x)) for x in row) for at, row in enumerate(rows)
    )
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><tr>{"</tr><tr>".join(lines)}</tr></table>'
    )


def _failures(series: Any) -> str:
    return "".join(notice(f"{label_text(x)} failed.", why) for x, why in series.failures.items())


def series_html(series: Any) -> str:
    from dask_surfcorr._study.plots import trend

    picture = image(trend, series, "Porosity and s of each scan", "png") if len(series) else ""
    return f"<div>{grid_html(_rows(series, SHOWN))}{_failures(series)}{picture}</div>"


def warnings_by_code(series: Any) -> Iterator[ResultWarning]:
    """Each code with how many scans have it, and the first one's text."""
    warned = defaultdict(list)
    for label, each in zip(series.labels, series, strict=True):
        found = {x.code: x for result in results_in(each) for x in warnings_in(each, result)}
        for code, warning in found.items():
            warned[code].append((label_text(label), warning))
    for code, hit in warned.items():
        (label, first), *_ = hit
        finding = f"For {label}: {first.finding}"
        yield replace(first, code=f"{code}, in {len(hit)} of {len(series)}", finding=finding)


def _with_permeability(rows: list[list[str]], series: Any) -> list[list[str]]:
    table = series._table
    solved = [f"permeability_axis{axis}" for axis in range(3)]
    if not (names := [name for name in (*solved, "permeability_estimate") if name in table]):
        return rows
    means = table[names].to_array().mean("variable")
    known = zip(means.values.flat, table.unit.values.flat, strict=True)
    title = "Permeability" + ", estimated" * ("permeability_estimate" in names)
    column = [title, *(f"{k:.3g} {unit_label(u or None, 2)}" for k, u in known)]
    return [[*row[:-1], cell, row[-1]] for row, cell in zip(rows, column, strict=True)]


def series_report(series: Any) -> str:
    from dask_surfcorr._plot.curves import curves
    from dask_surfcorr._result.report import methods_html
    from dask_surfcorr._study.plots import trend

    (first, result), bands = series._legend[0], "Bars and bands are one standard error."
    normalized = partial(curves, normalized=True)
    sections = {
        "Trend": [_failures(series), captioned(trend, series, "Each scan", bands)],
        "Correlation functions": [
            captioned(curves, series, "Fss, Fsv and S2", "One line for each scan."),
            captioned(normalized, series, "Normalized", "Each over its long-range limit."),
        ],
        "Scans": [grid_html(_with_permeability(_rows(series, None), series))],
        "Warnings": [notice(f"{warning.code}.", warning) for warning in warnings_by_code(series)],
        "Methods": [f"<p>This describes the first scan, {text(first)}.</p>", methods_html(result)],
    }
    return page(f"{len(series)} scans", sections)
