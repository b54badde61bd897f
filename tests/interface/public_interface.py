"""Prints the public interface, one fact a line. A release's output is kept in released/."""

import argparse
import contextlib
import inspect
import runpy
import sys
from collections.abc import Mapping
from pathlib import Path
from unittest import mock

import click
import numpy as np

import dask_surfcorr as sc
from dask_surfcorr._cli import main

PROTOCOLS = {"__array__", "__getitem__", "__iter__", "__len__", "_repr_html_"}
ON_REQUEST = {"Result.vector", "Result.maps"}  # refused unless the run was asked for them
FOR_TASKS = "choices chunked halo has_voxels locations remote staged_bytes token".split()  # noqa: SIM905
NOT_PUBLIC = {
    "Result.along().every",
    "Result.jackknife(curves).every",
    "Result.jackknife(curves).off_axis",
    "Result.jackknife(curves).offset_counts",
    "Volume.spacing",  # these two are of one subclass, and not of `Volume` itself
    "Volume.stored",
    *(f"Volume.{name}" for name in FOR_TASKS),
}
MADE_BY_RUNS = (sc.Result, sc.Run, sc.Phases, sc.Series, sc.Comparison)
DEPLOY = Path(sc.__file__).parents[1] / "deploy"


def arguments(name, function):
    parameters = [
        parameter
        for parameter in inspect.signature(function).parameters.values()
        # `**unknown` is only there to refuse a misspelt name kindly.
        if not parameter.name.startswith("_") and parameter.name != "unknown"
    ]
    required = []
    for place, parameter in enumerate(parameters):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{name} takes {parameter.kind.description} arguments"
            continue
        fact = f"{name}({parameter.name}) is {parameter.kind.description}"
        fact += f", at {place}" * (parameter.kind != parameter.KEYWORD_ONLY)
        if parameter.default is parameter.empty:
            required.append(parameter.name)
            yield fact
        else:
            yield f"{fact}, default {parameter.default!r}"
    yield f"{name} requires ({', '.join(required)})"


def names(prefix, module):
    for short in module.__all__:
        name, value = f"{prefix}.{short}", getattr(module, short)
        yield f"{name} is exported"
        if inspect.ismodule(value):
            yield from names(name, value)
        elif inspect.isclass(value) and issubclass(value, BaseException):
            bases = [base for base in value.__mro__ if base.__module__ == "builtins"]
            yield from (f"{name} is a {base.__name__}" for base in bases)
        elif callable(value) and value not in MADE_BY_RUNS:
            yield from arguments(name, value)


def members(kind, instance):
    for short in dir(instance):
        name = f"{kind}.{short}"
        if short in PROTOCOLS:
            yield f"{name} is defined"
        elif short.startswith("_") or name in NOT_PUBLIC:
            continue
        elif name in ON_REQUEST:
            yield f"{name} is an attribute"
        elif inspect.ismethod(value := getattr(instance, short)):
            yield from arguments(name, value)
        else:
            yield f"{name} is an attribute"
            if isinstance(value, Mapping):
                yield from (f"{name} has the key {key}" for key in value)


def instances():
    """One of each kind of object that users are given. Add a line for a new kind."""
    spheres = sc.models.overlapping_spheres((40, 40, 40), radius=3, eta=1)
    voxels = spheres.digitize()
    result = sc.correlate(voxels, void=0, r_max=3)
    exact = sc.analytic.overlapping_spheres(np.linspace(0, 4, 9), radius=1, eta=1)
    jackknifed, run = [], sc.submit(voxels, void=0, r_max=3, extras="critical_radius")
    with_pores = run.result()
    return {
        "Run": run,
        "Series": sc.correlate_many([voxels], void=0, r_max=3),
        "Comparison": sc.compare(result, result),
        "ScanQuality": sc.scan_quality(sc.models.scan(spheres, blur=0.6)),
        "Result.pores": with_pores.pores,
        "Permeability": sc.derived.permeability(with_pores),
        "RepresentativeVolume": sc.derived.representative_volume(result),
        "Result": result,
        "Result.along()": result.along(0),
        "Result.blocks": result.blocks,
        "Result.fabric": result.fabric,
        "Phases": sc.correlate_phases(voxels, {"void": 0, "solid": 1}, r_max=3),
        "ExactPhases": sc.analytic.three_phase_spheres([1], radii=(1, 1), etas=(1, 1)),
        "StretchedTwoPoint": sc.analytic.stretched_level_cut([1], lengths=(1, 2)),
        "Result.jackknife()": result.jackknife(lambda curves: jackknifed.append(curves) or 0.0),
        "Result.jackknife(curves)": jackknifed[0],
        "Result.warnings[]": result.warnings[0],
        "Plan": sc.plan(voxels, void=0),
        "Volume": sc.open_volume(voxels),
        "Cylinder": sc.Cylinder(),
        "Spheres": spheres,
        "LevelCut": sc.models.LevelCut(np.add, (1, 1), step=0.1),
        "LazySpheres": sc.models.lazy_overlapping_spheres((9, 9), radius=3, eta=1),
        "LazyField": sc.models.lazy_gaussian_field((9, 9), length=2),
        "ExactCurves": exact,
        "ExactTwoPoint": sc.analytic.gaussian_level_cut([0, 1], length=1),
        "Bounds": sc.derived.permeability_bounds(exact),
        "Hyperuniformity": sc.derived.hyperuniformity(exact),
        "LocalVariances": sc.derived.local_variances(exact, [1]),
        "MeanCurvature": sc.derived.mean_curvature(exact),
        "Scattering": sc.derived.scattering_intensity(exact, [1], volume=1, surface=0, cross=0),
        "SpectralDensities": sc.derived.spectral_densities(exact, [1]),
        "SurfaceSolid": sc.derived.fsv_of_solid(exact),
    }


def flags(name, command):
    context = click.Context(command, **main.context_settings)
    parameters = command.get_params(context)
    for place, parameter in enumerate(p for p in parameters if isinstance(p, click.Argument)):
        yield f"{name} argument {place} takes {parameter.nargs}"
    for option in (p for p in parameters if isinstance(p, click.Option)):
        default = option.to_info_dict()["default"]
        for flag in option.opts + option.secondary_opts:
            takes = 0 if option.is_flag else option.nargs
            yield f"{name} {flag} takes {takes}, default {default!r}"
            yield from [f"{name} {flag} may be repeated"] * option.multiple
            yield from (f"{name} {flag} may be {c}" for c in getattr(option.type, "choices", ()))
    required = sorted(
        p.opts[0] if p.opts[0][0] == "-" else "ARGUMENT" for p in parameters if p.required
    )
    yield f"{name} requires ({', '.join(required)})"
    if isinstance(command, click.Group):
        for word in command.list_commands(context):
            yield from flags(f"{name} {word}", command.get_command(context, word))


def script_flags(script):
    """The script is stopped as it starts to read its arguments."""
    with (
        mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True) as parse,
        mock.patch.object(sys, "path", [str(DEPLOY), *sys.path]),
        mock.patch.dict(sys.modules, dask_mpi=mock.Mock(), mpi4py=mock.Mock()),
        contextlib.suppress(SystemExit),
    ):
        parse.side_effect = SystemExit
        runpy.run_path(str(DEPLOY / script), run_name="__main__")
    for action in parse.call_args.args[0]._actions:
        yield from (
            f"{script} {flag}, default {action.default!r}" for flag in action.option_strings
        )


def facts():
    found = {*names("sc", sc), *flags("surfcorr", main)}
    for kind, instance in instances().items():
        found.update(members(kind, instance))
    for script in ("on_slurm.py", "on_mpi.py"):
        found.update(script_flags(script))
    return found


if __name__ == "__main__":
    print(*sorted(facts()), sep="\n")
