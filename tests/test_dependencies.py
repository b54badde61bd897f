"""What pyproject.toml declares is what the package uses."""

import ast
import runpy
import socket
import sys
import tomllib
import urllib.request
from importlib.metadata import packages_distributions
from pathlib import Path

from distributed import LocalCluster
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
REQUIRED = [Requirement(line) for line in PROJECT["dependencies"]]
OPTIONAL = [Requirement(line) for e in Requirement(*EXTRAS["all"]).extras for line in EXTRAS[e]]
# ipykernel brings IPython, and only a notebook has a use for it.
NOT_DECLARED = {"_typeshed", "dask_surfcorr", "IPython", *sys.stdlib_module_names}


def imported_distributions():
    modules = set()
    for file in (ROOT / "dask_surfcorr").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.split(".")[0])
    homes = packages_distributions()
    return {canonicalize_name(homes.get(name, [name])[0]) for name in modules - NOT_DECLARED}


def test_every_import_is_declared_and_every_requirement_is_imported():
    imported = imported_distributions()
    assert imported - {need.name for need in REQUIRED + OPTIONAL} == set()
    assert {need.name for need in REQUIRED} - imported == set()


def test_every_dependency_has_a_lower_bound():
    for need in REQUIRED + OPTIONAL:
        assert ">=" in {limit.operator for limit in need.specifier}, need


def test_the_extra_all_is_enough_for_dasks_dashboard():
    cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with cluster, direct.open(cluster.dashboard_link, timeout=60) as page:
        assert b"Bokeh.safely" in page.read()


def test_dask_jobqueue_writes_the_slurm_job(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "deploy")
    slurm_cluster = runpy.run_path(str(ROOT / "deploy" / "on_slurm.py"))["slurm_cluster"]
    loopback = socket.if_indextoname(1)
    with slurm_cluster(interface=loopback, threads=3, dashboard_address="127.0.0.1:0") as cluster:
        assert "--nthreads 3" in cluster.job_script()
