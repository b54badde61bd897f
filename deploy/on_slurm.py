"""Run `surfcorr correlate` on workers that dask-jobqueue submits to Slurm.

    python deploy/on_slurm.py --interface ib0 --jobs 8 scan.zarr --void 0 -o scan.nc

This process holds the scheduler, and cancels its jobs when it ends. The same command resumes.
"""

import argparse
import os
import shlex
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Sequence

import launch
from dask_jobqueue import SLURMCluster
from distributed import Security

PROLOGUE: tuple[str, ...] = ()  # lines that each job runs first, such as "module load python"
SECONDS_FOR_LATE_JOBS = 60  # the plan is made for the threads that are there when it starts
SECONDS_BETWEEN_SQUEUES = 10


def slurm_cluster(
    *,
    interface: str,
    workers_per_job: int = 4,
    threads: int = 4,
    memory: int = 16 * 10**9,
    walltime: str = "04:00:00",
    directives: Sequence[str] = (),
    logs: str = "surfcorr-logs",
    dashboard_address: str = "127.0.0.1:8787",
) -> SLURMCluster:
    """A cluster with no jobs yet. `threads` and `memory` (bytes) are those of one worker."""
    prologue = list(PROLOGUE)
    if settings := os.environ.get("DASK_CONFIG"):  # some sites pass no variables on to jobs
        prologue.append(f"export DASK_CONFIG={shlex.quote(settings)}")
    return SLURMCluster(
        job_name=f"surfcorr-{uuid.uuid4().hex[:8]}",
        processes=workers_per_job,
        cores=workers_per_job * threads,
        memory=f"{workers_per_job * memory}B",
        walltime=walltime,
        job_extra_directives=list(directives),
        job_script_prologue=prologue,
        log_directory=logs,
        interface=interface,
        protocol="tls://" if Security().require_encryption else "tcp://",
        scheduler_options={"dashboard_address": dashboard_address},
    )


def submit(cluster: SLURMCluster, jobs: int) -> None:
    """Return once the jobs are in the queue. `scale` alone would only log a refusal."""
    script = cluster.job_script()
    trial = subprocess.run(["sbatch", "--test-only"], input=script, capture_output=True, text=True)
    if trial.returncode:
        sys.exit(
            f"Slurm refuses the workers' job:\n{trial.stderr}{cluster.job_header}\n"
            "Change --workers-per-job, --threads, --memory, --walltime or --sbatch."
        )

    async def submitted() -> None:
        await cluster

    cluster.scale(jobs=jobs)
    cluster.sync(submitted)


def wait_until(done: Callable[[], bool], cluster: SLURMCluster, logs: str) -> None:
    """Dask would wait for ever for workers whose jobs have failed or run out of time."""
    squeue = ["squeue", "--noheader", "--name", cluster.job_name]
    due = time.monotonic()
    while not done():
        if not cluster.scheduler.workers and time.monotonic() >= due:
            queue = subprocess.run(squeue, capture_output=True)
            if queue.returncode == 0 and not queue.stdout:
                sys.exit(
                    f"All the workers' jobs have ended; their logs in {logs} say why. "
                    "The same command resumes from the checkpoint."
                )
            due = time.monotonic() + SECONDS_BETWEEN_SQUEUES
        time.sleep(0.2)


def correlate(cluster: SLURMCluster, flags: argparse.Namespace, others: list[str]) -> int:
    wanted, workers = flags.jobs * flags.workers_per_job, cluster.scheduler.workers
    submit(cluster, flags.jobs)
    launch.announce(cluster.scheduler_address, wanted)
    wait_until(lambda: bool(workers), cluster, flags.logs)
    limit = time.monotonic() + SECONDS_FOR_LATE_JOBS
    wait_until(lambda: len(workers) >= wanted or time.monotonic() > limit, cluster, flags.logs)
    with subprocess.Popen(
        launch.correlate_command(flags, others, cluster.scheduler_address)
    ) as run:
        try:
            wait_until(lambda: run.poll() is not None, cluster, flags.logs)
        finally:
            run.terminate()  # safe at any moment: the checkpoint's pieces are written whole
    return run.returncode


def main() -> int:
    parser = launch.make_parser(__doc__)
    add = parser.add_argument
    add("--jobs", type=launch.count, default=4, help="(default: 4)")
    add("--workers-per-job", type=launch.count, default=4, help="(default: 4)")
    add("--walltime", default="04:00:00", help="of each job (default: 04:00:00)")
    add("--sbatch", action="append", default=[], help="as in --sbatch=--partition=cpu; repeatable")
    add("--logs", default="surfcorr-logs", help="the jobs' folder (default: surfcorr-logs)")
    flags, others = launch.parse(parser)

    # Find bad arguments now, and not after the wait in the queue. A later --task-memory wins.
    share = f"--task-memory={flags.memory // flags.threads // 2}"
    plan = subprocess.run(launch.surfcorr("plan", share, *others), stdout=subprocess.DEVNULL)
    if plan.returncode:
        return plan.returncode

    for stop in (signal.SIGINT, signal.SIGTERM):  # leave through `with`, which cancels the jobs
        signal.signal(stop, lambda number, _: sys.exit(128 + number))
    with slurm_cluster(
        interface=flags.interface,
        workers_per_job=flags.workers_per_job,
        threads=flags.threads,
        memory=flags.memory,
        walltime=flags.walltime,
        directives=flags.sbatch,
        logs=flags.logs,
        dashboard_address=flags.dashboard_address,
    ) as cluster:
        return correlate(cluster, flags, others)


if __name__ == "__main__":
    sys.exit(main())
