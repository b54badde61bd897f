"""What tells one of the user's functions from another: its name, its code and what it uses."""

import functools
import hashlib
import pickle
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def name_of(function: Any) -> str:
    if isinstance(function, functools.partial):
        return name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__))


def digest_of(function: Any) -> str | None:
    """The same in every process. None if it holds something that cannot be told, like a lock."""
    digest = hashlib.sha256()
    try:
        for part in _parts(function, {}):
            digest.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
            digest.update(b"\0")
    except Exception:  # foreign objects refuse to be pickled in many ways
        return None
    return digest.hexdigest()[:16]


def _is_installed(module: str | None) -> bool:
    """A library's functions are known by name, since their code holds caches and registries."""
    if module in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return module != "__main__" and file.startswith(_INSTALLED)


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[str | bytes]:
    yield type(value).__name__
    if value is None or isinstance(value, bool | int | float | complex | str | bytes | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (f"{value.shape}{value.dtype}", value.tobytes())
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, set | frozenset):
        yield from sorted(repr(list(_parts(item, dict(seen)))) for item in value)
    elif isinstance(value, tuple) or id(value) not in seen:
        seen[id(value)] = value  # kept alive, so that its id is not used again
        contents = _contents(value)
        yield str(len(contents))
        for item in contents:
            yield from _parts(item, seen)


def _contents(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, functools.partial):
        return [value.func, value.args, sorted(value.keywords.items())]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, FunctionType):
        if _is_installed(value.__globals__.get("__name__")) and "<" not in value.__qualname__:
            return [value.__module__, value.__qualname__, getattr(value, "__wrapped__", None)]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, _used_by(value)]
    if isinstance(value, type) and not _is_installed(value.__module__):
        own = vars(value).items()
        return [value.__bases__, [(k, x) for k, x in own if k[:2] != "__" or k == "__call__"]]
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if hasattr(value, "py_func"):  # compiled by Numba
        return [value.py_func]
    if not _is_installed(type(value).__module__) and hasattr(value, "__dict__"):
        return [type(value), vars(value)]
    return [pickle.dumps(value, 4), getattr(value, "__wrapped__", None)]


def _used_by(function: FunctionType) -> list[Any]:
    """The globals that it names, and what it names in the user's own modules."""
    names, codes = set[str](), [function.__code__]
    for code in codes:
        names.update(code.co_names)
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
    used = [function.__globals__[name] for name in sorted(names & function.__globals__.keys())]
    own = [x for x in used if isinstance(x, ModuleType) and not _is_installed(x.__name__)]
    return used + [vars(x)[name] for x in own for name in sorted(names & vars(x).keys())]
