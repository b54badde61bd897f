"""A function that is named on the command line."""

import importlib
import importlib.util
from typing import Any

from dask_surfcorr.errors import InputError


def function_named(text: str) -> Any:
    """From `file.py:name` or `module:name`. A file is not imported, so workers need no copy."""
    place, _, name = text.rpartition(":")
    if not place or not name.isidentifier():
        raise InputError(f"--preprocess {text} names no function. Write it as filters.py:denoise.")
    try:
        spec = importlib.util.spec_from_file_location("surfcorr_preprocess", place)
        if place.endswith(".py") and spec and spec.loader:
            spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        else:
            module = importlib.import_module(place)
        return getattr(module, name)
    except Exception as error:  # the user's code may raise anything
        raise InputError(
            f"Cannot load {text} ({type(error).__name__}: {error}). Check the file and the name."
        ) from None
