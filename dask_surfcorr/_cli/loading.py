"""A saved result, for the commands that read one."""

import re
from typing import Any

import click

from dask_surfcorr.errors import InputError

phase_option = click.option(
    "--phase", metavar="NAME", help="From a file of several phases, take this one as the void."
)


def load_series(path: str) -> Any:
    """A `Series`, or None if the file holds none."""
    from dask_surfcorr._io.writing import local_path
    from dask_surfcorr._study import series, series_file

    return series.load_series(path) if series_file.is_series(local_path(path)) else None


def load(path: str, phase: str | None, several: bool = False) -> Any:
    """A `Result`; or, if the command takes `several` and no phase is named, perhaps `Phases`."""
    from dask_surfcorr._results.phases import Phases
    from dask_surfcorr._results.result import load_result

    whole, _, position = path.rpartition(":")
    if re.fullmatch(r"-?\d+", position) and (series := load_series(whole)):
        if not -len(series) <= int(position) < len(series):
            raise InputError(f"{whole} has no result {position}. Give 0 to {len(series) - 1}.")
        loaded: Any = series[int(position)]
    else:
        loaded = load_result(path)
    if not isinstance(loaded, Phases):
        if phase is not None:
            raise InputError(f"{path} holds one result, not several phases. Leave out --phase.")
        return loaded
    if phase is None and not several:
        raise InputError(
            f"{path} holds several phases. Give --phase and one of {', '.join(loaded)}."
        )
    return loaded if phase is None else loaded[phase]
