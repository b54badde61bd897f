"""The solvers beside other tools, their steps by size, and a solve out of core. Linux only.

Usage: transport.py PEERS_PYTHON [peers] [flow] [steps] [large] [--small]
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, LocalCluster
from measuring import Tiling, heading, row

import dask_surfcorr as sc
from dask_surfcorr._features.transport import mesh, solvers

SMALL = "--small" in sys.argv


def rock(side: int) -> Any:
    """Periodic, with a sandstone's porosity of 0.2."""
    count = round(1.6 * side**3 / (4 / 3 * np.pi * 8**3))
    return sc.models.overlapping_spheres((side,) * 3, radius=8, count=count, seed=1).digitize() == 0


def beside(side: int, own: str, targets: dict[str, float], memory: bool) -> None:
    env = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "void.npy"), rock(side))
        found = {}
        for tool in (own, *targets):
            python = sys.executable if tool == own else sys.argv[1]
            command = [python, Path(__file__).with_name("transport_peer.py"), tool, file]
            printed = subprocess.check_output(command, env=env, text=True)
            each = found[tool] = json.loads(printed.splitlines()[-1])
            row(tool, each["cpu"], f"value {each['value']:.5g}, {each['memory'] / 1e6:.0f} MB")
    for tool, least in targets.items():
        row(f"{tool}'s time over ours", found[tool]["cpu"] / found[own]["cpu"], least=least)
        if memory:
            row("  and its memory", found[tool]["memory"] / found[own]["memory"], least=1)


def peers() -> None:
    heading(f"F of {(side := 64 if SMALL else 128)}³: CPU seconds an axis")
    beside(side, "ours", {"taufactor": 20, "porespy": 10}, memory=True)


def flow() -> None:
    heading(
        f"k of {(side := 64 if SMALL else 128)}³: CPU seconds an axis, for peers until within 1%"
    )
    tools = ["lbmpy", *["openfoam"] * bool(shutil.which("simpleFoam"))]
    beside(side, "our_flow", dict.fromkeys(tools, 5), memory=False)


def steps() -> None:
    heading("Steps: k, beside those of F and of the survival time")
    space = mesh.Space(dict.fromkeys(range(3), "mirror"), (1.0, 1.0, 1.0))
    for side in (64, 128) if SMALL else (64, 128, 256, 512):
        voxels = rock(side).view(np.uint8)
        trapping = solvers.survival(mesh.Grid(voxels, space))[2]
        spans = mesh.Mesh(mesh.spanning(voxels, space.opened(0), 0), space.opened(0))
        f, k = (kind(spans, False).solve(0).steps for kind in (solvers.Conduction, solvers.Stokes))
        row(f"{side}³", k, f"F {f}, survival time {trapping}")


def large() -> None:
    side, tile = 384 if SMALL else 1024, rock(128)
    heading(f"F of a virtual {side}³ on two workers of 2 GB, with one killed, and resumed")
    options: dict[str, Any] = {"void": 1, "mask": None, "r_max": 2, "extras": "tortuosity"}
    expected = sc.correlate(tile, boundary="periodic", **options).transport.formation_factor
    volume, start = Tiling(tile.view(np.uint8), (side,) * 3), time.perf_counter()
    workers = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB"}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            **workers, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=quiet
        ) as cluster,
        Client(cluster) as client,
    ):
        options["checkpoint"] = folder
        if SMALL:  # where the walls would move F by a few percent
            options |= {"task_memory": "400MB", "boundary": "periodic"}
        run = sc.submit(volume, **options)

        def wait_for_blocks(share: float) -> int:
            while True:
                tally = run._job.checkpoint.passes.get("transport blocks")
                if tally and len(tally.done) >= share * tally.header.task_count:
                    return tally.header.task_count - len(tally.done)
                if run.done():
                    run.result()  # raises its error
                time.sleep(0.2)

        wait_for_blocks(0.1)
        os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
        left = wait_for_blocks(0.4)
        run.cancel()
        run._thread.join()
        found = sc.correlate(volume, **options).transport.formation_factor
    row("blocks left when it was stopped", left, least=1)
    row("F's worst miss of its periodic tile's", abs(found / expected - 1).max(), most=0.03)
    row("wall seconds", time.perf_counter() - start)


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (peers, flow, steps, large)}
    for name in [name for name in sys.argv[2:] if name in PARTS] or PARTS:
        PARTS[name]()
