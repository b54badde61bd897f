"""The flags that commands share: how to open a SOURCE, and the options of the Python call."""

import contextlib
import functools
import json
import logging
import shlex
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

import dask_surfcorr as sc
from dask_surfcorr.errors import InputError

Command = Callable[..., Any]
CONNECT_SECONDS = 10
OPENING = ("dataset", "time", "channel", "resolution", "shape", "dtype", "offset")
_OWN = ("volume", "as_json", "outputs", "curves")


def _stacked(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several decorators as one, in the order in which they would stand above a command."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _opening(*time: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """With any --time in its place. A series has its own, which takes several."""
    return _stacked(
        click.option(
            "--dataset", metavar="NAME", help="Which array, in a file that holds several."
        ),
        *time,
        click.option("--channel", type=int, help="Which channel, from 0."),
        click.option("--resolution", type=int, help="Which level of a pyramid; 0 is the finest."),
        click.option("--shape", metavar="Z,Y,X", help="Raw file: its shape, slowest axis first."),
        click.option("--dtype", metavar="TYPE", help="Raw file: its type, such as uint8 or '>u2'."),
        click.option("--offset", type=int, help="Raw file: the bytes before its first voxel."),
        click.option(
            "--storage-option",
            metavar="KEY=VALUE",
            multiple=True,
            help="A setting for URLs, such as anon=true or endpoint_url=URL. May be repeated.",
        ),
    )


def outputs(formats: str) -> Callable[[Command], Command]:
    told = f"Save as {formats}. May be repeated."
    return click.option("-o", "--output", "outputs", multiple=True, metavar="FILE", help=told)


as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
phase = click.option(
    "--phase", metavar="NAME", help="From a file of several phases, take this one as the void."
)
_EACH = "A phase and its labels, such as pore=0 or nmc=1,2. Grey input: names, dark to bright."
_BETWEEN = "Grey input: the levels between the phases, or otsu. Without phases, those of a sweep."
phases = _stacked(  # for a command that has `run` too
    click.option("--phase", "phases", multiple=True, metavar="NAME=LABEL", help=_EACH),
    click.option("--levels", metavar="LEVELS", help=_BETWEEN),
)
series = _stacked(
    click.argument("sources", metavar="SOURCE...", nargs=-1, required=True),
    click.option("--time", metavar="all|A:B", help="These frames of one source."),
    click.option("--label", "labels", multiple=True, help="A name or a time for each scan."),
    click.option("--common-level", is_flag=True, help="Find one level for all the scans."),
    _opening(),
    phases,
)


def source(command: Command, choose_first: bool = False) -> Command:
    """Add SOURCE and its options to a command, which gets the keyword `volume` in their place.

    With `choose_first`, a time or a channel that is needed but not given is 0.
    """

    @click.argument("source")
    @_opening(click.option("--time", type=int, help="Which time point, from 0."))
    @functools.wraps(command)
    def with_volume(*args: Any, **others: Any) -> Any:
        for name in ("source", "storage_option", *OPENING):
            del others[name]
        return command(*args, volume=_open(choose_first), **others)

    return with_volume


def _open(choose_first: bool) -> Any:
    given = click.get_current_context().params
    while True:
        try:
            opening = {name: given[name] for name in OPENING}
            return sc.open_volume(given["source"], storage_options=storage_options(), **opening)
        except InputError as error:
            asked = [
                x for x in ("time", "channel") if given[x] is None and f"(--{x})" in str(error)
            ]
            if not (choose_first and asked):
                raise
            given[asked[0]] = 0  # here, so that `source_words` repeats it


def storage_options() -> dict[str, Any] | None:
    """The running command's --storage-option flags, for its other URLs."""
    options: dict[str, Any] = {}
    for pair in click.get_current_context().params["storage_option"]:
        key, equals, value = pair.partition("=")
        if not equals or not key.isidentifier():  # not quoted: it may be a secret
            raise InputError("A --storage-option is not KEY=VALUE. Write it as in anon=true.")
        options[key] = {"true": True, "false": False}.get(value.lower(), value)
        if value.startswith("{"):
            try:
                options[key] = json.loads(value)
            except ValueError:
                options[key] = None
            if options[key] is None:
                raise InputError(f"--storage-option {key} is not JSON. Put names in double quotes.")
    return options or None


def source_words() -> str:
    """The running command's source and its options, for a shell, without any credential."""
    from dask_surfcorr._io.storage.places import locate

    given = click.get_current_context().params
    place = given["source"]
    words = [locate(place, storage_options()).name if "://" in place else place]
    if words[0].startswith("-"):
        words[0] = f"./{words[0]}"
    for name in OPENING:
        words += [] if given[name] is None else [f"--{name}", str(given[name])]
    for key, value in (storage_options() or {}).items():
        words += ["--storage-option", f"{key}={str(value).lower() if value is True else '...'}"]
    return shlex.join(words)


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


def run(command: Command) -> Command:
    """Hands a `RunCommand` its flags as `arguments` for the Python call."""

    @click.option("--cylinder-axis", type=int, help="Mask with a cylinder about this axis.")
    @click.option("--cylinder-center", metavar="I J", help="Its centre, in voxel indices.")
    @click.option("--cylinder-radius", type=float, help="Its radius, in voxels.")
    @click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, or its scheduler file.")
    @click.option("--progress/--no-progress", default=None, help="[default: in a terminal]")
    @as_json
    @functools.wraps(command)
    def with_arguments(scheduler: str | None, **given: Any) -> None:
        own = {name: given.pop(name) for name in _OWN if name in given}
        arguments = _arguments({k: v for k, v in given.items() if v is not None and v != ()})
        with connect(scheduler) as client:
            command(arguments=arguments | {"client": client}, **own)

    return with_arguments


def _arguments(given: dict[str, Any]) -> dict[str, Any]:
    from dask_surfcorr._core.feature import declared_options
    from dask_surfcorr._core.options import items_in

    for name, option in declared_options().items():
        if name in given and option.from_text:
            given[name] = option.from_text(given[name])
    names = [name for name in given if name.startswith("cylinder_")]
    if cylinder := {name.removeprefix("cylinder_"): given.pop(name) for name in names}:
        if given.get("mask", "cylinder") != "cylinder":
            raise InputError("Both a mask file and a cylinder are given. Give one of them.")
        if "center" in cylinder:
            cylinder["center"] = items_in(cylinder["center"])
        given["mask"] = sc.Cylinder(**cylinder)
    return given | {"storage_options": storage_options()}
