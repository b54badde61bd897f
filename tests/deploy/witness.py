"""A worker's preload script, which writes down its settings and the tasks that it finishes."""

import json
import os
import time
from pathlib import Path

from distributed import WorkerPlugin


class Recorder(WorkerPlugin):
    def transition(self, key, start, finish, **_):
        if (start, finish) == ("executing", "memory"):
            Path(os.environ["WITNESS"], key).touch()
            time.sleep(float(os.environ.get("WITNESS_DELAY", 0)))  # to be caught in mid-run


async def dask_setup(worker):
    facts = {
        "scheduler": worker.scheduler.address,
        "threads": worker.state.nthreads,
        "memory": worker.memory_manager.memory_limit,
        "environment": {k: v for k, v in os.environ.items() if k.startswith("SLURM")},
    }
    Path(os.environ["WITNESS"], f"{os.getpid()}.json").write_text(json.dumps(facts))
    await worker.plugin_add(Recorder(), name="witness")
