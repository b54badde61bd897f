"""Saving a finished result so that it is not lost, whatever has become of the disk."""

import contextlib
import tempfile
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dask_surfcorr.errors import InputError

if TYPE_CHECKING:
    from dask_surfcorr._results.phases import Phases
    from dask_surfcorr._results.result import Result
    from dask_surfcorr._study.series import Series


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
