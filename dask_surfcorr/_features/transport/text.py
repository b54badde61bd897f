"""Transport, in words."""

import math
from collections.abc import Iterator
from typing import Any

from dask_surfcorr import derived
from dask_surfcorr._core.units import METRES, unit_label
from dask_surfcorr._features.transport.values import is_sampled
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.text import by_axis, rounded, stated
from dask_surfcorr.derived._permeability import DARCIES, FROM_THROATS, SOLVED, is_known


def area_label(unit: str | None) -> str:
    """For a `Permeability.unit`."""
    return unit if unit in ("D", "mD") else unit_label(unit and unit.removesuffix("2"), 2)


def permeability_rows(result: Measurement, estimate: derived.Permeability) -> dict[str, str]:
    """With its range, and in millidarcies too if the result has a length."""
    if math.isnan(estimate.value):
        return {"Permeability": "not known"}
    area, digits = area_label(estimate.unit), 3 if estimate.method == SOLVED else 2

    def ranged(scale: float, unit: str) -> str:
        value, low, high = (
            rounded(scale * x, digits) for x in (estimate.value, estimate.low, estimate.high)
        )
        return f"{value} {unit}" + f" ({low} to {high})" * (0 < estimate.value < math.inf)

    rows = {"Permeability": ranged(1, area)}
    if result.unit in METRES and estimate.unit == f"{result.unit}2" and estimate.value:
        rows["Permeability"] += ", or " + ranged(METRES[result.unit] ** 2 / DARCIES["mD"], "mD")
    if len(set(estimate.along)) > 1:
        rows["Along the axes"] = by_axis(estimate.along, area, digits).removesuffix(" by axis")
    return rows


def transport_rows(result: Any) -> dict[str, str]:
    rows, solved = {}, result.transport
    if is_known(result):
        rows = permeability_rows(result, known := derived.permeability(result))
        rows["Permeability"] += ", estimated" * (known.method != SOLVED)
        if result.ndim == 3 and (bounds := derived.permeability_bounds(result)).converged:
            bound = f"{rounded(bounds.interfacial)} {unit_label(result.unit, 2)}"
            rows["Its upper bound"] = bound + looseness(result, bounds.interfacial)
    if solved and solved.tortuosity is not None:
        for name in ("formation_factor", "tortuosity"):
            errors = (rounded(error(name).max()) for error in (solved.stderr, solved.systematic))
            text = by_axis(getattr(solved, name), digits=4) + ", ± {} (systematic ± {})"
            rows[name.replace("_", " ").capitalize()] = text.format(*errors)
    if solved and solved.survival_time is not None:
        rows["Survival time"] = stated(result, "survival_time", f"{unit_label(result.unit, 2)} / D")
    return rows


def looseness(result: Any, bound: float) -> str:
    """Of a bound on the permeability, in the result's unit."""
    if not (is_known(result) and bound > 0 and (known := derived.permeability(result)).value > 0):
        return ""
    kind = "solved value" if known.method == SOLVED else "estimate"
    return f", {rounded(bound / known.value)} times the {kind}"


def transport_methods(result: Any) -> Iterator[str]:
    if names := [x.long_name for x in result._measured("transport") if x.name != "tortuosity"]:
        walls = "on the voxels' faces" if result.options["staircase"] else "smoothed at steps"
        ends = "mirrors at the sides, and reservoirs at the ends for each flow"
        ends = "periodic boundaries" if result.options["boundary"] == "periodic" else ends
        yield (
            f"The {' and the '.join(names)} came from finite-volume solves on the void's voxels, "
            f"with walls {walls} and {ends}."
        )
        if is_sampled(result):
            yield "Only random blocks were solved, and their self-consistent mean was taken."
        elif any(x[3].any() for k, x in result._sums.totals.items() if k.endswith(" parts")):
            yield "The volume was solved in blocks, whose flows were joined as a network."
    if result._value("estimated_permeability") is not None:
        source = "Archie's law" if result._value("formation_factor") is None else "that solve"
        yield (
            f"The permeability was estimated from the critical radius as {FROM_THROATS.constant:g} "
            f"r_c² / F, with F from {source}, a formula fitted to Stokes flow in Berea sandstone; "
            "no flow was computed."
        )
