"""A result as a fragment of HTML. It takes its colours from the page, light or dark."""

import base64
from collections.abc import Callable, Mapping
from html import escape
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from dask_surfcorr import plot
from dask_surfcorr._core.units import VOXEL, unit_label
from dask_surfcorr._results.measurement import Measurement
from dask_surfcorr._results.views.text import key_figures
from dask_surfcorr.plot._canvas import offscreen, render

_MEDIA = {"png": "image/png", "svg": "image/svg+xml"}
_TABLE = "margin:0.5em 0;color:inherit"
_CELL = "text-align:left;vertical-align:top;padding:0.15em 1em 0.15em 0"


def result_html(result: Measurement) -> str:
    curves = image(plot.curves, result, "Fss, Fsv and S2 against distance", "png")
    return f"<div>{figures_table(result)}{warning_list(result)}{curves}</div>"


def figures_table(result: Measurement) -> str:
    rows = key_figures(result)
    if result.voxel_size and result.unit != VOXEL:
        rows["Voxel size"] = f"{times(result.voxel_size)} {unit_label(result.unit, 1)}"
    return table(rows)


def times(numbers: tuple[float, ...]) -> str:
    return " × ".join(f"{number:.7g}" for number in numbers)


def text(value: object) -> str:
    """Plain text, for HTML. A file's name may hold bytes that are no Unicode."""
    return escape(str(value).encode(errors="replace").decode())


def table(rows: Mapping[str, object]) -> str:
    cells = "".join(
        f'<tr><th scope="row" style="{_CELL}">{text(name)}</th>'
        f'<td style="{_CELL};overflow-wrap:anywhere">{text(value)}</td></tr>'
        for name, value in rows.items()
    )
    # The classes keep a notebook's MathJax away from dollar signs.
    return f'<table class="tex2jax_ignore mathjax_ignore" style="{_TABLE}">{cells}</table>'


def notice(title: str, body: object) -> str:
    return (
        '<p class="tex2jax_ignore mathjax_ignore" style="border-left:4px solid #e69f00;'
        'background:rgba(230,159,0,0.12);padding:0.4em 0.8em;margin:0.5em 0;max-width:60em">'
        f"<strong>{text(title)}</strong> {text(body)}</p>"
    )


def warning_list(result: Measurement) -> str:
    return "".join(notice(f"Warning ({warning.code}).", warning) for warning in result.warnings)


def image(draw: Callable[[Any], Figure], result: Measurement, alt: str, kind: str) -> str:
    """An embedded figure, on its own white ground whatever the user's Matplotlib style."""
    with matplotlib.style.context("default"), offscreen():
        figure = draw(result)
        data = base64.b64encode(render(figure, kind, dpi=130)).decode()
    return (
        f'<img alt="{text(alt)}" width="{round(90 * figure.get_figwidth())}" '
        f'style="max-width:100%;height:auto" src="data:{_MEDIA[kind]};base64,{data}">'
    )
