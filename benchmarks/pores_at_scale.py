"""The pores of 2048³ virtual voxels on a cluster, which must be those of their tile.

On the way a worker is killed, and later the run is cancelled and resumed from its checkpoint.
Usage: pores_at_scale.py [SIDE [connections|diameters]], where SIDE is a multiple of 128.
"""

import sys
import tempfile
import time

import numpy as np
import psutil
from distributed import Client, LocalCluster
from measuring import Tiling, heading, peak_memory, row

import dask_surfcorr as sc

# The extras, the values that are compared, and the pass that is cancelled with its title.
KINDS = {
    "connections": (
        ["pore_size", "connectivity", "critical_radius"],
        ("mean_size", "mean_square_size", "connected_porosity", "critical_radius"),
        ("pores", "Measuring the pores"),
    ),
    "diameters": (
        ["thickness", "intrusion"],
        ("mean_thickness", "median_entry"),
        ("filling", "Filling the pores"),
    ),
}


def wait_for_pores(run: sc.Run, title: str, share: float) -> None:
    executor = run._job.executor
    while not (title in executor.activity and executor.share_done >= share):
        if run.done():
            run.result()
            raise SystemExit("The run ended before it could be disturbed. Give a larger side.")
        time.sleep(0.1)
    print(time.strftime("%X"), f"{executor.share_done:.0%} of the pores are measured", flush=True)


def workers(client: Client) -> list[psutil.Process]:
    return [psutil.Process(nanny.pid) for nanny in client.cluster.workers.values()]


def main(side: int, client: Client, checkpoint: str, kind: str) -> None:
    extras, names, (name, title) = KINDS[kind]
    tile = sc.models.overlapping_spheres((128,) * 3, radius=8, eta=1.6).digitize()  # porosity 0.2
    options = {"void": 0, "r_max": 32, "boundary": "periodic", "extras": extras}
    expected, scan = sc.correlate(tile, **options).pores, Tiling(tile, (side,) * 3)
    print(plan := sc.plan(scan, **options), flush=True)
    run = sc.submit(scan, checkpoint=checkpoint, **options)
    wait_for_pores(run, title, 0.3)
    peaks, victim = list(client.run(peak_memory).values()), workers(client)[0]
    seconds = sum(victim.cpu_times()[:2])
    victim.kill()
    wait_for_pores(run, title, 0.6)
    run.cancel()
    run._thread.join()
    kept = run._job.checkpoint.passes[name]
    pores = sc.correlate(scan, checkpoint=checkpoint, **options).pores
    peaks += client.run(peak_memory).values()
    seconds += time.process_time() + sum(sum(each.cpu_times()[:2]) for each in workers(client))

    worst = max(np.max(abs(getattr(pores, n) / getattr(expected, n) - 1)) for n in names)
    heading(f"The pores' {kind} in {side}³ voxels")
    row("largest relative difference from the tile", worst, most=1e-9)
    row("peak memory of a worker, GB", max(peaks) / 1e9, most=2)
    row("  planned for a task, GB", plan.task_memory / 1e9)
    row("peak memory of the client and scheduler, GB", peak_memory() / 1e9, most=2)
    row("share of the blocks that the checkpoint kept", len(kept.done) / kept.header.task_count)
    row("ns of CPU a voxel, with the curves and all that was lost", seconds / side**3 * 1e9)


if __name__ == "__main__":
    local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "2GB"}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        side = int(sys.argv[1]) if sys.argv[1:] else 2048
        main(side, client, folder, sys.argv[2] if sys.argv[2:] else "connections")
