"""Workers on hosts of their own, which are network namespaces, and a link that is cut."""

import contextlib
import os

import pytest
from deploy.harness import FLAGS, Process, Witness, run

import dask_surfcorr as sc

pytestmark = pytest.mark.deploy

NETWORK = "10.77.0"  # exists only inside the namespaces of this test
SCHEDULER = f"tcp://{NETWORK}.1:8786"
IMPATIENT = {f"DASK_DISTRIBUTED__COMM__TIMEOUTS__{kind}": "11s" for kind in ("TCP", "CONNECT")}


@contextlib.contextmanager
def host(number):
    name = f"surfcorr-{os.getpid()}-{number}"
    run("ip", "netns", "add", name)
    try:
        run(*f"ip link add port{number} type veth peer name eth0 netns {name}".split())
        run(*f"ip link set port{number} master switch up".split())
        run(*f"ip -n {name} address add {NETWORK}.{number}/24 dev eth0".split())
        for device in ("lo", "eth0"):
            run("ip", "-n", name, "link", "set", device, "up")
        yield name
    finally:
        run("ip", "netns", "delete", name)


def test_a_cut_link_changes_no_bit(scan, tmp_path):
    run(*["ip", "link", "add", "switch", "up", "type", "bridge"])
    run(*f"ip address add {NETWORK}.1/24 dev switch".split())
    witnesses = {number: Witness(tmp_path / f"witness{number}") for number in (2, 3)}
    with contextlib.ExitStack() as stack:

        def start(name, *command, env=None):
            process = Process(*command, log=tmp_path / f"{name}.log", env=IMPATIENT | (env or {}))
            return stack.enter_context(process)

        local = "--no-dashboard", "--dashboard-address=127.0.0.1:0"
        scheduler = start("scheduler", "dask", "scheduler", f"--host={NETWORK}.1", *local)
        for number, witness in witnesses.items():
            inside = "ip", "netns", "exec", stack.enter_context(host(number))
            worker = "dask", "worker", SCHEDULER, "--nthreads=1", "--no-nanny", *local
            start(number, *inside, *worker, env=witness.env | {"WITNESS_DELAY": "0.3"})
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
