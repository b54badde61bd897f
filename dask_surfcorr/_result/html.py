"""Tables, notices and figures as HTML. They take their colours from the page, light or dark."""

import base64
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

from dask_surfcorr._core.units import VOXEL, unit_label
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.text import key_figures, times
from dask_surfcorr.errors import InputError

_MEDIA = {"png": "image/png", "svg": "image/svg+xml"}
_TABLE = "margin:0.5em 0;color:inherit"
_CELL = "text-align:left;vertical-align:top;padding:0.15em 1em 0.15em 0"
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


def figures_table(result: Measurement) -> str:
    rows = key_figures(result)
    if result.voxel_size and result.unit != VOXEL:
        rows["Voxel size"] = f"{times(result.voxel_size)} {unit_label(result.unit, 1)}"
    return table(rows)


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


def warning_list(result: Any) -> str:
    return "".join(notice(f"Warning ({warning.code}).", warning) for warning in result.warnings)


def image(draw: Callable[[Any], Any], result: Measurement, alt: str, kind: str) -> str:
    """An embedded figure, on its own white ground whatever the user's Matplotlib style."""
    import matplotlib.style  # it is slow to import

    from dask_surfcorr._plot.canvas import offscreen, render

    with matplotlib.style.context("default"), offscreen():
        figure = draw(result)
        data = base64.b64encode(render(figure, kind, dpi=130)).decode()
    return (
        f'<img alt="{text(alt)}" width="{round(90 * figure.get_figwidth())}" '
        f'style="max-width:100%;height:auto" src="data:{_MEDIA[kind]};base64,{data}">'
    )


def page(source: str, sections: Mapping[str, Iterable[str]]) -> str:
    bodies = {title: "\n".join(parts) for title, parts in sections.items()}
    return (
        f"{_HEAD}<title>Surface correlations of {text(source)}</title>\n"
        "<h1>Surface correlation functions</h1>\n"
        + "".join(f"<h2>{title}</h2>\n{body}\n" for title, body in bodies.items() if body)
        + "</html>\n"
    )


def captioned(draw: Callable[[Any], Any], result: Any, title: str, legend: str) -> str:
    try:
        picture = image(draw, result, title, "svg")
    except InputError as error:  # such as curves that are too short for it
        return notice(f"{title}: not shown.", error)
    return f"<figure>{picture}<figcaption><b>{title}.</b> {legend}</figcaption></figure>"
