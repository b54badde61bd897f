"""The `surfcorr` command. Nothing heavy is imported until a command runs."""

import io
import re
import sys
from typing import Any

import click

from dask_surfcorr._cli import demo, derive, figures, info, measuring, volumes, warmup
from dask_surfcorr._version import __version__
from dask_surfcorr.errors import InputError

COMMANDS = (
    demo.demo,
    info.info,
    figures.preview,
    measuring.plan,
    measuring.correlate,
    measuring.phases,
    measuring.correlate_many,
    measuring.sweep,
    measuring.compare,
    derive.derive,
    figures.plot,
    figures.report,
    volumes.reconstruct,
    volumes.segment,
    volumes.convert,
    warmup.warmup,
)
TAKE_SEVERAL = (
    "--scale-by",
    "--voxel-size",
    "--void",
    "--levels",
    "--ignore",
    "--shape",
    "--cylinder-center",
)
INTERRUPTED = 130


class _Refusal(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def main(self, *args: Any, **options: Any) -> Any:
        # On Windows click expands wildcards, which suits a list of results but not a SOURCE.
        command = self.commands.get(next(iter(sys.argv[1:]), ""))
        takes_list = command and any(parameter.nargs == -1 for parameter in command.params)
        takes_list = takes_list and command is not measuring.plan  # a pattern is one scan's slices
        options.setdefault("windows_expand_args", bool(takes_list))
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # its encoding may lack signs such as φ
                stream.reconfigure(errors="backslashreplace")
        return super().main(*args, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of use, not of the alphabet

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Read `--voxel-size 2 1 1` as if the three numbers were quoted together."""
        words: list[str] = []
        for word in args:
            if (
                len(words) > 1
                and words[-2] in TAKE_SEVERAL
                and re.fullmatch(r"-?\d*\.?\d+(e-?\d+)?", word)
            ):
                words[-1] += f" {word}"
            else:
                words.append(word)
        return super().parse_args(ctx, words)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise _Refusal(str(error)) from None
        except MemoryError as error:
            cause = f" ({str(error).rstrip('.')})" if str(error) else ""
            raise _Refusal(
                f"The memory ran out{cause}. Free some, or ask for less: a run takes a smaller "
                "--task-memory, --r-max or --region."
            ) from None
        except KeyboardInterrupt:
            click.echo("Interrupted. A run with --checkpoint resumes when repeated.", err=True)
            ctx.exit(INTERRUPTED)


@click.group(
    cls=_Commands, commands=COMMANDS, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="surfcorr")
def main() -> None:
    """Surface correlation functions (Fss, Fsv, S2) of two-phase scans of any size."""
