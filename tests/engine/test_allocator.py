import platform
import resource

import numpy as np
import pytest

from dask_surfcorr._engine.executor import Executor
from dask_surfcorr._engine.work import Schedule, Tally, Work

ARRAYS, SIZE = 50, 3 * 2**20  # under the size at which NumPy asks for huge pages


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is about glibc's allocator")
def test_tasks_reuse_their_memory_and_leave_the_worker_as_it_was(cluster):
    def arrays_mapped(*_):
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(ARRAYS):
            np.ones(SIZE, np.uint8)
        faults = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before
        return faults * resource.getpagesize() / SIZE

    work = Work("fill", "Filling", arrays_mapped, None, Schedule(range(4)))
    assert Executor(cluster).run(work, Tally(0.0)) < 4 * 2
    for worker in cluster.nthreads():
        assert cluster.submit(arrays_mapped, workers=worker, pure=False).result() > ARRAYS / 2
