"""The memory that this process may still take."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_LEAST_SHARE = 0.25  # of a limit is planned with, even if the process seems to fill it already


def free_memory() -> int:
    """A batch job or a container has limits that the machine's totals hide."""
    used = psutil.Process().memory_info().rss
    left = (max(limit - used, _LEAST_SHARE * limit) for limit in _limits() if limit > 0)
    return int(min([psutil.virtual_memory().available, *left]))


def _limits() -> Iterator[int]:
    with contextlib.suppress(ImportError):  # Windows has none
        import resource

        yield from (resource.getrlimit(r)[0] for r in (resource.RLIMIT_RSS, resource.RLIMIT_AS))
    for file in _cgroup_files():
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            yield int(file.read_text())


def _cgroup_files() -> Iterator[Path]:
    """Of this process's control groups and those above them, in both versions of the layout."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            group = Path(path.lstrip("/"))
            for each in (group, *group.parents):
                if not controllers:
                    yield from (_CGROUPS / each / f"memory.{end}" for end in ("max", "high"))
                elif "memory" in controllers.split(","):
                    yield _CGROUPS / "memory" / each / "memory.limit_in_bytes"
