"""The estimate of the permeability, beside what else is said of it."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dask_surfcorr import derived
from dask_surfcorr._core.units import unit_label
from dask_surfcorr._features.transport.text import estimate_methods, estimate_rows, looseness
from dask_surfcorr._plot.canvas import single
from dask_surfcorr._plot.derived import convergence
from dask_surfcorr._plot.inputs import Labels, entries
from dask_surfcorr._plot.style import legend, with_unit
from dask_surfcorr._result.html import captioned, notice, table, text
from dask_surfcorr._result.measurement import Measurement
from dask_surfcorr._result.text import length_text, stated

_ROWS = ("estimate", "axis 0", "axis 1", "axis 2", "Kozeny–Carman", "upper bound")


def permeability(*results: Any, labels: Labels = None, ax: Axes | None = None) -> Figure:
    """The estimate with its range, and along each axis; Kozeny–Carman; and the interfacial bound.

    A cross marks a bound that has not converged. An estimate of 0 is written as "sealed".
    """
    items, unit = entries(results, labels)
    found = [derived.permeability(item.curves) for item in items]
    figure, ax = single(ax, (5.0, 2.8))
    for index, (item, estimate) in enumerate(zip(items, found, strict=True)):
        bounds = derived.permeability_bounds(item.curves)
        values = [estimate.value, *estimate.along, estimate.kozeny_carman, bounds.interfacial]
        known = np.where(np.greater(values, 0), values, np.nan) * item.scale**2
        rows = np.arange(len(_ROWS)) + 0.6 * (index - (len(items) - 1) / 2) / len(items)
        (line,) = ax.plot(known[:-1], rows[:-1], "osD^v"[index % 5], label=item.label)
        colour = line.get_color()
        ax.plot(known[-1], rows[-1], "<" if bounds.converged else "X", color=colour)
        if estimate.value > 0:
            ends = np.array([estimate.low, estimate.high]) * item.scale**2
            ax.plot(ends, rows[[0, 0]], "|-", color=colour)
        for row in rows[:4][np.equal(values[:4], 0)]:
            ax.text(
                0.02, row, "sealed", color=colour, va="center", transform=ax.get_yaxis_transform()
            )
    if any(np.isfinite(line.get_xdata()).any() for line in ax.lines):
        ax.set_xscale("log")
    ax.set_yticks(range(len(_ROWS)), _ROWS)
    ax.set_ylim(len(_ROWS) - 0.5, -0.5)
    ax.set_xlabel(with_unit("permeability", unit, 2))
    legend(ax)
    return figure


def sections(result: Measurement) -> dict[str, Iterable[str]]:
    if result.ndim != 3:
        return {}
    estimate, bounds = derived.permeability(result), derived.permeability_bounds(result)
    return {
        "Summary": _headline(result, estimate, bounds),
        "Permeability": _permeability(result, estimate, bounds),
        "Methods": [*estimate_methods(result), *_integrals(result, bounds)],
    }


def _headline(
    result: Measurement, estimate: derived.Permeability, bounds: derived.Bounds
) -> Iterator[str]:
    if np.isfinite(estimate.value):
        bound = f"{bounds.interfacial:.3g} {unit_label(result.unit, 2)}"
        loose = f" The upper bound is {bound}{looseness(estimate, bounds.interfacial)}."
        shown = text(estimate_rows(result, estimate)["Permeability"])
        yield f"<p><b>Permeability, estimated: {shown}.</b>{text(loose) * bounds.converged}</p>"


def _permeability(
    result: Measurement, estimate: derived.Permeability, bounds: derived.Bounds
) -> Iterator[str]:
    area = unit_label(result.unit, 2)
    carman = {"Kozeny–Carman": f"{estimate.kozeny_carman:.3g} {area}"}
    yield table(estimate_rows(result, estimate) | carman)
    yield f"<p>{text(estimate.verdict)} No flow was solved for.</p>"
    if np.isfinite(estimate.value):
        legend = "The estimate with its range, beside Kozeny–Carman and the interfacial bound."
        yield captioned(permeability, result, "Estimate", legend)
    if not bounds.converged:
        yield notice("Not converged, so these are not bounds.", bounds.verdict)
    if np.isnan(bounds.interfacial):
        return
    rows = {
        f"{name.capitalize()} bound": stated(bounds, name, area)
        + looseness(estimate, getattr(bounds, name))
        for name in ("interfacial", "void")
    }
    yield table(rows | {"Integrated to": f"r = {bounds.r_cut:.4g} {unit_label(result.unit, 1)}"})
    legend = (
        "Upper bounds on the permeability of an isotropic medium, against the distance at which "
        "their integrals are cut. Markers show the values above."
    )
    yield captioned(convergence, result, "Convergence", legend)


def _integrals(result: Measurement, bounds: derived.Bounds) -> Iterator[str]:
    if math.isfinite(bounds.interfacial):
        yield (
            "The interfacial-surface and void bounds on the permeability were integrated up to "
            f"{length_text(result, float(f'{bounds.r_cut:.3g}'))}, with the limit Fss → s/2r at "
            f"unresolved distances, and had {'' if bounds.converged else 'not '}converged there."
        )
