"""The command line on terminals and machines that are not like a developer's."""

import io
import sys

import click
import numpy as np
import pytest
from click.testing import CliRunner

from dask_surfcorr._cli import main

SIGNS = "φ = 0.3 ± 0.1 µm"


def add_command(monkeypatch, action):
    monkeypatch.setitem(main.commands, "try", click.Command("try", callback=action))


def printed(monkeypatch, encoding, *words):
    streams = {name: io.TextIOWrapper(io.BytesIO(), encoding) for name in ("stdout", "stderr")}
    for name, stream in streams.items():
        monkeypatch.setattr(sys, name, stream)
    with pytest.raises(SystemExit) as end:
        main(list(words))
    assert end.value.code == 0
    return [stream.buffer.getvalue().decode(encoding).strip() for stream in streams.values()]


@pytest.mark.parametrize(
    ("encoding", "expected"), [("cp1252", r"\u03c6 = 0.3 ± 0.1 µm"), ("utf-8", SIGNS)]
)
def test_signs_that_the_encoding_lacks_are_escaped(monkeypatch, encoding, expected):
    add_command(monkeypatch, lambda: [click.echo(SIGNS, err=err) for err in (False, True)])
    assert printed(monkeypatch, encoding, "try") == [expected, expected]


@pytest.mark.parametrize("command", main.commands)
def test_help_is_printed_in_the_encoding_of_windows(monkeypatch, command):
    text, _ = printed(monkeypatch, "cp1252", command, "--help")
    assert text.startswith("Usage")


def test_running_out_of_memory_is_a_short_message(monkeypatch):
    add_command(monkeypatch, lambda: np.empty(1 << 62, np.uint8))
    done = CliRunner().invoke(main, ["try"], catch_exceptions=False)
    assert done.exit_code == 2 and done.stderr.count("\n") == 1
    assert "memory ran out (Unable to allocate" in done.stderr


@pytest.mark.parametrize(("command", "expands"), [("info", False), ("plot", True)])
def test_on_windows_only_a_list_of_results_is_expanded(monkeypatch, command, expands):
    monkeypatch.setattr(click.Group, "main", lambda _, windows_expand_args: windows_expand_args)
    monkeypatch.setattr(sys, "argv", ["surfcorr", command, "*"])
    assert main.main() is expands
