"""What a result tells of flow and diffusion through its void, in numbers and in words."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dask_surfcorr import derived
from dask_surfcorr._core.arrays import Floats
from dask_surfcorr._core.units import METRES, unit_label
from dask_surfcorr._core.values import Value
from dask_surfcorr._result.measurement import Group, Measurement
from dask_surfcorr._result.text import by_axis, rounded, stated
from dask_surfcorr.derived._permeability import DARCIES, FROM_THROATS, SOLVED, is_known
from dask_surfcorr.errors import ResultWarning

from .findings import Finding, found_in

# By extra, how far the walls may be from where its rule puts them, in voxels: for the smooth rule
# and for the staircase. That of the permeability spans the rules in use.
WALL_ERRORS = {"tortuosity": (0.1, 0.3), "survival_time": (0.1, 0.1), "permeability": (0.22, 0.3)}
# Neighbouring parts share their flow, so their scatter misses how all follow the porosity.
POROSITY_POWERS = {"tortuosity": 2, "survival_time": 2, "permeability": 4}
# It also misses ways that open and close. These factors match the scatter of seeded tight media.
SCATTER_FACTORS = {"tortuosity": 2.0, "survival_time": 1.0, "permeability": 1.6}
COARSE = 0.1  # a relative error from the blocks


class Transport(Group):
    """`Result.transport`. Lengths are in the result's unit, and what was not solved is None."""

    formation_factor: Floats | None  #: By axis, F: a brine's conductivity over the sample's.
    tortuosity: Floats | None  #: By axis, the porosity times F.
    permeability: Floats | None  #: By axis, from Stokes flow.
    survival_time: float | None  #: The mean time from the void to a wall, at unit diffusivity.


def _found(result: Measurement, extra: str) -> Finding | None:
    """With an array in each field."""
    each = found_in(result._sums.totals, extra)
    return Finding(*np.transpose(each)) if each else None


def is_sampled(result: Measurement) -> bool:
    return any(name.endswith(" sampled 0") for name in result._sums.totals)


def _value(name: str, extra: str, result: Measurement) -> Any:
    if (found := _found(result, extra)) is None:
        return None
    if extra != "tortuosity":
        areas: Any = found.value * min(result.voxel_size or ()) ** 2
        return areas if extra == "permeability" else float(areas[0])
    with np.errstate(divide="ignore"):
        return np.divide((result.porosity or 1) if name == "tortuosity" else 1, found.value)


def _error(name: str, extra: str, kind: str, result: Measurement) -> Any:
    """A value of 0 or infinity follows from how the void is connected, and has none."""
    found, value = _found(result, extra), np.atleast_1d(result._value(name))
    assert found is not None
    with np.errstate(all="ignore"):
        share = np.divide(found.stderr, found.value)
        if kind == "stderr" and not is_sampled(result):
            void = np.nan_to_num(np.divide(result.stderr("porosity"), result.porosity))
            power = POROSITY_POWERS[extra] - (name == "tortuosity")  # which is φ times F
            share = np.hypot(SCATTER_FACTORS[extra] * share, power * void)
        elif kind == "systematic":
            share = np.hypot(found.gain * _wall_error(result, extra), found.misfit)
        exact = ((value == 0) | np.isinf(value)) & (not is_sampled(result))
        error = np.where(exact, 0, share * value)
    return float(error[0]) if extra == "survival_time" else error


def _wall_error(result: Measurement, extra: str) -> float:
    """In the finest voxel size. A correction for blur moves the porosity, but not these walls."""
    sizes, cut = result.voxel_size or (), result._jackknife.uncorrected
    rule = WALL_ERRORS[extra][bool(result.options["staircase"])] * np.mean(sizes)
    void = math.hypot(np.nan_to_num(result.systematic("porosity")), result.porosity - cut.porosity)
    return math.hypot(rule, void / (cut.specific_surface or math.inf)) / min(sizes)


def _solved(name: str, extra: str, long_name: str, power: int, symbol: str) -> Value:
    return Value(
        name,
        long_name,
        power,
        symbol,
        () if extra == "survival_time" else ("axis",),
        of_result=partial(_value, name, extra),
        stderr=partial(_error, name, extra, "stderr"),
        systematic=partial(_error, name, extra, "systematic"),
        group="transport",
    )


def _estimate(result: Any) -> float | None:
    wanted = is_known(result) and result._value("permeability") is None
    return derived.permeability(result).value if wanted else None


VALUES = (
    _solved("permeability", "permeability", "permeability", 2, "$k$"),
    _solved("formation_factor", "tortuosity", "formation factor", 0, "$F$"),
    _solved("tortuosity", "tortuosity", "tortuosity", 0, r"$\phi F$"),
    _solved("survival_time", "survival_time", "survival time at unit diffusivity", 2, r"$\tau$"),
    Value("permeability_estimate", "estimated permeability", 2, "$k$", of_result=_estimate),
)


def transport_warnings(result: Measurement) -> Iterator[ResultWarning]:
    each = (x for extra in WALL_ERRORS for x in found_in(result._sums.totals, extra))
    misfit = max((x.misfit for x in each), default=0.0)
    if is_sampled(result):
        yield ResultWarning(
            "sampled_transport",
            misfit,
            "The transport is from sampled blocks, which cannot see a seal, a crack or layers.",
            "Leave precision= out to solve the whole sample.",
        )
    elif misfit > COARSE:
        yield ResultWarning(
            "coarse_transport",
            misfit,
            f"Solving in blocks may have moved the transport by {misfit:.0%}.",
            "Raise task_memory=.",
        )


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
    if result._value("permeability_estimate") is not None:
        source = "Archie's law" if result._value("formation_factor") is None else "that solve"
        yield (
            f"The permeability was estimated from the critical radius as {FROM_THROATS.constant:g} "
            f"r_c² / F, with F from {source}, a formula fitted to Stokes flow in Berea sandstone; "
            "no flow was computed."
        )
