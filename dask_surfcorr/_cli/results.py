"""Loading a saved result, and saving a finished one so that it is not lost."""

import contextlib
import re
import tempfile
import uuid
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import dask_surfcorr as sc
from dask_surfcorr.errors import InputError, ResultWarning


def load_series(path: str, phase: str | None = None) -> Any:
    """A `Series`, or None if the file holds none."""
    from dask_surfcorr._io.writing import local_path
    from dask_surfcorr._study import series_file

    if not series_file.is_series(local_path(path)):
        return None
    return sc.load_series(path) if phase is None else sc.load_series(path).pick(phase)


def load(path: str, phase: str | None, several: bool = False) -> Any:
    """A `Result`; or, if the command takes `several` and no phase is named, perhaps `Phases`."""
    named = re.fullmatch(r"(.*?)((?::-?\d+){1,2})", path)
    if named and (loaded := load_series(named[1])):
        for position in map(int, named[2][1:].split(":")):  # a scan, and then a level of its sweep
            count = len(loaded) if isinstance(loaded, Sequence) else 0
            if not -count <= position < count:
                remedy = f"Give 0 to {count - 1}" if count else "Leave the last number out"
                raise InputError(f"There is no result {path}. {remedy}.")
            loaded = loaded[position]
        if isinstance(loaded, tuple):
            raise InputError(f"{path} is a sweep. Name one of its levels, as in {path}:0.")
    else:
        loaded = sc.load_result(path)
    if not isinstance(loaded, sc.Phases):
        if phase is not None:
            raise InputError(f"{path} holds one result, not several phases. Leave out --phase.")
        return loaded
    if phase is None and not several:
        raise InputError(
            f"{path} holds several phases. Give --phase and one of {', '.join(loaded)}."
        )
    return loaded if phase is None else loaded[phase]


def check_outputs(
    outputs: Sequence[str], endings: Collection[str], volume: "sc.Volume | None" = None
) -> None:
    """Refuse before a run what must not be saved after it, or could not be."""
    from dask_surfcorr._io.writing import as_input, check_output, real_name

    given = click.get_current_context().params
    patterns = [each for each in given.get("sources", ()) if not Path(each).is_dir()]
    named = (*patterns, given.get("mask"), given.get("scheduler"))
    inputs = {as_input(x) for x in named if x and Path(x).is_file()} | {*map(real_name, patterns)}
    for path in outputs:
        check_output(path, endings, inputs | (set() if volume is None else volume.as_inputs()))


def with_flags(remedy: str) -> str:
    """Python's `r_max=128` as the shell's `--r-max 128`."""
    from dask_surfcorr._core.feature import declared_options

    def flag(match: re.Match[str]) -> str:
        value = (match["value"] or "").strip("'").replace("None", "none")
        return f"--{match['name'].replace('_', '-')} {value}".rstrip()

    names = "|".join(declared_options())
    return re.sub(rf"\b(?P<name>{names})=(?P<value>'[^']*'|-?\w+(?:\.\w+)?)?", flag, remedy)


def echo_warnings(warnings: Iterable[ResultWarning]) -> None:
    from dask_surfcorr._result.text import warning_lines

    for line in warning_lines(replace(x, remedy=with_flags(x.remedy)) for x in warnings):
        click.echo(line, err=True)


def show_and_save(
    outcome: Any, text: Callable[[], str], warnings: Iterable[ResultWarning], outputs: Sequence[str]
) -> None:
    try:
        click.echo(text())
        echo_warnings(warnings)
    finally:  # such as after a closed pipe
        _save_everywhere(outcome, outputs)


def _save_everywhere(result: Any, outputs: Sequence[str]) -> None:
    """Try every output. If that leaves the whole result unsaved, put it in another folder."""
    faults = {}
    for path in outputs:
        try:
            result.save(path)
        except InputError as error:
            faults[path] = str(error)
    if not faults:
        return
    saved = [path for path in outputs if path not in faults]
    lines = [*faults.values(), *(f"{path} was saved." for path in saved)]
    if not any(path.lower().endswith(".nc") for path in saved):
        lines.append(_rescue(result))
    raise InputError("\n".join(lines))


def _rescue(result: Any) -> str:
    """The home folder comes first, since a batch job's temporary one ends with the job."""
    name = f"surfcorr-rescued-{uuid.uuid4().hex[:8]}.nc"
    for folder in (Path.home, Path.cwd, tempfile.gettempdir):
        with contextlib.suppress(InputError, OSError, RuntimeError):
            result.save(path := Path(folder()) / name)
            return f"The whole result is saved as {path} instead."
    return "The home, current and temporary folders cannot take it either."
