"""As much of Kubernetes as can be had without it: its schemas, and its pods as processes."""

import re
import subprocess
from functools import cache
from importlib.resources import files
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import jsonschema
import kubernetes_validate
import yaml

from tests.clusters.support import reserved_port, until

DEPLOY = Path(__file__).parents[2] / "deploy"
KUBERNETES_VERSION = "1.30"
# Neither schema checks these, and the API server refuses "2GB".
QUANTITY = re.compile(r"\d+(\.\d+)?(m|k|[MGT]|[KMGT]i)?")


def load(name):
    return yaml.safe_load((DEPLOY / "kubernetes" / name).read_text())


@cache
def _schema(kind):
    crds = files("dask_kubernetes") / "operator/deployment/helm/dask-kubernetes-operator/crds"
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    crd = yaml.load((crds / f"{kind.lower()}.yaml").read_text(), loader)["spec"]
    (version,) = crd["versions"]
    schema = version["schema"]["openAPIV3Schema"]
    # The API server checks these three itself.
    schema["properties"] |= {
        "apiVersion": {"const": f"{crd['group']}/{version['name']}"},
        "kind": {"const": kind},
        "metadata": {"type": "object", "required": ["name"]},
    }
    for node in _dicts(schema):
        # Kubernetes drops a misspelt field without a word.
        if node.get("type") == "object" and "properties" in node:
            node.setdefault("additionalProperties", False)
        if node.get("format") == "int-or-string":
            node["type"] = ["integer", "string"]
    return schema


def _dicts(value):
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _dicts(item)


def validate(manifest):
    """Check a manifest, and every object that the operator would make from it."""
    if manifest["apiVersion"].startswith("kubernetes.dask.org/"):
        jsonschema.Draft202012Validator(_schema(manifest["kind"])).validate(manifest)
        for made in objects(manifest).values():
            validate(made)
    else:
        kubernetes_validate.validate(manifest, KUBERNETES_VERSION, strict=True)
    for node in _dicts(manifest):
        for amount in [*node.get("requests", {}).values(), *node.get("limits", {}).values()]:
            assert QUANTITY.fullmatch(amount), amount
        if "containers" in node:
            volumes = {volume["name"] for volume in node.get("volumes", [])}
            for container in node["containers"]:
                assert {mount["name"] for mount in container.get("volumeMounts", [])} <= volumes


def objects(manifest):
    """What the operator's own code makes of a DaskCluster or DaskJob."""
    from dask_kubernetes.operator.controller import controller
    from dask_kubernetes.operator.validation import validate_cluster_name

    if manifest["kind"] == "DaskAutoscaler":
        return {}
    name, spec = manifest["metadata"]["name"], manifest["spec"]
    validate_cluster_name(name)
    made = {}
    if manifest["kind"] == "DaskJob":
        made["job"] = controller.build_job_pod_spec(name, name, "team", spec["job"]["spec"], {}, {})
        spec = spec["cluster"]["spec"]
    scheduler = spec["scheduler"]
    made["scheduler"] = controller.build_scheduler_deployment_spec(name, scheduler["spec"], {}, {})
    made["service"] = controller.build_scheduler_service_spec(name, scheduler["service"], {}, {})
    made["worker"] = controller.build_worker_deployment_spec(
        f"{name}-default", "team", name, "0123456789", spec["worker"]["spec"], {}, {}
    )
    assert len(made["worker"]["metadata"]["name"]) <= 63
    service = made["service"]["spec"]
    assert service["selector"].items() <= made["scheduler"]["metadata"]["labels"].items()
    ports = {port["name"] for port in container(made["scheduler"])["ports"]}
    assert {port["targetPort"] for port in service["ports"]} <= ports
    return made


def container(made):
    pod = made["spec"]["template"]["spec"] if made["kind"] == "Deployment" else made["spec"]
    (only,) = pod["containers"]
    return only


class Pods:
    """Runs the containers' own commands. Only hosts, ports and the volume's path are changed."""

    def __init__(self, manifest, spawn, volume):
        self._made, self._spawn, self._volume = objects(manifest), spawn, volume
        ports = container(self._made["scheduler"])["ports"]
        self._ports = {str(port["containerPort"]): str(reserved_port()) for port in ports}
        self._named = {port["name"]: self._ports[str(port["containerPort"])] for port in ports}
        self.address = f"tcp://127.0.0.1:{self._named['tcp-comm']}"

    def start(self, role):
        spec = container(self._made[role])
        mounts = {mount["name"]: mount["mountPath"] for mount in spec.get("volumeMounts", [])}

        def local(text):
            text = re.sub(r"0\.0\.0\.0|[\w.-]+\.svc\.cluster\.local", "127.0.0.1", text)
            text = re.sub(r"\b\d{4}\b", lambda port: self._ports.get(port[0], port[0]), text)
            return text.replace(mounts["data"], str(self._volume)) if "data" in mounts else text

        env = {entry["name"]: local(entry["value"]) for entry in spec.get("env", [])}
        words = [re.sub(r"\$\((\w+)\)", lambda name: env[name[1]], local(w)) for w in spec["args"]]
        logs = {} if role == "job" else {"stderr": subprocess.DEVNULL}
        return self._spawn(*words, env=env, **logs)

    def await_readiness(self):
        probe = container(self._made["scheduler"])["readinessProbe"]["httpGet"]
        url = f"http://127.0.0.1:{self._named[probe['port']]}{probe['path']}"

        def ready():
            try:
                with build_opener(ProxyHandler({})).open(url, timeout=5) as answer:
                    return answer.status == 200
            except OSError:
                return False

        until(ready)
