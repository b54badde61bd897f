"""Saving a finished result so that it is not lost, whatever has become of the disk."""

import contextlib
import tempfile
import uuid
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    from dask_surfcorr._io import Volume
    from dask_surfcorr._results.phases import Phases
    from dask_surfcorr._results.result import Result
    from dask_surfcorr._study.series import Series


def check_outputs(
    outputs: Sequence[str], endings: Collection[str], volume: "Volume | None" = None
) -> None:
    """Refuse before a run what must not be saved after it, or could not be."""
    from dask_surfcorr._io.writing import as_input, check_output, real_name

    given = click.get_current_context().params
    patterns = [each for each in given.get("sources", ()) if not Path(each).is_dir()]
    named = (*patterns, given.get("mask"), given.get("scheduler"))
    inputs = {as_input(x) for x in named if x and Path(x).is_file()} | {*map(real_name, patterns)}
    for path in outputs:
        check_output(path, endings, inputs | (set() if volume is None else volume.as_inputs()))


def save_everywhere(result: "Result | Phases | Series", outputs: Sequence[str]) -> None:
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


def _rescue(result: "Result | Phases | Series") -> str:
    """The home folder comes first, since a batch job's temporary one ends with the job."""
    name = f"surfcorr-rescued-{uuid.uuid4().hex[:8]}.nc"
    for folder in (Path.home, Path.cwd, tempfile.gettempdir):
        with contextlib.suppress(InputError, OSError, RuntimeError):
            result.save(path := Path(folder()) / name)
            return f"The whole result is saved as {path} instead."
    return "The home, current and temporary folders cannot take it either."
