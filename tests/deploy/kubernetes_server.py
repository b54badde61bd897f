"""A real Kubernetes API server with the Dask operator. It has no node, so it runs no pod."""

import contextlib
import json
import secrets
from pathlib import Path

from deploy.harness import Process, require, run, succeeds

ETCD, ETCD_PEER, API = "http://127.0.0.1:2379", "http://127.0.0.1:2380", "https://127.0.0.1:6443"
PYTHON = "dask-operator-python"
KUBECONFIG = """\
apiVersion: v1
kind: Config
clusters: [{{name: test, cluster: {{server: "{server}", certificate-authority: "{authority}"}}}}]
users: [{{name: test, user: {{token: "{token}"}}}}]
contexts: [{{name: test, context: {{cluster: test, user: test, namespace: default}}}}]
current-context: test
"""


class Kubernetes:
    def __init__(self, config):
        self.command = "kubectl", f"--kubeconfig={config}", f"--cache-dir={config.parent}/cache"
        self.operator = None

    def kubectl(self, *arguments, **options):
        return run(*self.command, *arguments, **options)

    def get(self, kind, *arguments):
        return json.loads(self.kubectl("get", kind, "--output=json", *arguments))["items"]


@contextlib.contextmanager
def kubernetes_server(home):
    require("etcd", "kube-apiserver", "kubectl", PYTHON)
    token, config = secrets.token_hex(), home / "kubeconfig"
    (home / "tokens.csv").write_text(f"{token},test,test,system:masters\n")
    run("openssl", "genrsa", "-out", home / "accounts.key", "2048")
    authority = home / "certificates" / "apiserver.crt"
    config.write_text(KUBECONFIG.format(server=API, authority=authority, token=token))
    cluster = Kubernetes(config)
    etcd = [
        f"--data-dir={home}/etcd",
        f"--listen-client-urls={ETCD}",
        f"--advertise-client-urls={ETCD}",
        f"--listen-peer-urls={ETCD_PEER}",
        "--unsafe-no-fsync",
    ]
    server = [
        f"--etcd-servers={ETCD}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        "--endpoint-reconciler-type=none",  # the others refuse a loopback address
        "--service-cluster-ip-range=127.1.0.0/24",
        f"--cert-dir={authority.parent}",
        f"--token-auth-file={home}/tokens.csv",
        f"--service-account-issuer={API}",
        f"--service-account-key-file={home}/accounts.key",
        f"--service-account-signing-key-file={home}/accounts.key",
    ]
    with (
        Process("etcd", *etcd, log=home / "etcd.log"),
        Process("kube-apiserver", *server, log=home / "server.log") as api,
    ):
        api.wait_until(lambda: succeeds(*cluster.command, "get", "namespace", "default"))
        cluster.kubectl("create", "serviceaccount", "default")  # a controller's job, elsewhere
        cluster.kubectl("create", "--filename", _definitions())
        established = "wait", "--for=condition=Established", "crd", "--all"
        api.wait_until(lambda: succeeds(*cluster.command, *established))  # it fails on a new one
        kopf = PYTHON, "-m", "kopf", "run", "-m", "dask_kubernetes.operator.controller"
        scope, env = ("--standalone", "--namespace=default"), {"KUBECONFIG": str(config)}
        with Process(*kopf, *scope, log=home / "operator.log", env=env) as cluster.operator:
            yield cluster


def _definitions():
    find = "import importlib.util as u; print(u.find_spec('dask_kubernetes').origin)"
    package = Path(run(PYTHON, "-c", find).strip()).parent
    return package / "operator/deployment/helm/dask-kubernetes-operator/crds"
