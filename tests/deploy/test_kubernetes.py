"""deploy/kubernetes, against a real API server and the real operator.

No pod runs. The commands of the pods that the operator creates are run as plain processes.
"""

import base64
import contextlib
import re
import shlex

import pytest
from dask.utils import parse_bytes
from deploy.harness import DEPLOY, FLAGS, ROOT, Process, require, run
from deploy.kubernetes_server import kubernetes_server

import dask_surfcorr as sc
from deploy import s3

pytestmark = pytest.mark.deploy

MANIFESTS = DEPLOY / "kubernetes"
CHECK = "apply", "--dry-run=server", "--validate=strict", "--filename"


@pytest.fixture(scope="module")
def kubernetes(tmp_path_factory):
    require("minio")
    with kubernetes_server(tmp_path_factory.mktemp("kubernetes")) as cluster:
        yield cluster


def edited(*changes):
    text = (MANIFESTS / "job.yaml").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


def dockerfile(instruction):
    lines = (DEPLOY / "Dockerfile").read_text().splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith(f"{instruction} ")]


def test_the_server_accepts_the_manifests(kubernetes):
    assert kubernetes.kubectl(*CHECK, MANIFESTS).count("(server dry run)") == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("volumeMounts:", "volumeMount:"), "unknown field"),
        (("replicas: 16", "replicas: all"), "integer"),
    ],
)
def test_the_server_refuses_a_wrong_manifest(kubernetes, change, message):
    assert message in kubernetes.kubectl(*CHECK, "-", input=edited(change), status=1)


def test_the_image_is_built_from_files_that_the_builder_gets():
    sources = {source for *sources, _ in dockerfile("COPY") for source in sources}
    assert sources == set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / source).exists() for source in sources)


class Node:
    """Gives a container's command the variables and files that a kubelet would."""

    def __init__(self, kubernetes, folder, service, env):
        self.folder, self.service = folder, service["metadata"]["name"]
        self.env = env | dict(pair.split("=") for (pair,) in dockerfile("ENV"))
        del self.env["NUMBA_CACHE_DIR"]  # the image's own folder
        self.secrets = {
            secret["metadata"]["name"]: {
                name: base64.b64decode(value).decode() for name, value in secret["data"].items()
            }
            for secret in kubernetes.get("secrets")
        }

    def start(self, pod, container, name):
        env = dict(self.env)
        for source in container.get("envFrom", []):
            env |= self.secrets[source["secretRef"]["name"]]
        for variable in container.get("env", []):
            env[variable["name"]] = variable.get("value") or self._resource(container, variable)
        root = self.folder / name
        for mount in container["volumeMounts"]:
            (volume,) = (v for v in pod["volumes"] if v["name"] == mount["name"])
            place = root / mount["mountPath"].lstrip("/")
            place.mkdir(parents=True)
            for file, text in self.secrets.get(volume["secret"]["secretName"], {}).items():
                (place / file).write_text(text.replace("'/", f"'{root}/"))
        env["DASK_ROOT_CONFIG"] = f"{root}/etc/dask"
        words = [
            re.sub(r"\$\((\w+)\)", lambda found: env[found[1]], word)
            for word in container["command"] + container.get("args", [])
        ]
        words = [word.replace(f"{self.service}:", "127.0.0.1:") for word in words]
        return Process(*words, log=root / "log", env=env)

    @staticmethod
    def _resource(container, variable):
        kind, name = variable["valueFrom"]["resourceFieldRef"]["resource"].split(".")
        return str(parse_bytes(container["resources"][kind][name]))


def selected(selector, templates):
    return [t for t in templates if selector.items() <= t["metadata"]["labels"].items()]


@pytest.mark.parametrize("scheme", ["tcp", "tls"])
def test_the_operator_makes_pods_whose_commands_do_the_run(
    tmp_path,
    kubernetes,
    minio,
    scan,
    witness,
    scheme,
):
    # Each case has names of its own, since no controller is here to collect the garbage.
    name, kubectl = f"surfcorr-{scheme}", kubernetes.kubectl
    s3.upload(minio, scan.path, "scan.zarr")
    keys = [f"--from-literal={key}={value}" for key, value in s3.environment(minio).items()]
    kubectl("create", "secret", "generic", f"{name}-storage", *keys)
    if scheme == "tls":
        run(DEPLOY / "make-certificates", tmp_path / "tls", "/etc/dask")
        kubectl("create", "secret", "generic", f"{name}-tls", f"--from-file={tmp_path}/tls")
    job = edited(
        ("replicas: 16", "replicas: 2"),
        ("--r-max=64", FLAGS[1]),
        ("--json", "--storage-option=allow_http=true"),
        ("scan.checkpoint", name),
    )
    policy = (MANIFESTS / "network-policy.yaml").read_text()
    renamed = re.sub(r'(?<=[" ])surfcorr(?=-|$)', name, f"{job}---\n{policy}", flags=re.M)
    kubectl("apply", "--filename=-", input=renamed)

    def get(kind):
        return kubernetes.get(kind, f"--selector=dask.org/cluster-name={name}")

    kubernetes.operator.wait_until(lambda: len(get("deployments")) == 3 and get("pods"))
    (runner,), (service,) = get("pods"), get("services")
    templates = [deployment["spec"]["template"] for deployment in get("deployments")]
    (scheduler,) = selected(service["spec"]["selector"], templates)
    (policy,) = kubernetes.get("networkpolicies", f"--field-selector=metadata.name={name}")
    assert len(selected(policy["spec"]["podSelector"]["matchLabels"], [runner, *templates])) == 4

    node = Node(kubernetes, tmp_path, service, witness.env)
    with contextlib.ExitStack() as stack:
        for number, pod in enumerate(template["spec"] for template in templates):
            stack.enter_context(node.start(pod, pod["containers"][0], f"pod-{number}"))
        for container in runner["spec"]["initContainers"] + runner["spec"]["containers"]:
            stack.enter_context(node.start(runner["spec"], container, container["name"])).finish()
    assert scheduler["spec"]["containers"][0]["name"] == "scheduler"
    s3.download(minio, name, tmp_path / "checkpoint")
    scan.assert_gave(sc.load_result(tmp_path / "checkpoint"))
    witness.assert_saw(workers=2, scheme=scheme, threads=4, memory=16 * 2**30)

    phase = {"tcp": "Succeeded", "tls": "Failed"}[scheme]  # either must free the workers
    status = f'--patch={{"status": {{"phase": "{phase}"}}}}'
    kubectl("patch", "pod", runner["metadata"]["name"], "--subresource=status", status)
    kubernetes.operator.wait_until(lambda: not get("daskclusters"))
