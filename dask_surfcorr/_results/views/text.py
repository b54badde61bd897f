"""A result in a few lines of plain text."""

import math
from typing import Any

from dask_surfcorr._core.units import unit_label
from dask_surfcorr._results.measurement import Measurement
from dask_surfcorr._results.views.directions import direction_rows
from dask_surfcorr._results.views.pores import by_axis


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


def _choices(result: Measurement) -> str:
    """Which part of its file was measured. The finest resolution goes without saying."""
    chosen = {key: result.options.get(key) for key in ("dataset", "time", "channel")}
    chosen["resolution"] = result.options.get("resolution") or None
    stated = [f"{key} {value}" for key, value in chosen.items() if value is not None]
    return f" ({', '.join(stated)})" if stated else ""


def with_errors(value: float, stderr: float, systematic: float, unit: str = "") -> str:
    """The systematic error follows, where one is known."""
    text = with_error(value, stderr, unit)
    return (
        f"{text} (systematic ± {float(f'{systematic:.2g}'):g})"
        if systematic > 1e-9 * abs(value)
        else text
    )


def stated(owner: Any, name: str, unit: str = "") -> str:
    """A scalar of a result, or of what is derived from one, with both its errors."""
    return with_errors(getattr(owner, name), owner.stderr(name), owner.systematic(name), unit)


def key_figures(result: Measurement) -> dict[str, str]:
    rows = {
        "Source": result.source
        + _choices(result)
        + (f", {' × '.join(map(str, result.shape))}" if result.shape else ""),
        "Porosity": stated(result, "porosity"),
        "Specific surface": stated(result, "specific_surface", unit_label(result.unit, -1)),
        "Fss, Fsv and S2": f"to r = {result.r[-1]:g} {unit_label(result.unit, 1)}",
    }
    rows |= direction_rows(result)
    rows |= _pore_figures(result)
    if result.level is not None:
        rows["Level"] = f"{result.level:g}"
    if result.blur is not None:
        length, plain = unit_label(result.unit, 1), result._plain_curves.specific_surface
        rows["Blur"] = (
            f"corrected from σ = {result.blur:.3g} to {result.target_blur:.3g} {length}; "
            f"s was {plain:.4g} before"
        )
    if result.coverage < 1:
        rows["Coverage"] = f"{100 * result.coverage:.3g}% of the voxels"
    return rows


def _pore_figures(result: Measurement) -> dict[str, str]:
    pores, length, rows = result.pores, unit_label(result.unit, 1), {}
    if pores and pores.mean_size is not None:
        rows["Mean pore size"] = with_error(pores.mean_size, pores.stderr("mean_size"), length)
    if pores and pores.connected_porosity is not None:
        rows["Connected"] = f"porosity {by_axis(pores.connected_porosity)}"
    if pores and pores.critical_radius is not None:
        rows["Critical radius"] = by_axis(pores.critical_radius, length)
    return rows


def summary(result: Measurement) -> str:
    lines = [f"{name:18}{text}" for name, text in key_figures(result).items()]
    return "\n".join(lines + [f"Warning ({w.code}): {w}" for w in result.warnings])
