"""A result in a few lines of plain text."""

import math

from dask_surfcorr._core.units import unit_label
from dask_surfcorr._results.measurement import Measurement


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


def key_figures(result: Measurement) -> dict[str, str]:
    surface = (
        result.specific_surface,
        result.stderr("specific_surface"),
        unit_label(result.unit, -1),
    )
    rows = {
        "Source": result.source
        + _choices(result)
        + (f", {' × '.join(map(str, result.shape))}" if result.shape else ""),
        "Porosity": with_error(result.porosity, result.stderr("porosity")),
        "Specific surface": with_error(*surface),
        "Fss, Fsv and S2": f"to r = {result.r[-1]:g} {unit_label(result.unit, 1)}",
    }
    if result.level is not None:
        rows["Level"] = f"{result.level:g}"
    if result.coverage < 1:
        rows["Coverage"] = f"{100 * result.coverage:.3g}% of the voxels"
    return rows


def summary(result: Measurement) -> str:
    lines = [f"{name:18}{text}" for name, text in key_figures(result).items()]
    return "\n".join(lines + [f"Warning ({w.code}): {w}" for w in result.warnings])
