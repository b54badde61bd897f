"""surfcorr plan, correlate-many, sweep and compare"""

import contextlib
import dataclasses
import json
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from dask_surfcorr._cli.results import (
    check_outputs,
    echo_warnings,
    load,
    phase_option,
    show_and_save,
)
from dask_surfcorr._cli.run_options import RunCommand, phase_options, run_options
from dask_surfcorr._cli.source_options import opening_options, source_options

if TYPE_CHECKING:
    from dask_surfcorr._io import Volume
    from dask_surfcorr._study.series import Series

SOME_FAILED = 1
_outputs = click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="FILE",
    help="Save as .nc (all the results), .csv (the table), .json or .html. May be repeated.",
)


def _series_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        phase_options,
        opening_options,
        click.option("--common-level", is_flag=True, help="Find one level for all the scans."),
        click.option("--label", "labels", multiple=True, help="A name or a time for each scan."),
        click.option("--time", metavar="all|A:B", help="These frames of one source."),
        click.argument("sources", metavar="SOURCE...", nargs=-1, required=True),
    ):
        command = option(command)
    return command


def _sources(arguments: dict[str, Any]) -> Any:
    """It takes them out of the arguments, and leaves those as the Python call takes them."""
    sources = arguments.pop("sources")
    arguments.pop("storage_option", None)
    if "time" in arguments:
        arguments["time"] = _frames(arguments["time"])
    if "labels" in arguments:
        arguments["labels"] = _labels(arguments["labels"])
    return sources[0] if len(sources) == 1 else sources


@click.command(cls=RunCommand)
@_series_options
@run_options
def plan(as_json: bool, arguments: dict[str, Any]) -> None:
    """Show what a run on one scan or on a series would take, without reading a voxel."""
    import dask_surfcorr as sc
    from dask_surfcorr._core.options import if_remote
    from dask_surfcorr._study.many import OPENING

    source = _sources(arguments)
    is_series = arguments["common_level"] or "labels" in arguments or isinstance(source, tuple)
    if not is_series and isinstance(arguments.get("time", 0), int):
        opening = {name: arguments.pop(name, None) for name in ("time", *OPENING)}
        storage = if_remote(source, arguments["storage_options"])
        source = sc.open_volume(source, storage_options=storage, **opening)
    planned = sc.plan(source, **arguments)
    click.echo(json.dumps(dataclasses.asdict(planned)) if as_json else planned)


@click.command("correlate-many", cls=RunCommand)
@_series_options
@_outputs
@run_options
def correlate_many(outputs: tuple[str, ...], as_json: bool, arguments: dict[str, Any]) -> None:
    """Measure several scans, those that a pattern matches, or the frames of a time series."""
    import dask_surfcorr as sc
    from dask_surfcorr._study.series import ENDINGS

    check_outputs(outputs, ENDINGS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* scans could not be measured")  # the table says so
        series = sc.correlate_many(_sources(arguments), **arguments)
    _show(series, outputs, as_json)
    if series.failures:
        click.echo(f"{len(series.failures)} of the scans could not be measured.", err=True)
        click.get_current_context().exit(SOME_FAILED)


@click.command(cls=RunCommand)
@source_options
@click.option("--levels", required=True, metavar="LEVEL...", help="Numbers, or otsu.")
@_outputs
@run_options
def sweep(
    volume: "Volume", outputs: tuple[str, ...], as_json: bool, arguments: dict[str, Any]
) -> None:
    """Measure a grey scan at several levels, from one read."""
    import dask_surfcorr as sc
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
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@phase_option
def compare(
    a: str, b: str, paired: bool, output: str | None, as_json: bool, phase: str | None
) -> None:
    """Tell whether two saved results, A and B, differ by more than their errors."""
    import dask_surfcorr as sc

    compared = sc.compare(load(a, phase, several=True), load(b, phase, several=True), paired)
    click.echo(compared._json() if as_json else compared._text())
    echo_warnings(compared.warnings)
    if output:
        compared.save(output)


def _show(series: "Series", outputs: tuple[str, ...], as_json: bool) -> None:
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
