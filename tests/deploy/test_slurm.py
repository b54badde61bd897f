"""deploy/on_slurm.py and deploy/on_mpi.sbatch, against a real Slurm."""

import pytest
from deploy.harness import DEPLOY, FLAGS, ROOT, Process, run, script, wait_for
from deploy.slurm_server import queue

import dask_surfcorr as sc
from dask_surfcorr._engine.checkpoint import Checkpoint

pytestmark = [pytest.mark.deploy, pytest.mark.usefixtures("slurm")]

SMALL = ("--interface=lo", "--workers-per-job=1", "--threads=1", "--memory=2GB")


def launch(folder, scan, *arguments, env=None):
    command = *script("on_slurm.py"), *SMALL, scan.path, *FLAGS, "-o", "out.nc", *arguments
    return Process(*command, log=folder / "launcher.log", env=env)


def test_two_jobs_over_tls(tmp_path, scan, witness, certificates):
    arguments = "--jobs=2", "--threads=2", "--tls", certificates, "-o", "out.csv"
    with launch(tmp_path, scan, *arguments, env=witness.env) as launcher:
        launcher.finish()
    scan.assert_gave(sc.load_result(tmp_path / "out.nc"))
    assert (tmp_path / "out.csv").exists()
    witness.assert_saw(workers=2, scheme="tls", threads=2, memory=2e9)
    assert len({worker["environment"]["SLURM_JOB_ID"] for worker in witness.workers()}) == 2
    wait_for(lambda: not queue())


def has_measured(checkpoint):
    main_pass = Checkpoint(checkpoint).load().passes.get("measure")
    return bool(main_pass and main_pass.done)


def test_a_run_that_loses_its_jobs_ends_and_then_resumes(tmp_path, scan, witness):
    checkpoint = tmp_path / "out.nc.checkpoint"
    slow = witness.env | {"WITNESS_DELAY": "1"}
    with launch(tmp_path, scan, "--jobs=1", "--task-memory=4MB", env=slow) as launcher:
        launcher.wait_until(lambda: has_measured(checkpoint))
        run("scancel", *queue())
        assert "All the workers' jobs have ended" in launcher.finish(status=1)
    assert 0 < sc.load_result(checkpoint).coverage < 1
    assert not (tmp_path / "out.nc").exists()

    with launch(tmp_path, scan, "--jobs=1", "--task-memory=4MB") as launcher:
        launcher.finish()
    scan.assert_gave(sc.load_result(tmp_path / "out.nc"))


def test_a_launcher_that_is_stopped_cancels_its_jobs(tmp_path, scan):
    wait_for(lambda: not queue())
    with launch(tmp_path, scan, "--jobs=2", "--sbatch=--hold") as launcher:
        launcher.wait_until(lambda: "Waiting for 2 workers" in launcher.output())
        assert len(queue()) == 2
        launcher.terminate()
        launcher.finish(status=143)
    assert not queue()


@pytest.mark.parametrize(
    ("argument", "status", "message"),
    [
        ("--sbatch=--partition=absent", 1, "invalid partition"),
        ("--r-max=far", 2, "r_max"),
        ("--interface=absent0", 2, "there is no interface absent0. Give one of lo"),
        ("--tls=absent", 2, "Run make-certificates"),
        ("--output=absent/out.nc", 2, "cannot write in absent"),
        ("--memory=16", 2, "with a unit"),
    ],
)
def test_bad_input_is_refused_before_any_job(tmp_path, scan, argument, status, message):
    with launch(tmp_path, scan, argument) as launcher:
        output = launcher.finish(status)
    assert message in output
    assert "Traceback" not in output
    assert "Waiting for" not in output


@pytest.mark.usefixtures("mpi")
def test_mpi_in_a_batch_job(tmp_path, scan, witness):
    log, output = tmp_path / "job.log", tmp_path / "out.nc"
    sbatch = "sbatch", "--ntasks=3", "--cpus-per-task=2", "--mem-per-cpu=1G", f"--output={log}"
    command = *sbatch, DEPLOY / "on_mpi.sbatch", "--interface=lo", scan.path, *FLAGS, "-o", output
    with Process(*command, log=tmp_path / "sbatch.log", env=witness.env, cwd=ROOT) as submission:
        job = submission.finish().split()[-1]
    wait_for(lambda: job not in queue(), log.read_text)
    assert "JobState=COMPLETED" in run("scontrol", "show", "job", job), log.read_text()
    scan.assert_gave(sc.load_result(output))
    witness.assert_saw(workers=1, scheme="tcp", threads=2, memory=2 * 2**30)
