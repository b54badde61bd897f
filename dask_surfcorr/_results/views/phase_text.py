"""Several phases in a few lines of plain text."""

from collections.abc import Sequence

from dask_surfcorr._core.units import unit_label
from dask_surfcorr._core.warning import ResultWarning
from dask_surfcorr._results.phase_data import PhaseData
from dask_surfcorr._results.views.text import key_figures, with_error


def phase_figures(phases: PhaseData) -> dict[str, str]:
    first = phases._results[0]
    common = key_figures(first)
    rows = {"Source": common["Source"]}
    if phases.levels:
        rows["Levels"] = ", ".join(f"{level:g}" for level in phases.levels)
    for name in phases:
        rows[f"Fraction {name}"] = with_error(
            phases.fraction(name), phases.stderr("fraction", name)
        )
    for a, b in phases._named_pairs:
        area = phases.area(a, b), phases.stderr("area", a, b), unit_label(phases.unit, -1)
        rows[f"Area {a} | {b}"] = with_error(*area)
    if len(phases) > 2:
        lines = phases.triple_line_density, phases.stderr("triple_line_density")
        title = "Triple lines" if first.ndim == 3 else "Triple points"
        rows[title] = with_error(*lines, unit_label(phases.unit, -2))
    return rows | {title: common[title] for title in ("Mean over", "Coverage") if title in common}


def phase_summary(phases: PhaseData, warnings: Sequence[ResultWarning]) -> str:
    rows = phase_figures(phases)
    width = max(16, *map(len, rows)) + 2
    lines = [f"{title:{width}}{text}" for title, text in rows.items()]
    return "\n".join(lines + [f"Warning ({w.code}): {w}" for w in warnings])
