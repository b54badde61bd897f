"""The permeability, as `correlate` and `derive` print it."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dask_surfcorr._api.result import Result


def permeability_lines(result: "Result") -> list[tuple[str, str]]:
    """Titles and texts: the value, and then the bounds."""
    from dask_surfcorr import derived
    from dask_surfcorr._core.units import unit_label
    from dask_surfcorr._features.transport.text import looseness, permeability_rows
    from dask_surfcorr._result.text import stated
    from dask_surfcorr.derived._permeability import is_known

    lines = [("Permeability", "not measured: add --extras permeability")]
    if is_known(result):
        known = derived.permeability(result)
        lines = [*permeability_rows(result, known).items(), ("", known.verdict)]
    if result.ndim != 3:
        return lines * is_known(result)
    bounds = derived.permeability_bounds(result)
    for title, name in (("Upper bounds", "interfacial"), ("", "void")):
        text = stated(bounds, name, unit_label(result.unit, 2))
        if bounds.converged:
            text = f"≤ {text} ({name} bound{looseness(result, getattr(bounds, name))})"
        else:
            text += f" ({name} integral{looseness(result, getattr(bounds, name))}; "
            text += "not converged, so no bound)"
        lines.append((title, text))
    return [*lines, ("", bounds.verdict)]


def permeability_fields(result: "Result") -> dict[str, Any]:
    """For JSON."""
    from dask_surfcorr import derived
    from dask_surfcorr.derived._permeability import is_known

    known = vars(derived.permeability(result)) if is_known(result) else {}
    public = {name: value for name, value in known.items() if not name.startswith("_")} or None
    if result.ndim != 3:
        return {"permeability": public, "permeability_bounds": None}
    bounds = derived.permeability_bounds(result)
    names = ("interfacial", "void", "r_cut", "converged", "verdict")
    described = {name: getattr(bounds, name) for name in names}
    described["stderr"] = {name: bounds.stderr(name) for name in names[:2]}
    described["systematic"] = {name: bounds.systematic(name) for name in names[:2]}
    return {"permeability": public, "permeability_bounds": described}


def estimate_lines(fields: Mapping[str, Any]) -> Iterator[str]:
    """From the fields of a `Permeability`."""
    from dask_surfcorr._features.transport.text import area_label
    from dask_surfcorr._result.text import by_axis, rounded

    area = area_label(fields["unit"])
    value, low, high = (rounded(fields[name]) for name in ("value", "low", "high"))
    yield f"Permeability. {fields['verdict']}"
    yield f"  value        {value} {area} ({low} to {high})"
    yield f"  along        {by_axis(fields['along'], area, 2)}"
    yield f"  Kozeny–Carman {rounded(fields['kozeny_carman'])} {area}"
