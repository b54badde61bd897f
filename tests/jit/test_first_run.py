"""`surfcorr warmup`, and the second process that compiles during a first run."""

import subprocess
import sys

import numba
import numpy as np
import pytest

import dask_surfcorr as sc
from dask_surfcorr._curves.kernels import aside
from dask_surfcorr._curves.kernels.pairs import add_pair_sums
from dask_surfcorr._jit import jit

AFTER_WARMUP = """
import gc, numba, numpy as np, dask_surfcorr as sc
from dask_surfcorr._cli import main

def loaded():
    kernels = [x for x in gc.get_objects() if type(x) is numba.core.registry.CPUDispatcher]
    return {(k.__name__, s) for k in kernels for s in k.signatures}

main(["warmup", "--dtype", "uint16"], standalone_mode=False)
before = loaded()
grains = sc.models.overlapping_spheres((70, 80, 90), radius=8, eta=1)
grey = sc.models.scan(grains, noise=0.05, levels=(20_000, 40_000)).astype("u2")
of_models = loaded() - before
sc.correlate(grey, void="below", level="otsu", mask="cylinder", line_step=3)
sc.correlate(grey, void="above", porosity=0.3, smoothing_sigma=0.7, boundary="periodic")
sc.correlate(grey // 30_000, void=0, task_memory="4MB")
assert before and not loaded() - before - of_models, loaded() - before - of_models
"""


def test_after_a_warmup_the_usual_runs_need_no_further_kernel():
    done = subprocess.run([sys.executable, "-c", AFTER_WARMUP], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "The kernels are ready" in done.stdout


def test_what_is_compiled_aside_is_what_runs_need():
    sc.correlate(np.eye(9) > 0)
    assert add_pair_sums.signatures == [aside._signature()]


@pytest.fixture
def cold(monkeypatch, tmp_path):
    """The kernel as a new process with an empty cache would have it."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(aside, "add_pair_sums", kernel := jit(add_pair_sums.py_func))
    return kernel


def test_the_code_comes_back_through_the_cache(cold, monkeypatch):
    monkeypatch.setattr("dask_surfcorr._jit.cache.LONGEST_WAIT", 300)
    aside.compile_aside()
    cold.compile(aside._signature())
    assert cold._cache.maker.returncode == 0
    assert sum(cold.stats.cache_hits.values()) == 1
    monkeypatch.setattr(aside, "add_pair_sums", warm := jit(add_pair_sums.py_func))
    aside.compile_aside()
    assert warm._cache.maker is None


@pytest.mark.parametrize("program", ["python-that-is-gone", "viewer"])
def test_no_other_program_is_started(cold, monkeypatch, tmp_path, program):
    (viewer := tmp_path / "viewer").write_text("#!/bin/sh\n")
    viewer.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(tmp_path / program))
    aside.compile_aside()
    assert cold._cache.maker is None
