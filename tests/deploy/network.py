"""Hosts that are network namespaces, on a switch that leads nowhere else. It needs root."""

import contextlib
import ctypes
import os
from pathlib import Path

import pytest
from deploy.harness import run

CLONE_NEWNET = 0x40000000
NETWORK = "10.77.0"  # exists only inside these namespaces
SCHEDULER = f"tcp://{NETWORK}.1:8786"
NO_DASHBOARD = "--no-dashboard", "--dashboard-address=127.0.0.1:0"
SITE_SETTINGS = ("AWS_", "DASK_", "MALLOC_", "SLURM_", "SBATCH_")


def site_settings():
    """The environment's variables that mean nothing in another network."""
    return [n for n in os.environ if n.startswith(SITE_SETTINGS) or n.upper().endswith("_PROXY")]


def _libc(function, *arguments):
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        cause = os.strerror(ctypes.get_errno())
        pytest.fail(f"Cannot enter a network namespace: {cause}. Run as root.", pytrace=False)


@contextlib.contextmanager
def _excursion():
    with Path("/proc/thread-self/ns/net").open() as home:
        try:
            yield
        finally:
            _libc("setns", home.fileno(), CLONE_NEWNET)


@contextlib.contextmanager
def private_network():
    """Move this thread, and whatever it starts, to a network that has only `lo`."""
    with _excursion():
        _libc("unshare", CLONE_NEWNET)
        run("ip", "link", "set", "lo", "up")
        yield


def add_switch():
    """In a private network, which becomes host 1."""
    run("ip", "link", "add", "switch", "up", "type", "bridge")
    run(*f"ip address add {NETWORK}.1/24 dev switch".split())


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


@contextlib.contextmanager
def on(name):
    """Processes that start within it run on that host, and stay there."""
    with _excursion(), Path("/run/netns", name).open() as network:
        _libc("setns", network.fileno(), CLONE_NEWNET)
        yield
