"""Starts and stops the processes of a test, and compares what they computed."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pytest

import dask_surfcorr as sc

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"
PATIENCE = 240  # seconds; only a failing test waits that long
OPTIONS = {"void": 0, "r_max": 12}
FLAGS = ("--void=0", "--r-max=12")
INSTALL_SERVERS = "Run .ci/install-servers as root, and put .servers/bin on PATH."


class Scan(NamedTuple):
    path: Path
    expected: sc.Result

    def assert_gave(self, result):
        """The sums are integers, so every cluster must give the same bits."""
        assert result.coverage == 1
        for name in ("porosity", "specific_surface", "fss", "fsv", "s2"):
            np.testing.assert_array_equal(getattr(result, name), getattr(self.expected, name))
            np.testing.assert_array_equal(result.stderr(name), self.expected.stderr(name))


def require(*programs, remedy=INSTALL_SERVERS):
    if missing := [name for name in programs if not shutil.which(name)]:
        pytest.fail(f"Not on PATH: {', '.join(missing)}. {remedy}", pytrace=False)


def wait_for(condition, explain=str):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"Waited in vain.\n{explain()}"
        time.sleep(0.2)
    return value


class Process(subprocess.Popen):
    """Logs to a file, and leaves nothing running at the end of its `with`."""

    def __init__(self, *command, log, env=None, cwd=None):
        self.log = log
        with log.open("w") as output:
            super().__init__(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | (env or {}),
                cwd=cwd or log.parent,
            )

    def output(self):
        return self.log.read_text()

    def finish(self, status=0):
        wait_for(lambda: self.poll() is not None, self.output)
        assert self.returncode == status, self.output()
        return self.output()

    def wait_until(self, condition):
        wait_for(lambda: self.poll() is not None or condition(), self.output)
        assert self.poll() is None, self.output()

    def __exit__(self, *_):
        if self.poll() is None:
            for process in [self, *psutil.Process(self.pid).children(recursive=True)]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
        self.wait()


def run(*command, status=0, env=None, input=None):
    done = subprocess.run(
        [str(word) for word in command],
        input=input or "",
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        timeout=PATIENCE,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout if status == 0 else done.stdout + done.stderr


def succeeds(*command):
    return subprocess.run(command, capture_output=True, timeout=PATIENCE).returncode == 0


def script(name):
    return sys.executable, DEPLOY / name


class Witness:
    """What the workers that start with `env` report of themselves, through witness.py."""

    def __init__(self, folder):
        self._folder = folder
        folder.mkdir()
        preload = [str(Path(__file__).with_name("witness.py"))]
        self.env = {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr(preload), "WITNESS": str(folder)}

    def workers(self):
        return [json.loads(path.read_text()) for path in self._folder.glob("*.json")]

    def measured(self):
        """How many tasks have finished."""
        return len(list(self._folder.glob("measure *")))

    def assert_saw(self, workers, scheme, threads, memory):
        assert self.measured() > 1
        assert len(self.workers()) == workers
        for worker in self.workers():
            assert worker["scheduler"].startswith(f"{scheme}://127.")
            assert worker["threads"] == threads
            assert worker["memory"] == pytest.approx(memory, rel=0.01)
