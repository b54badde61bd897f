"""A saved result, for the commands that read one."""

from typing import Any

import click

from dask_surfcorr.errors import InputError

phase_option = click.option(
    "--phase", metavar="NAME", help="From a file of several phases, take this one as the void."
)


def load(path: str, phase: str | None, several: bool = False) -> Any:
    """A `Result`; or, if the command takes `several` and no phase is named, perhaps `Phases`."""
    from dask_surfcorr._results.phases import Phases
    from dask_surfcorr._results.result import load_result

    loaded: Any = load_result(path)
    if not isinstance(loaded, Phases):
        if phase is not None:
            raise InputError(f"{path} holds one result, not several phases. Leave out --phase.")
        return loaded
    if phase is None and not several:
        raise InputError(
            f"{path} holds several phases. Give --phase and one of {', '.join(loaded)}."
        )
    return loaded if phase is None else loaded[phase]
