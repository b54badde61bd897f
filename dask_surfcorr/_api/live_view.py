"""A quick sketch of a run's curves so far, for its live view in a notebook."""

import numpy as np

from dask_surfcorr._api.result import Result
from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.curves import CURVES
from dask_surfcorr._core.units import unit_label
from dask_surfcorr._core.values import CORE_VALUES
from dask_surfcorr._result.html import figures_table, text, warning_list

WIDTH, HEIGHT = 200, 140  # of the area inside the axes
_COLOUR = "#2f8fd0"  # clear on a light page and on a dark one


def sketch(result: Result, with_warnings: bool) -> str:
    panels = "".join(_panel(result, name) for name in CURVES)
    warnings = warning_list(result) if with_warnings else ""
    return f'<div style="line-height:1.4">{panels}{figures_table(result)}{warnings}</div>'


def _panel(result: Result, name: str) -> str:
    values, errors = getattr(result, name), np.nan_to_num(result.stderr(name))
    known = np.isfinite(values)
    r, values, errors = result.r[known], values[known], errors[known]
    past_pole = r >= (2 * result.resolution if name == "fss" else 0)
    top, end = 1.1 * (values + errors)[past_pole].max(initial=0) or 1.0, result.r[-1]

    def points(x: Floats, y: Floats) -> str:
        pairs = zip(WIDTH * x / end, HEIGHT * np.clip(1 - y / top, 0, 1), strict=True)
        return " ".join(f"{across:.1f},{down:.1f}" for across, down in pairs)

    band = f"{points(r, values + errors)} {points(r[::-1], (values - errors)[::-1])}"
    unit = unit_label(result.unit, CORE_VALUES[name].power)
    labels = [
        _label(WIDTH / 2, -8, name.capitalize() + f" ({unit})" * bool(unit)),
        _label(WIDTH / 2, HEIGHT + 30, f"r ({unit_label(result.unit, 1)})"),
        *(_label(WIDTH * x / end, HEIGHT + 14, f"{x:g}") for x in _ticks(end)),
        *(_label(-4, HEIGHT * (1 - y / top) + 4, f"{y:g}", "end") for y in _ticks(top)),
    ]
    return (
        f'<svg role="img" aria-label="{name}" width="{WIDTH + 70}" height="{HEIGHT + 60}" '
        f'viewBox="-56 -24 {WIDTH + 70} {HEIGHT + 60}" font-size="11" fill="currentColor">'
        f'<polygon points="{band}" fill="{_COLOUR}" opacity="0.3"/>'
        f'<polyline points="{points(r, values)}" fill="none" stroke="{_COLOUR}"/>'
        f'<path d="M0 0V{HEIGHT}H{WIDTH}" fill="none" stroke="currentColor"/>'
        f"{''.join(labels)}</svg>"
    )


def _ticks(end: float) -> list[float]:
    from matplotlib.ticker import MaxNLocator

    return [tick for tick in MaxNLocator(4, steps=[1, 2, 5]).tick_values(0, end) if tick <= end]


def _label(x: float, y: float, words: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{text(words)}</text>'
