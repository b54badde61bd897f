"""The options that every run has, and how their flags are read."""

import importlib.util
import re
from typing import Any

from dask_surfcorr._core.checks import choice
from dask_surfcorr._core.options import SIDES, Option, items_in, number_or_text, one_or_each
from dask_surfcorr._sample.arguments import parse_line_step
from dask_surfcorr.errors import InputError

_LEVELS_FROM = ("all", "sample")


def _void(words: tuple[str, ...]) -> Any:
    return words[0] if len(words) == 1 and words[0] in SIDES else items_in(words)


def _region(text: str) -> tuple[slice, ...]:
    sides = [re.fullmatch(r"\s*(-?\d+)?:(-?\d+)?\s*", side) for side in text.strip("[]").split(",")]
    if not all(sides):
        raise InputError(f"--region {text} is no list of ranges. Write it as in 100:500,:,20:")
    return tuple(slice(*(end and int(end) for end in side.groups())) for side in sides if side)


def _function(text: str) -> Any:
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


OPTIONS: tuple[Option[Any], ...] = (
    Option(
        "void",
        None,
        "The void's label or labels; for grey input, below or above.",
        "LABEL",
        repeats=True,
        from_text=_void,
    ),
    Option("ignore", None, "Values outside the sample.", "LABEL", repeats=True, from_text=items_in),
    Option(
        "level", "auto", "Grey input: auto, otsu or a number.", "LEVEL", from_text=number_or_text
    ),
    Option("levels", None, "", from_text=items_in),  # of a sweep, or between phases
    Option("porosity", None, "Grey input: find the level with this porosity.", kind=float),
    Option("r_max", None, "The longest distance: 64 (voxels), or 0.5mm.", "LENGTH"),
    Option("voxel_size", None, "One number, or one for each axis.", "SIZE"),
    Option("unit", None, "Of the voxel size, such as um.", "UNIT"),
    Option("boundary", "walls", "What lies beyond the sides.", kind=("walls", "periodic")),
    Option("method", "refined", "How the interface is weighed.", kind=("refined", "paper")),
    Option("max_weight", 100, "Paper method: the largest 1/cos θ kept.", kind=float),
    Option("smoothing_sigma", None, "A Gaussian's σ in voxels, against noise.", kind=float),
    Option(
        "mask",
        "auto",
        "auto, none, cylinder, or a file: not zero inside the sample.",
        "PATH",
        from_text=lambda word: None if word == "none" else word,
    ),
    Option("region", None, "Measure only this box.", "A:B,C:D,E:F", from_text=_region),
    Option("task_memory", None, "The most for one task, such as 512MB.", "BYTES"),
    Option("checkpoint", None, "Keep progress here, and resume from it.", "FOLDER"),
    Option("precision", None, "Stop at this relative standard error.", kind=float),
    Option("missing_chunks", None, "For chunks that a Zarr store lacks.", kind=("error", "fill")),
    Option("extras", None, "Also take: {extras}.", "NAME", repeats=True, from_text=items_in),
    Option("line_step", 1, "Take every n-th line each way.", parse=parse_line_step, kind=int),
    Option(
        "level_from",
        "all",
        "The voxels in which a level is sought.",
        parse=lambda value, _: choice(value, "level_from", _LEVELS_FROM),
        kind=_LEVELS_FROM,
    ),
    Option("preprocess", None, "A function for each block.", "FILE.py:NAME", from_text=_function),
    Option("preprocess_halo", 0, "How far that function looks.", "VOXELS", from_text=one_or_each),
    Option("seed", 0, "For which blocks and lines are sampled.", kind=int),
    Option("client", None, ""),
    Option("storage_options", None, ""),
    Option("progress", None, ""),
)
