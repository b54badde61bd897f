"""A result in a few lines of plain text."""

import math
import textwrap
from collections.abc import Collection, Iterable
from typing import Any

from dask_surfcorr._core.feature import declared_values, features
from dask_surfcorr._core.units import unit_label
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr.errors import ResultWarning

SCREEN = 100  # columns


def with_error(value: float, error: float, unit: str = "") -> str:
    """The error to two digits, and the value to the same place."""
    text = f"{value:.5g}"
    if math.isfinite(value) and 1e-9 * abs(value) < error < math.inf:
        place = math.floor(math.log10(error)) - 1
        power = 0 if -7 <= place <= 3 else math.floor(math.log10(max(abs(value), error)))
        shown = (
            f"{round(x, -place) / 10**power:.{max(0, power - place)}f}" for x in (value, error)
        )
        text = f"({' ± '.join(shown)})e{power}" if power else " ± ".join(shown)
    return f"{text} {unit}".rstrip()


def by_axis(values: Iterable[float], unit: str = "", digits: int = 3) -> str:
    return f"{', '.join(rounded(x, digits) for x in values)} {unit}".rstrip() + " by axis"


def rounded(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"


def times(numbers: Iterable[float]) -> str:
    return " × ".join(f"{number:.7g}" for number in numbers)


def length_text(result: Measurement, value: float) -> str:
    """With the unit in words."""
    unit = {None: "length units", "voxel": "voxels"}.get(result.unit, unit_label(result.unit, 1))
    return f"{value:g} {unit}"


def _choices(result: Measurement) -> str:
    """Which part of its file was measured. The finest resolution goes without saying."""
    chosen = {key: result.options.get(key) for key in ("dataset", "time", "channel")}
    if result.source.endswith(f"/{chosen['dataset']}"):
        del chosen["dataset"]
    chosen["resolution"] = result.options.get("resolution") or None
    stated = [f"{key} {value}" for key, value in chosen.items() if value is not None]
    return f" ({', '.join(stated)})" if stated else ""


def with_errors(value: float, stderr: float, systematic: float, unit: str = "") -> str:
    """The systematic error follows, where one is known."""
    text = with_error(value, stderr, unit)
    is_known = systematic > 1e-9 * abs(value)
    return f"{text} (systematic ± {rounded(systematic)})" if is_known else text


def stated(owner: Any, name: str, unit: str = "") -> str:
    """A scalar of a result, or of what is derived from one, with both its errors."""
    return with_errors(getattr(owner, name), owner.stderr(name), owner.systematic(name), unit)


def key_figures(result: Measurement) -> dict[str, str]:
    rows = sample_figures(result)
    if result.level is not None:
        rows["Level"] = f"{result.level:g}"
    rows["Porosity"] = stated(result, "porosity")
    rows["Specific surface"] = stated(result, "specific_surface", unit_label(result.unit, -1))
    rows |= further_figures(result)
    return rows | {"Fss, Fsv and S2": f"to r = {result.r[-1]:g} {unit_label(result.unit, 1)}"}


def sample_figures(result: Measurement) -> dict[str, str]:
    """What was taken for the sample, and what was done to it."""
    shape = f", {times(result.shape)}" if result.shape else ""
    rows = {"Source": result.source + _choices(result) + shape}
    if result.coverage < 1:
        rows["Coverage"] = f"{100 * result.coverage:.3g}% of the voxels"
    for feature in features() if result.voxel_size else ():
        rows |= feature.preparation(result)
    return rows


def further_figures(result: Measurement) -> dict[str, str]:
    """What else was asked for."""
    rows: dict[str, str] = {}
    for feature in features() if result.voxel_size else ():
        rows |= feature.rows(result)
    for name, value in declared_values().items():
        if value.title and (data := result._value(name)) is not None:
            unit = unit_label(result.unit, value.power)
            rows[value.title] = by_axis(data, unit) if value.dims else stated(result, name, unit)
    return rows


def titled(rows: Collection[tuple[str, str]]) -> list[str]:
    width = max(16, *(len(title) for title, _ in rows)) + 2
    return [f"{title:{width}}{text}" for title, text in rows]


def warning_lines(warnings: Iterable[ResultWarning]) -> list[str]:
    lines = (f"Warning ({warning.code}): {warning}" for warning in warnings)
    whole_words: Any = {"break_long_words": False, "break_on_hyphens": False}
    return [textwrap.fill(line, SCREEN, subsequent_indent="  ", **whole_words) for line in lines]
