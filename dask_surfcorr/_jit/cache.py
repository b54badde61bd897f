"""Compiled kernels on disk, safe to share between processes, machines and versions.

Numba's own cache numbers a function's files, so two processes can give two signatures one number,
and it watches only the function's own source file. Here each signature has files of its own, and
their checksum covers all that the code was compiled from. The parts of Numba used here are not
public, so every failure is a miss, which only costs a compilation.
"""

import ast
import contextlib
import functools
import hashlib
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

LONGEST_WAIT = 30  # seconds
_PACKAGE = Path(__file__).parents[1]


class KernelCache:
    """What a Numba dispatcher asks of its cache."""

    maker: subprocess.Popen[bytes] | None = None  # a process that is compiling this kernel

    def __init__(self, function: Callable[..., Any]) -> None:
        from numba.core import caching, serialize

        self._format = caching.CompileResultCacheImpl(function)
        self._files, self._dumps = caching.IndexDataCacheFile, serialize.dumps
        self.cache_path = self._format.locator.get_cache_path()
        # Read now: by the first call, an upgrade may have replaced the files that were imported.
        self._sources = _source_digest(Path(function.__code__.co_filename))

    def holds(self, signature: Any, context: Any) -> bool:
        return self._code(signature, context) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            if self.maker:
                self.maker.wait(LONGEST_WAIT)
        with contextlib.suppress(Exception):
            context.refresh()
            if code := self._code(signature, context):
                return self._format.rebuild(context, pickle.loads(code))
        return None

    def _code(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            key = _key(signature, context.codegen())
            checksum, code = self._entry(key).load(key)
            return code if checksum == self._checksum(key, code) else None
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            if self._format.check_cachable(compiled):
                key = _key(signature, compiled.codegen)
                code = self._dumps(self._format.reduce(compiled))
                self._format.locator.ensure_cache_path()
                entry = self._entry(key)
                entry.flush()  # its index may be damaged
                entry.save(key, (self._checksum(key, code), code))

    def _entry(self, key: str) -> Any:
        return self._files(self.cache_path, f"{self._format.filename_base}.{key[:16]}", None)

    def _checksum(self, key: str, code: bytes) -> bytes:
        return hashlib.sha256(key.encode() + self._sources + code).digest()


def _key(signature: Any, codegen: Any) -> str:
    """Names all that machine code depends on, apart from its source."""
    versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
    settings = numba.config.BOUNDSCHECK, numba.config.OPT
    everything = signature, codegen.magic_tuple(), versions, settings
    return hashlib.sha256(repr(everything).encode()).hexdigest()


def _source_digest(file: Path) -> bytes:
    """Covers all that a file imports from the package, whose code and constants are compiled in."""
    files = [file]
    for known in files:
        files += [used for used in _read(known)[1] if used not in files]
    # As first read and as they are now, since a module may have been reloaded in between.
    return hashlib.sha256(b"".join(_read(f)[0] + f.read_bytes() for f in files)).digest()


@functools.cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    """A file's source, and the files of the package that it imports."""
    source = file.read_bytes()
    places = [place for place in _imports(source, file) if place.is_relative_to(_PACKAGE)]
    files = {f for place in places for f in (place.with_suffix(".py"), place / "__init__.py")}
    return source, sorted(f for f in files if f.is_file())


def _imports(source: bytes, file: Path) -> Iterator[Path]:
    """Where each imported name would lie, if it were a module beside or in the package."""
    for node in ast.parse(source).body:  # Numba compiles in only a module's own globals
        if isinstance(node, ast.Import):
            yield from (_PACKAGE.parent.joinpath(*name.name.split(".")) for name in node.names)
        elif isinstance(node, ast.ImportFrom):
            top = file.parents[node.level - 1] if node.level else _PACKAGE.parent
            module = top.joinpath(*(node.module or "").split("."))
            yield from (module, *(module / name.name for name in node.names))
