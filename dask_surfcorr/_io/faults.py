"""Turns the exceptions of storage and decoders into ours, and keeps credentials out of them."""

import errno
import re
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from dask_surfcorr.errors import InputError, ReadError

_LASTING = {errno.ENOENT, errno.EACCES, errno.EPERM, errno.EISDIR, errno.ENOTDIR, errno.EINVAL}
_LASTING |= {errno.ELOOP, errno.ENAMETOOLONG}
_USERINFO = re.compile(r"(?<=://)[^/\s]*@")
_QUERY = re.compile(r"(://[^\s?]*)\?\S*")


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Name `what` in any fault: a `ReadError` if it may pass, and else an `InputError`."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # decoders raise all kinds on damaged data
        cause = (getattr(error, "strerror", None) or str(error) or type(error).__name__).rstrip(".")
        # Decoders raise OSError too, but without the system's error number.
        number = error.errno if isinstance(error, OSError) else None
        if isinstance(error, ConnectionError | TimeoutError) or (number and number not in _LASTING):
            raise ReadError(f"Cannot read {what}: {cause}. Check the storage.") from error
        if number or isinstance(error, FileNotFoundError):
            raise InputError(
                f"Cannot read {what}: {cause}. Check the path and its permissions, "
                "on every machine that reads it."
            ) from error
        if isinstance(error, AttributeError | TypeError | ImportError | NameError):
            raise _unexpected(what, cause, error) from error
        raise damaged(what, cause) from error


def _unexpected(what: str, cause: str, error: Exception) -> InputError:
    """These kinds mostly mean that code does not fit code, so the file may well be sound."""
    owner = getattr(error, "obj", None)
    modules = [
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    if isinstance(error, ImportError):
        modules.append(error.name)
    elif owner is not None:
        modules.append(getattr(owner, "__module__", None) or getattr(owner, "__name__", None))
    packages = [str(module).partition(".")[0] for module in modules if module]
    package = next((name for name in packages[::-1] if name not in sys.stdlib_module_names), "")
    library = f"{package} {getattr(sys.modules.get(package), '__version__', '')}".strip()
    return InputError(
        f"Cannot read {what}: {type(error).__name__} in {library} ({cause}). "
        "The file may be sound. Install or upgrade that package, and if another program opens the "
        "file, report this."
    )


def damaged(what: str, cause: str) -> InputError:
    return InputError(
        f"Cannot read {what}: {cause}. It is damaged or cut short; copy or write it again."
    )


def needs_extra(what: str, package: str, extra: str) -> InputError:
    return InputError(
        f"{what} needs the package {package}. Install it: pip install 'dask-surfcorr[{extra}]'."
    )


def redact(text: str, secrets: Iterable[str] = ()) -> str:
    """The text without those values, and without the userinfo or the query of any URL."""
    text = _QUERY.sub(r"\1", _USERINFO.sub("", text))
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def texts_in(options: Mapping[str, Any]) -> Iterator[str]:
    """Every value that is long enough to be a credential, however deeply nested."""
    for value in options.values():
        if isinstance(value, Mapping):
            yield from texts_in(value)
        elif isinstance(value, str) and len(value) > 3:
            yield value


@contextmanager
def importing(package: str, what: str, extra: str = "formats") -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise needs_extra(what, package, extra) from None
