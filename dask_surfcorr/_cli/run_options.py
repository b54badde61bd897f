"""The flags that `correlate` and `plan` share: one for each argument of the Python call."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import click

from dask_surfcorr._cli.functions import function_named
from dask_surfcorr._cli.scheduler import connect
from dask_surfcorr._cli.source_options import storage_options
from dask_surfcorr.errors import InputError

_FLAGS = (
    click.option(
        "--void",
        multiple=True,
        metavar="LABEL",
        help="The void's label or labels; for grey input, below or above.",
    ),
    click.option("--ignore", multiple=True, metavar="LABEL", help="Values outside the sample."),
    click.option("--level", metavar="LEVEL", help="Grey input: a number, or otsu."),
    click.option("--porosity", type=float, help="Grey input: find the level with this porosity."),
    click.option("--r-max", metavar="LENGTH", help="The longest distance: 64 (voxels), or 0.5mm."),
    click.option("--voxel-size", metavar="SIZE", help="One number, or one for each axis."),
    click.option("--unit", metavar="UNIT", help="Of the voxel size, such as um."),
    click.option("--boundary", type=click.Choice(["walls", "periodic"]), help="[default: walls]"),
    click.option("--method", type=click.Choice(["refined", "paper"]), help="[default: refined]"),
    click.option("--max-weight", type=float, help="Paper method: the largest 1/cos θ kept."),
    click.option("--smoothing-sigma", type=float, help="A Gaussian's σ in voxels, against noise."),
    click.option("--blur", metavar="SIGMA", help="Correct for the scanner: auto, or its blur's σ."),
    click.option("--target-blur", metavar="SIGMA", help="The blur to correct to.  [default: 0]"),
    click.option("--mask", metavar="PATH", help="Not zero inside the sample; or: cylinder."),
    click.option("--cylinder-axis", type=int, help="Mask with a cylinder about this axis."),
    click.option("--cylinder-center", metavar="I J", help="Its centre, in voxel indices."),
    click.option("--cylinder-radius", type=float, help="Its radius, in voxels."),
    click.option("--region", metavar="A:B,C:D,E:F", help="Measure only this box."),
    click.option("--task-memory", metavar="BYTES", help="The most for one task, such as 512MB."),
    click.option("--checkpoint", metavar="FOLDER", help="Keep progress here, and resume from it."),
    click.option("--precision", type=float, help="Stop at this relative standard error."),
    click.option(
        "--missing-chunks",
        type=click.Choice(["error", "fill"]),
        help="For chunks that a Zarr store lacks.",
    ),
    click.option(
        "--extras",
        multiple=True,
        metavar="NAME",
        help="Also take pore_size, connectivity, c2, critical_radius (for the permeability), fssv, "
        "fsvv, chord_length or lineal_path.",
    ),
    click.option(
        "--directions",
        multiple=True,
        metavar="WHICH",
        help="axes, lattice or all; or a vector such as 1,-1,0, which may be repeated.",
    ),
    click.option("--line-step", type=int, help="Take every n-th line each way.  [default: 1]"),
    click.option(
        "--level-from",
        type=click.Choice(["all", "sample"]),
        help="The voxels in which a level is sought.  [default: all]",
    ),
    click.option("--map-block", metavar="SIDE", help="Map porosity and s in cells: 32, or 0.1mm."),
    click.option("--map-store", metavar="FOLDER", help="Write that map here, as OME-Zarr."),
    click.option("--preprocess", metavar="FILE.py:NAME", help="A function to apply to each block."),
    click.option("--preprocess-halo", metavar="VOXELS", help="How far that function looks."),
    click.option("--seed", type=int, help="For which blocks and lines are sampled."),
    click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, or its scheduler file."),
    click.option("--progress/--no-progress", default=None, help="[default: in a terminal]"),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
)
_OWN = ("volume", "as_json", "outputs")

output_option = click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="FILE",
    help="Save as .nc (the whole result), .csv or .json. May be repeated.",
)


def phase_options(command: Callable[..., None]) -> Callable[..., None]:
    """For a command that has `run_options` too."""
    each = "A phase and its labels, such as pore=0 or nmc=1,2. Grey input: names, dark to bright."
    between = "Grey input: the levels between the phases, or otsu."
    command = click.option("--levels", metavar="LEVELS", help=between)(command)
    return click.option("--phase", "phases", multiple=True, metavar="NAME=LABEL", help=each)(
        command
    )


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command, which gets them as `arguments` for the Python call."""

    @functools.wraps(command)
    def with_arguments(scheduler: str | None, **flags: Any) -> None:
        own = {name: flags.pop(name) for name in _OWN if name in flags}
        arguments = _arguments({k: v for k, v in flags.items() if v is not None and v != ()})
        with connect(scheduler) as client:
            command(arguments=arguments | {"client": client}, **own)

    for flag in reversed(_FLAGS):
        with_arguments = flag(with_arguments)
    return with_arguments


def _arguments(flags: dict[str, Any]) -> dict[str, Any]:
    for name in {"void", "ignore", "extras"} & flags.keys():
        flags[name] = _items(flags[name])
    if flags.get("void") in (["below"], ["above"]):
        (flags["void"],) = flags["void"]
    for name in {"level", "blur", "target_blur"} & flags.keys():
        flags[name] = _number_or_text(flags[name])
    if "levels" in flags:
        flags["levels"] = _items([flags["levels"]])
    if "phases" in flags:
        flags["phases"] = _phases(flags["phases"])
    if "directions" in flags:
        listed = [_items([word.strip("()[]")]) for word in flags["directions"]]
        named = len(listed) == len(listed[0]) == 1
        flags["directions"] = listed[0][0] if named else listed
    for name in {"map_block", "preprocess_halo"} & flags.keys():
        flags[name] = _items([flags[name]]) if "," in flags[name] else flags[name]
    if "preprocess" in flags:
        flags["preprocess"] = function_named(flags["preprocess"])
    if "region" in flags:
        flags["region"] = _region(flags["region"])
    names = [name for name in flags if name.startswith("cylinder_")]
    if cylinder := {name.removeprefix("cylinder_"): flags.pop(name) for name in names}:
        from dask_surfcorr import Cylinder

        if flags.get("mask", "cylinder") != "cylinder":
            raise InputError("Both a mask file and a cylinder are given. Give one of them.")
        if "center" in cylinder:
            cylinder["center"] = _items([cylinder["center"]])
        flags["mask"] = Cylinder(**cylinder)
    return flags | {"storage_options": storage_options()}


def _phases(words: Sequence[str]) -> dict[str, list[Any]] | list[str]:
    parts = [word.partition("=") for word in words]
    if not any(sign for _, sign, _ in parts):
        return list(words)
    if len({name for name, _, _ in parts}) < len(parts):
        raise InputError("A phase is named twice. List its labels together, as in nmc=1,2.")
    return {name: _items([labels]) for name, _, labels in parts}


def _items(words: Sequence[str]) -> list[Any]:
    return [_number_or_text(item) for word in words for item in word.replace(",", " ").split()]


def _number_or_text(word: str) -> float | str:
    """Text is passed on, so that the Python call says what is wrong with it."""
    try:
        return float(word)
    except ValueError:
        return {"true": 1, "false": 0}.get(word.lower(), word)


def _region(text: str) -> tuple[slice, ...]:
    sides = [re.fullmatch(r"\s*(-?\d+)?:(-?\d+)?\s*", side) for side in text.strip("[]").split(",")]
    if not all(sides):
        raise InputError(f"--region {text} is no list of ranges. Write it as in 100:500,:,20:")
    return tuple(slice(*(end and int(end) for end in side.groups())) for side in sides if side)
