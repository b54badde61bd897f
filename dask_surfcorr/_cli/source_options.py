"""The SOURCE argument, and the options that say how to open it."""

import functools
import json
import shlex
from collections.abc import Callable
from typing import Any

import click

from dask_surfcorr.errors import InputError

_OPENING = ("dataset", "time", "channel", "resolution", "shape", "dtype", "offset")
_PARAMETERS = (
    click.argument("source"),
    click.option("--dataset", metavar="NAME", help="Which array, in a file that holds several."),
    click.option("--time", type=int, help="Which time point, from 0."),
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


def source_options(command: Callable[..., Any], choose_first: bool = False) -> Callable[..., Any]:
    """Add SOURCE and its options to a command, which gets the keyword `volume` in their place.

    With `choose_first`, a time or a channel that is needed but not given is 0.
    """

    @functools.wraps(command)
    def with_volume(*args: Any, **others: Any) -> Any:
        for name in ("source", "storage_option", *_OPENING):
            del others[name]
        return command(*args, volume=_open(choose_first), **others)

    for parameter in reversed(_PARAMETERS):
        with_volume = parameter(with_volume)
    return with_volume


def opening_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Only the options, for a command that has several sources and a --time of its own."""
    _, dataset, _, *others = _PARAMETERS
    for parameter in reversed((dataset, *others)):
        command = parameter(command)
    return command


def _open(choose_first: bool) -> Any:
    from dask_surfcorr._io import open_volume

    given = click.get_current_context().params
    while True:
        try:
            opening = {name: given[name] for name in _OPENING}
            return open_volume(given["source"], storage_options=storage_options(), **opening)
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
    from dask_surfcorr._io.storage.folder import locate

    given = click.get_current_context().params
    source = given["source"]
    words = [locate(source, storage_options()).name if "://" in source else source]
    if words[0].startswith("-"):
        words[0] = f"./{words[0]}"
    for name in _OPENING:
        words += [] if given[name] is None else [f"--{name}", str(given[name])]
    for key, value in (storage_options() or {}).items():
        words += ["--storage-option", f"{key}={str(value).lower() if value is True else '...'}"]
    return shlex.join(words)
