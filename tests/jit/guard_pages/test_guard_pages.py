"""The kernels check no bounds, so here the CPU does. A fault ends only a process of its own."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("the allocator with guard pages needs Linux and a C compiler")
    folder = tmp_path_factory.mktemp("guard")
    library = folder / "allocator.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, HERE / "allocator.c"], check=True)

    def run(job):
        command = [sys.executable, "-X", "faulthandler", HERE / "guarded.py", library, job]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, f"in {done.stdout.splitlines()[-1:]}:\n{done.stderr}"

    return run


def test_an_overrun_of_one_byte_is_caught_at_either_end_of_any_array(guarded):
    guarded("overruns")


def test_kernels_stay_within_their_slack(guarded):
    guarded("kernels")


def test_whole_runs_stay_within_their_arrays_and_reach_every_vector_kernel(guarded):
    guarded("runs")
