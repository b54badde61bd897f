"""The flags of the commands that measure: one for each option of the Python call."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from dask_surfcorr._cli.source_options import storage_options
from dask_surfcorr.errors import InputError

CONNECT_SECONDS = 10
_FLAGS = (
    click.option("--cylinder-axis", type=int, help="Mask with a cylinder about this axis."),
    click.option("--cylinder-center", metavar="I J", help="Its centre, in voxel indices."),
    click.option("--cylinder-radius", type=float, help="Its radius, in voxels."),
    click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, or its scheduler file."),
    click.option("--progress/--no-progress", default=None, help="[default: in a terminal]"),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
)
_OWN = ("volume", "as_json", "outputs", "curves")

output_option = click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="FILE",
    help="Save as .nc (the whole result), .csv or .json. May be repeated.",
)


@contextlib.contextmanager
def connect(scheduler: str | None) -> Iterator[Any]:
    """A client for an address or a scheduler file, or None if there is neither."""
    if scheduler is None:
        yield None
        return
    from distributed import Client

    place = {"scheduler_file" if Path(scheduler).is_file() else "address": scheduler}
    try:
        client = Client(**place, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"Cannot connect to the scheduler {scheduler}: {error}. Give the address that it "
            "prints, such as tcp://host:8786, or its scheduler file. For tls://, check the "
            "certificates in Dask's configuration."
        ) from None
    # A run reports a lost scheduler itself, and Dask's tracebacks would bury that.
    logging.disable(logging.CRITICAL)
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=CONNECT_SECONDS)
        logging.disable(logging.NOTSET)


class RunCommand(click.Command):
    """It gets the options' flags only when it is used, since the features are slow to import."""

    hidden_flags: Sequence[str] = ()

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*self._option_flags, *super().get_params(ctx)]

    @functools.cached_property
    def _option_flags(self) -> list[click.Parameter]:
        from dask_surfcorr._core.feature import declared_extras, declared_options

        return [
            click.Option(
                [f"--{option.name.replace('_', '-')}"],
                type=click.Choice(option.kind) if isinstance(option.kind, tuple) else option.kind,
                is_flag=option.kind is bool or None,
                metavar=option.metavar,
                multiple=option.repeats,
                help=option.help.format(extras=", ".join(declared_extras()))
                + f"  [default: {option.default}]"
                * (option.default is not None and option.kind is not bool),
                hidden=option.name in self.hidden_flags,
            )
            for option in declared_options().values()
            if option.help
        ]


def phase_options(command: Callable[..., None]) -> Callable[..., None]:
    """For a command that has `run_options` too."""
    each = "A phase and its labels, such as pore=0 or nmc=1,2. Grey input: names, dark to bright."
    between = (
        "Grey input: the levels between the phases, or otsu. Without phases, those of a sweep."
    )
    command = click.option("--levels", metavar="LEVELS", help=between)(command)
    return click.option("--phase", "phases", multiple=True, metavar="NAME=LABEL", help=each)(
        command
    )


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Hands a `RunCommand` its flags as `arguments` for the Python call."""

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
    from dask_surfcorr._core.feature import declared_options
    from dask_surfcorr._core.options import items_in

    for name, option in declared_options().items():
        if name in flags and option.from_text:
            flags[name] = option.from_text(flags[name])
    names = [name for name in flags if name.startswith("cylinder_")]
    if cylinder := {name.removeprefix("cylinder_"): flags.pop(name) for name in names}:
        from dask_surfcorr import Cylinder

        if flags.get("mask", "cylinder") != "cylinder":
            raise InputError("Both a mask file and a cylinder are given. Give one of them.")
        if "center" in cylinder:
            cylinder["center"] = items_in(cylinder["center"])
        flags["mask"] = Cylinder(**cylinder)
    return flags | {"storage_options": storage_options()}
