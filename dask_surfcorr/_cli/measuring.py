"""surfcorr plan, correlate, phases, correlate-many, sweep and compare"""

import contextlib
import dataclasses
import json
import re
import warnings
from functools import partial
from typing import Any

import click

import dask_surfcorr as sc
from dask_surfcorr._cli import flags
from dask_surfcorr._cli.results import check_outputs, echo_warnings, load, show_and_save
from dask_surfcorr.errors import InputError

ROWS = 8
_FOR_TWO_PHASES = (
    "void",
    "level",
    "porosity",
    "blur",
    "target_blur",
    "method",
    "max_weight",
    "map_store",
)
SOME_FAILED = 1
_outputs = flags.outputs(".nc (all the results), .csv (the table), .json or .html")
_one_output = flags.outputs(".nc (the whole result), .csv or .json")


@click.command(cls=flags.RunCommand)
@flags.source
@_one_output
@click.option("--curves", is_flag=True, help="Also print a short table of the curves.")
@flags.run
def correlate(
    volume: "sc.Volume", outputs: tuple[str, ...], as_json: bool, curves: bool, arguments: Any
) -> None:
    """Measure Fss, Fsv and S2 of a scan, and with --extras its permeability and more."""
    from dask_surfcorr._result.export import WRITERS

    check_outputs(outputs, WRITERS, volume)
    result = sc.correlate(volume, **arguments)
    text = partial(_json, result) if as_json else partial(_text, result, curves)
    show_and_save(result, text, result.warnings, outputs)


def _json(result: "sc.Result") -> str:
    from dask_surfcorr._result.export import as_plain, to_json
    from dask_surfcorr.derived._permeability import is_known

    known = vars(sc.derived.permeability(result)) if is_known(result) else {}
    public = {name: value for name, value in known.items() if not name.startswith("_")} or None
    plain = as_plain(result) | {"permeability": public, "permeability_bounds": None}
    if result.ndim != 3:
        return to_json(plain)
    bounds = sc.derived.permeability_bounds(result)
    names = ("interfacial", "void", "r_cut", "converged", "verdict")
    described = {name: getattr(bounds, name) for name in names}
    described["stderr"] = {name: bounds.stderr(name) for name in names[:2]}
    described["systematic"] = {name: bounds.systematic(name) for name in names[:2]}
    return to_json(plain | {"permeability_bounds": described})


def _text(result: "sc.Result", curves: bool) -> str:
    from dask_surfcorr._result.text import key_figures, titled

    lines = titled(key_figures(result).items())
    if not curves:
        return "\n".join(lines)
    lines += ["", "".join(f"{name:>14}" for name in ("r", "Fss", "Fsv", "S2"))]
    last = len(result.r) - 1
    for index in sorted({round(last ** (row / (ROWS - 1))) for row in range(ROWS)}):
        values = (curve[index] for curve in (result.r, result.fss, result.fsv, result.s2))
        lines.append("".join(f"{value:14.5g}" for value in values))
    return "\n".join(lines)


@click.command(cls=flags.RunCommand)
@flags.source
@flags.phases
@_one_output
@flags.run
def phases(
    volume: "sc.Volume", outputs: tuple[str, ...], as_json: bool, arguments: dict[str, Any]
) -> None:
    """Measure up to 8 phases, and the area between each two."""
    from dask_surfcorr._features.phases.data import phase_summary
    from dask_surfcorr._result.export import WRITERS

    if "phases" not in arguments:
        raise InputError("Name the phases, as in --phase pore=0 --phase binder=1 --phase nmc=2.")
    check_outputs(outputs, WRITERS, volume)
    found = sc.correlate_phases(volume, **arguments)
    text = found._json if as_json else partial(phase_summary, found, ())
    show_and_save(found, text, found.warnings, outputs)


phases.hidden_flags = _FOR_TWO_PHASES  # the Python call says why it refuses them


def _sources(arguments: dict[str, Any]) -> Any:
    """It takes them out of the arguments, and leaves those as the Python call takes them."""
    sources = arguments.pop("sources")
    arguments.pop("storage_option", None)
    if "time" in arguments:
        arguments["time"] = _frames(arguments["time"])
    if "labels" in arguments:
        arguments["labels"] = _labels(arguments["labels"])
    return sources[0] if len(sources) == 1 else sources


@click.command(cls=flags.RunCommand)
@flags.series
@flags.run
def plan(as_json: bool, arguments: dict[str, Any]) -> None:
    """Show what a run on one scan or on a series would take, without reading a voxel."""
    from dask_surfcorr._core.options import if_remote

    source = _sources(arguments)
    is_series = arguments["common_level"] or "labels" in arguments or isinstance(source, tuple)
    if not is_series and isinstance(arguments.get("time", 0), int):
        opening = {name: arguments.pop(name, None) for name in flags.OPENING}
        storage = if_remote(source, arguments["storage_options"])
        source = sc.open_volume(source, storage_options=storage, **opening)
    planned = sc.plan(source, **arguments)
    click.echo(json.dumps(dataclasses.asdict(planned)) if as_json else planned)


@click.command("correlate-many", cls=flags.RunCommand)
@flags.series
@_outputs
@flags.run
def correlate_many(outputs: tuple[str, ...], as_json: bool, arguments: dict[str, Any]) -> None:
    """Measure several scans, those that a pattern matches, or the frames of a time series."""
    from dask_surfcorr._study.series import ENDINGS

    check_outputs(outputs, ENDINGS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* scans could not be measured")  # the table says so
        series = sc.correlate_many(_sources(arguments), **arguments)
    _show(series, outputs, as_json)
    if series.failures:
        click.echo(f"{len(series.failures)} of the scans could not be measured.", err=True)
        click.get_current_context().exit(SOME_FAILED)


@click.command(cls=flags.RunCommand)
@flags.source
@click.option("--levels", required=True, metavar="LEVEL...", help="Numbers, or otsu.")
@_outputs
@flags.run
def sweep(
    volume: "sc.Volume", outputs: tuple[str, ...], as_json: bool, arguments: dict[str, Any]
) -> None:
    """Measure a grey scan at several levels, from one read."""
    from dask_surfcorr._study.series import ENDINGS

    check_outputs(outputs, ENDINGS, volume)
    results = sc.sweep(volume, **arguments)
    by_level = {float(result.level or 0): result for result in results}
    _show(sc.Series(tuple(by_level.values()), tuple(by_level), "level", None), outputs, as_json)


@click.command()
@click.argument("a")
@click.argument("b")
@click.option("--paired", is_flag=True, help="They are of one sample, before and after.")
@click.option("-o", "--output", metavar="FILE", help="Save as .json, or a report as .html.")
@flags.as_json
@flags.phase
def compare(
    a: str, b: str, paired: bool, output: str | None, as_json: bool, phase: str | None
) -> None:
    """Tell whether two saved results, A and B, differ by more than their errors."""
    compared = sc.compare(load(a, phase, several=True), load(b, phase, several=True), paired)
    click.echo(compared._json() if as_json else compared._text())
    echo_warnings(compared.warnings)
    if output:
        compared.save(output)


def _show(series: "sc.Series", outputs: tuple[str, ...], as_json: bool) -> None:
    from dask_surfcorr._study.views import series_text, warnings_by_code

    text = series._json if as_json else partial(series_text, series, None)
    show_and_save(series, text, warnings_by_code(series), outputs)


def _frames(text: str) -> Any:
    if text.isdecimal():
        return int(text)
    if re.fullmatch(r"(-?\d+)?:(-?\d+)?(:[1-9]\d*)?", text):
        return slice(*(int(end) if end else None for end in text.split(":")))
    return [int(x) for x in text.split(",")] if re.fullmatch(r"\d+(,\d+)+", text) else text


def _labels(words: tuple[str, ...]) -> list[Any]:
    """Numbers only if none would then be written otherwise, as 007 and 1.10 would."""
    if all(re.fullmatch(r"0|-?[1-9]\d*", word) for word in words):
        return [int(word) for word in words]
    with contextlib.suppress(ValueError):
        if all(word in (repr(float(word)), f"{float(word):.15g}") for word in words):
            return [float(word) for word in words]
    return list(words)
