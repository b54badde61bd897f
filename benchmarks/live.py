"""How quickly a run on a virtual 10240³ volume starts, shows something, and stops."""

import tempfile
import time
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster
from measuring import heading, row

import dask_surfcorr as sc


class Logged:
    """Generated spheres, whose reads note when they start in a file that all workers share."""

    def __init__(self, log: Path) -> None:
        self.spheres = sc.models.lazy_overlapping_spheres((10240,) * 3, radius=8, eta=1.047)
        self.shape, self.dtype, self.log = self.spheres.shape, self.spheres.dtype, log

    def __getitem__(self, box: Any) -> Any:
        self.log.touch()
        return self.spheres[box]


def watch(title: str) -> None:
    heading(f"submit on a virtual 10240³ volume, {title}: seconds")
    with tempfile.TemporaryDirectory() as folder:
        source, start = Logged(Path(folder, "last-read")), time.perf_counter()
        run = sc.submit(source, void=0)
        row("until submit returns", time.perf_counter() - start, most=2)
        while not (run.done() or (partial := run.partial())):
            time.sleep(0.1)
        assert partial is not None
        row("until partial() has a result", time.perf_counter() - start, f"{partial.coverage:.3%}")
        cancelled = time.time()
        run.cancel()
        time.sleep(10)
        row(
            "from cancel() to the last read", max(0, source.log.stat().st_mtime - cancelled), most=5
        )


if __name__ == "__main__":
    watch("on threads")
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster, Client(cluster):
        watch("on two workers")
