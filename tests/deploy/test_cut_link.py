"""Workers on hosts of their own, which are network namespaces, and a link that is cut."""

import contextlib

import pytest
from deploy.harness import FLAGS, Process, Witness, run
from deploy.network import NETWORK, NO_DASHBOARD, SCHEDULER, add_switch, host, on

import dask_surfcorr as sc

pytestmark = pytest.mark.deploy

IMPATIENT = {f"DASK_DISTRIBUTED__COMM__TIMEOUTS__{kind}": "11s" for kind in ("TCP", "CONNECT")}


def test_a_cut_link_changes_no_bit(scan, tmp_path):
    add_switch()
    witnesses = {number: Witness(tmp_path / f"witness{number}") for number in (2, 3)}
    with contextlib.ExitStack() as stack:

        def start(name, *command, env=None):
            process = Process(*command, log=tmp_path / f"{name}.log", env=IMPATIENT | (env or {}))
            return stack.enter_context(process)

        scheduler = start("scheduler", "dask", "scheduler", f"--host={NETWORK}.1", *NO_DASHBOARD)
        for number, witness in witnesses.items():
            worker = "dask", "worker", SCHEDULER, "--nthreads=1", "--no-nanny", *NO_DASHBOARD
            with on(stack.enter_context(host(number))):
                start(number, *worker, env=witness.env | {"WITNESS_DELAY": "0.3"})
        scheduler.wait_until(lambda: scheduler.output().count("Register worker") == 2)

        flags = *FLAGS, "--task-memory=1.6MB", f"--scheduler={SCHEDULER}", "-o", "out.nc"
        client = start("client", "surfcorr", "correlate", scan.path, *flags)
        client.wait_until(lambda: witnesses[3].measured() >= 2)
        run("ip", "link", "set", "port3", "nomaster")  # packets vanish, and no side is told
        before = witnesses[2].measured()
        client.finish()
        assert "Remove worker" in scheduler.output()
        assert witnesses[2].measured() > before
    scan.assert_gave(sc.load_result(tmp_path / "out.nc"))
