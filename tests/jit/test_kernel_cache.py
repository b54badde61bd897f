"""The cache of compiled kernels: a hit when it is right, and otherwise only a miss."""

import importlib
import shutil
import sys

import numba
import numpy as np
import pytest
from numba.core import caching

from dask_surfcorr._jit import cache

KERNEL = """
from dask_surfcorr._jit import jit
{imports}

@jit
def scaled(values):
    return values[0] * {factor}
"""
IMPORTS = {
    "from toy.constants import FACTOR": "FACTOR",
    "from toy.middle import FACTOR": "FACTOR",
    "from toy import constants": "constants.FACTOR",
    "from .constants import FACTOR": "FACTOR",
    "from . import middle": "middle.FACTOR",
    "import toy.constants": "toy.constants.FACTOR",
}
ONES = np.ones(1)


class Toy:
    """A package with one kernel, which can be imported as if by a new process."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        self.write("__init__", "")
        self.write("constants", "FACTOR = 2")
        self.write("middle", "from toy.constants import FACTOR")
        self.use("from toy.constants import FACTOR")

    def write(self, name, text):
        (self.folder / f"{name}.py").write_text(text)

    def use(self, imports):
        self.write("kernel", KERNEL.format(imports=imports, factor=IMPORTS[imports]))

    def forget(self):
        cache._read.cache_clear()
        importlib.invalidate_caches()
        for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
            del sys.modules[name]

    def start(self):
        self.forget()
        return importlib.import_module("toy.kernel").scaled

    def code_files(self):
        return set(self.folder.parent.rglob("*.nbc"))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path / "toy")
    toy = Toy(tmp_path / "toy")
    yield toy
    toy.forget()


def run(kernel, values=ONES):
    """The answer, and whether the code came from the cache."""
    return kernel(values), bool(kernel.stats.cache_hits)


@pytest.mark.parametrize("imports", IMPORTS)
def test_an_imported_constant_is_followed_and_an_unrelated_file_is_not(toy, imports):
    toy.use(imports)
    assert run(toy.start()) == (2, False)
    toy.write("unrelated", "FACTOR = 5")
    assert run(toy.start()) == (2, True)
    toy.write("constants", "FACTOR = 3")
    assert run(toy.start()) == (3, False)
    assert run(toy.start()) == (3, True)
    assert len(toy.code_files()) == 1


def test_a_process_that_outlives_an_upgrade_leaves_no_stale_code(toy):
    old = toy.start()
    toy.write("constants", "FACTOR = 3")
    assert run(old) == (2, False)
    assert run(toy.start()) == (3, False)


def test_a_reloaded_module_is_compiled_again(toy):
    toy.start()(ONES)
    toy.write("constants", "FACTOR = 3")
    importlib.reload(sys.modules["toy.constants"])
    assert run(importlib.reload(sys.modules["toy.kernel"]).scaled) == (3, False)


def test_two_processes_that_see_an_empty_cache_keep_their_signatures_apart(toy, monkeypatch):
    signed, unsigned = np.array([-1], "i2"), np.array([65535], "u2")
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_load_index", lambda _: {})
        toy.start()(signed)
        toy.start()(unsigned)
    assert run(toy.start(), signed) == (-2, True)
    assert run(toy.start(), unsigned) == (131070, True)


def test_code_under_another_signatures_name_is_not_run(toy):
    toy.start()(np.array([-1], "i2"))
    (signed,) = toy.code_files()
    toy.start()(np.array([65535], "u2"))
    (unsigned,) = toy.code_files() - {signed}
    shutil.copy(signed, unsigned)
    assert run(toy.start(), np.array([65535], "u2")) == (131070, False)


def test_one_wrong_bit_is_noticed_and_mended(toy):
    toy.start()(ONES)
    (file,) = toy.code_files()
    data = bytearray(file.read_bytes())
    data[len(data) // 4] ^= 1
    file.write_bytes(data)
    assert run(toy.start()) == (2, False)
    assert run(toy.start()) == (2, True)


def test_a_damaged_index_is_mended(toy):
    toy.start()(ONES)
    (index,) = toy.folder.parent.rglob("*.nbi")
    index.write_bytes(b"damaged")
    assert run(toy.start()) == (2, False)
    assert run(toy.start()) == (2, True)


def test_another_version_of_llvm_compiles_for_itself(toy, monkeypatch):
    toy.start()(ONES)
    monkeypatch.setattr(cache.llvmlite, "__version__", "0.0")
    assert run(toy.start()) == (2, False)


@pytest.mark.parametrize(
    "name",
    [
        "CompileResultCacheImpl",
        "IndexDataCacheFile",
        "IndexDataCacheFile.save",
        "CompileResultCacheImpl.rebuild",
    ],
)
def test_kernels_run_when_numba_drops_a_private_name(toy, monkeypatch, name):
    monkeypatch.delattr(f"numba.core.caching.{name}")
    assert run(toy.start()) == (2, False)
    assert run(toy.start()) == (2, False)
