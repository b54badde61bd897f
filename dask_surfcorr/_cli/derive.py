"""surfcorr derive"""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import click

import dask_surfcorr as sc
from dask_surfcorr._cli import flags
from dask_surfcorr._cli.results import echo_warnings, load, with_flags
from dask_surfcorr._core.units import VOXEL, converted, parse_length, unit_label
from dask_surfcorr.errors import InputError

_ROWS = 8  # of a table whose radii or wavenumbers are not given


@click.command()
@click.argument("path", metavar="RESULT")
@flags.phase
@click.option(
    "--r-cut",
    metavar="LENGTH",
    help="Where integrals stop, in the result's unit or such as 0.5mm.  [default: once settled]",
)
@click.option(
    "--radii",
    metavar="'R R ...'",
    multiple=True,
    help="Window radii for the local variances.  [default: those that the curves span]",
)
@click.option(
    "--k",
    "wavenumbers",
    type=float,
    multiple=True,
    help="A wavenumber for the spectra, in radians per unit. May be repeated.",
)
@click.option(
    "--diffusivity",
    type=float,
    default=1.0,
    show_default=True,
    help="For the survival time, in the result's unit squared per unit of time.",
)
@click.option(
    "--scattering",
    type=float,
    nargs=3,
    metavar="VOLUME SURFACE CROSS",
    help="Add the scattering intensity, with these coefficients.",
)
@click.option(
    "--formation-factor",
    type=float,
    multiple=True,
    help="A measured one, for the permeability. Give it once, or once for each axis.",
)
@click.option(
    "--permeability-unit",
    metavar="UNIT",
    help="m2, um2, D or mD.  [default: the result's unit squared]",
)
@click.option(
    "--permeability-method",
    metavar="NAME",
    help="'critical radius', or 'porosity and specific surface'.  [default: the best measured]",
)
@click.option("--surface-tension", default=0.485, show_default=True, help="For intrusion, in N/m.")
@click.option("--contact-angle", default=140.0, show_default=True, help="Likewise, in degrees.")
@flags.as_json
def derive(path: str, phase: str | None, diffusivity: float, as_json: bool, **given: Any) -> None:
    """Print the permeability, bounds, variances, spectra and curvature of a saved RESULT."""
    from dask_surfcorr._result.export import to_json
    from dask_surfcorr.derived._curves import UnsuitedCurves
    from dask_surfcorr.derived._variances import measured_radii

    result = load(path, phase)
    cut = None if given["r_cut"] is None else _length(given["r_cut"], "--r-cut", result)
    windows = [_length(word, "--radii", result) for word in " ".join(given["radii"]).split()]
    k = given["wavenumbers"] or None
    wanted: dict[str, dict[str, Any]] = {
        "permeability": {
            "formation_factor": given["formation_factor"] or None,
            "unit": given["permeability_unit"],
            "method": given["permeability_method"],
        },
        "permeability_bounds": {"r_cut": cut},
        "survival_time_bounds": {"r_cut": cut, "diffusivity": diffusivity},
        "mean_curvature": {},
        "hyperuniformity": {"r_cut": cut},
        "local_variances": {"radii": windows or measured_radii(result, _ROWS)},
        "spectral_densities": {"k": k, "r_cut": cut},
        "fsv_of_solid": {},
    }
    if "pore_size" in result.extras:
        wanted["pore_size_bound"] = {"diffusivity": diffusivity}
    if result.intrusion is not None:
        fluids = {name: given[name] for name in ("surface_tension", "contact_angle")}
        wanted["capillary_pressure"] = fluids
    if scattering := given["scattering"]:
        coefficients = dict(zip(("volume", "surface", "cross"), scattering, strict=True))
        wanted["scattering_intensity"] = {"k": k, "r_cut": cut, **coefficients}
    found: dict[str, Any] = dict.fromkeys(wanted)
    for name, options in wanted.items():
        try:
            found[name] = _fields(partial(getattr(sc.derived, name), result, **options))
        except UnsuitedCurves as error:
            click.echo(f"No {name.replace('_', ' ')}: {with_flags(str(error))}", err=True)
    echo_warnings(result.warnings)
    if as_json:
        click.echo(to_json({"unit": result.unit, "diffusivity": diffusivity, **found}))
    else:
        click.echo("\n".join(_lines(found, result, diffusivity, every_k=bool(k))))


def _length(text: str, flag: str, result: "sc.Result") -> float:
    value, unit = parse_length(text, flag)
    if unit == VOXEL != result.unit and result.voxel_size:
        return value * min(result.voxel_size)
    if (length := converted(value, unit or result.unit, result.unit)) is None:
        raise InputError(
            f"{flag} is {text}, which the result's unit cannot express. Give a number."
        )
    return length


def _fields(compute: Callable[[], Any]) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        estimates = compute()
    for warning in caught:
        click.echo(f"Warning: {with_flags(str(warning.message))}", err=True)
    fields = {f.name: getattr(estimates, f.name) for f in dataclasses.fields(estimates)}
    fields["stderr"] = fields.pop("_errors")
    if "_systematic" in fields:
        fields["systematic"] = fields.pop("_systematic")
    return fields


def _lines(
    found: dict[str, Any], result: "sc.Result", diffusivity: float, every_k: bool
) -> Iterator[str]:
    from dask_surfcorr._features.transport.values import looseness
    from dask_surfcorr._result.text import with_error, with_errors

    unit, ndim = partial(unit_label, result.unit), result.ndim

    def heading(title: str, fields: dict[str, Any]) -> Iterator[str]:
        yield title + (f", to r = {fields['r_cut']:.4g} {unit(1)}" if "converged" in fields else "")
        if not fields.get("converged", True):
            yield f"  Not converged. {with_flags(fields['verdict'])}"

    def scalars(title: str, name: str, **units: str) -> Iterator[str]:
        if not found.get(name):
            return
        yield from heading(title, found[name])
        for key, label in units.items():
            if math.isnan(found[name][key]):
                continue
            errors = found[name]["stderr"][key], found[name].get("systematic", {}).get(key, 0)
            yield f"  {key:13}{with_errors(found[name][key], *errors, label)}"

    def columns(title: str, name: str, **powers: int) -> Iterator[str]:
        fields, (across, *keys) = found.get(name), powers
        if not fields:
            return
        every = across == "radii" or (across == "k" and every_k)
        step = 1 if every else max(1, len(fields[across]) // _ROWS)
        yield from heading(title, fields)
        rows = [[f"{key} ({unit(n)})" if n else key for key, n in powers.items()]]
        for i in range(0, len(fields[across]), step):
            cells = (with_error(fields[key][i], fields["stderr"][key][i]) for key in keys)
            rows.append([f"{fields[across][i]:.4g}", *cells])
        yield from (
            f"  {x:18}{''.join(f'{cell:24}' for cell in rest)}".rstrip() for x, *rest in rows
        )

    if found["permeability"]:
        yield from _estimate_lines(found["permeability"])
    title = "Upper bounds on permeability"
    yield from scalars(title, "permeability_bounds", interfacial=unit(2), void=unit(2))
    bound = (found["permeability_bounds"] or {}).get("interfacial", 0)
    if loose := looseness(result, bound):
        yield f"  The first is{loose.removeprefix(',')}."
    title = f"Upper bounds on mean survival time at diffusivity {diffusivity:g}"
    yield from scalars(title, "survival_time_bounds", interfacial="", void="")
    yield from scalars("Lower bound on it, from the pore sizes", "pore_size_bound", value="")
    yield from scalars("Mean curvature", "mean_curvature", value=unit(-1))
    title = "Hyperuniformity (density at k = 0 over its peak)"
    yield from scalars(title, "hyperuniformity", volume="", surface="")
    yield from columns("Capillary pressure, in Pa", "capillary_pressure", pressure=0, saturation=0)
    yield from columns("Local variances", "local_variances", radii=1, volume=0, surface=0)
    powers = {"k": -1, "volume": ndim, "surface": ndim - 2, "cross": ndim - 1}
    yield from columns("Spectral densities", "spectral_densities", **powers)
    yield from columns("Scattering", "scattering_intensity", k=-1, intensity=0)


def _estimate_lines(fields: Mapping[str, Any]) -> Iterator[str]:
    """From the fields of a `Permeability`."""
    from dask_surfcorr._features.transport.values import area_label
    from dask_surfcorr._result.text import by_axis, rounded

    area = area_label(fields["unit"])
    value, low, high = (rounded(fields[name]) for name in ("value", "low", "high"))
    yield f"Permeability. {with_flags(fields['verdict'])}"
    yield f"  value        {value} {area} ({low} to {high})"
    yield f"  along        {by_axis(fields['along'], area, 2)}"
    yield f"  Kozeny–Carman {rounded(fields['kozeny_carman'])} {area}"
