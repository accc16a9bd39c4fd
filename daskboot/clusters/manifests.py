"""The objects that the Dask Kubernetes operator is asked for.

dask-kubernetes can write these itself, but with the commands `dask-scheduler` and `dask-worker`,
which distributed no longer has.
"""

import copy
import getpass
import math
import os
import re
import uuid
from pathlib import Path
from typing import Any

import dask
import yaml
from dask.utils import parse_bytes

from daskboot._version import __version__
from daskboot.clusters import network
from daskboot.clusters.settings import DEFAULT_MEMORY_PER_THREAD, DEFAULT_WORKERS, Settings
from daskboot.errors import DaskbootError

Manifest = dict[str, Any]

_API = "kubernetes.dask.org/v1"
# The operator deletes a cluster that is idle for this many seconds, in case its owner was killed.
_IDLE_TIMEOUT = 3600
_SCHEDULER_RESOURCES = {"requests": {"cpu": "1", "memory": "2Gi"}}


def site(key: str) -> Any:
    return dask.config.get(f"kubernetes.{key}", None)


def dask_cluster(settings: Settings) -> Manifest:
    """A DaskCluster under a new name."""
    name = _name()
    manifest = _site_cluster(settings) or {
        "apiVersion": _API,
        "kind": "DaskCluster",
        "metadata": {},
        "spec": {"worker": _worker(settings), "scheduler": _scheduler(settings)},
    }
    metadata, spec = manifest.setdefault("metadata", {}), manifest["spec"]
    metadata["name"] = name
    if namespace := settings.namespace or metadata.get("namespace") or site("namespace"):
        metadata["namespace"] = namespace
    spec.setdefault("idleTimeout", site("idle-timeout") or _IDLE_TIMEOUT)
    usual = spec["worker"].get("replicas") or site("count.start") or DEFAULT_WORKERS
    spec["worker"]["replicas"] = settings.adapt[0] if settings.adapt else settings.workers or usual
    spec["scheduler"]["service"]["selector"] = {
        "dask.org/cluster-name": name,
        "dask.org/component": "scheduler",
    }
    return manifest


def autoscaler(cluster: Manifest, fewest: int, most: int) -> Manifest:
    """The DaskAutoscaler that `KubeCluster.adapt` makes."""
    return {
        "apiVersion": _API,
        "kind": "DaskAutoscaler",
        "metadata": dict(cluster["metadata"]),
        "spec": {"cluster": cluster["metadata"]["name"], "minimum": fewest, "maximum": most},
    }


def _name() -> str:
    """Always a new one, so that closing a cluster can never delete somebody else's."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container may run under a number that has no name
        user = ""
    template = site("name") or "dask-{user}-{uuid}"
    try:
        stem = template.format_map({**os.environ, "user": user, "uuid": ""})
    except (KeyError, ValueError) as error:
        raise DaskbootError(
            f"Cannot fill in kubernetes.name of Dask's config, {template!r}: {error!r}. "
            "It may name {user} and environment variables."
        ) from error
    words = re.findall(r"[a-z0-9]+", stem.lower())
    # The names of the workers' deployments add 26 characters, and may have 63.
    return f"{'-'.join(words)[:28]}-{uuid.uuid4().hex[:8]}".lstrip("-")


def _site_cluster(settings: Settings) -> Manifest | None:
    """The site's own DaskCluster, if Dask's config has one."""
    source = site("custom-cluster-spec")
    if not source:
        return None
    key = "kubernetes.custom-cluster-spec in Dask's config"
    for option in ("threads", "memory", "image", "volume"):
        if getattr(settings, option):
            raise DaskbootError(
                f"{option} cannot change the pods that {key} describes. Leave it out, or change "
                "that manifest."
            )
    try:
        if isinstance(source, str):
            source = yaml.safe_load(Path(source).expanduser().read_text())
    except (OSError, yaml.YAMLError) as error:
        raise DaskbootError(f"Cannot read the manifest that {key} names: {error}") from error
    match source:
        case {"kind": "DaskCluster", "spec": {"worker": {}, "scheduler": {"service": {}}}}:
            return copy.deepcopy(dict(source))
    raise DaskbootError(
        f"{key} must be one DaskCluster, with a worker and a scheduler's service, or its path."
    )


def _worker(settings: Settings) -> Manifest:
    resources = copy.deepcopy(site("resources") or {})
    requests, limits = resources.setdefault("requests", {}), resources.setdefault("limits", {})
    cpu, memory = (limits.get(key) or requests.get(key) for key in ("cpu", "memory"))
    threads = settings.threads or (math.ceil(_amount(cpu)) if cpu else 1)
    size = settings.memory or (
        int(_amount(memory)) if memory else threads * DEFAULT_MEMORY_PER_THREAD
    )
    if settings.threads or not cpu:
        requests["cpu"] = limits["cpu"] = threads
    if settings.memory or not memory:
        requests["memory"] = limits["memory"] = f"{math.ceil(size / 2**20)}Mi"
    container = {
        "name": "worker",
        "args": [
            *("dask", "worker", "--name", "$(DASK_WORKER_NAME)"),
            *("--nthreads", str(threads), "--memory-limit", str(size)),
            *("--no-dashboard", "--dashboard-address", network.LOOPBACK_DASHBOARD),
        ],
        # The operator's schema takes quantities as text only.
        "resources": {
            part: {key: str(amount) for key, amount in amounts.items()}
            for part, amounts in resources.items()
            if amounts
        },
    }
    pod = _pod(settings, container)
    if settings.volume:
        claim, path = settings.volume
        pod["containers"][0]["volumeMounts"] = [{"name": "data", "mountPath": path}]
        pod["volumes"] = [{"name": "data", "persistentVolumeClaim": {"claimName": claim}}]
    return {"spec": pod}


def _scheduler(settings: Settings) -> Manifest:
    # The operator finds both ports by these names, and uses the second to retire workers.
    ports = {"tcp-comm": 8786, "http-dashboard": 8787}
    container = {
        "name": "scheduler",
        "args": [
            *("dask", "scheduler", "--host", "0.0.0.0", "--port", "8786"),
            *("--dashboard-address", "0.0.0.0:8787"),
        ],
        "ports": [
            {"name": name, "containerPort": port, "protocol": "TCP"} for name, port in ports.items()
        ],
        "readinessProbe": {
            "httpGet": {"port": "http-dashboard", "path": "/health"},
            "periodSeconds": 2,
            "timeoutSeconds": 60,
        },
        "resources": copy.deepcopy(_SCHEDULER_RESOURCES),
    }
    service = {
        "type": site("scheduler-service-type") or "ClusterIP",
        "ports": [
            {"name": name, "port": port, "targetPort": name, "protocol": "TCP"}
            for name, port in ports.items()
        ],
    }
    return {"spec": _pod(settings, container), "service": service}


def _pod(settings: Settings, container: Manifest) -> Manifest:
    container = {
        "name": container["name"],
        "image": _image(settings),
        **container,
        "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}},
    }
    env = site("env")
    if isinstance(env, dict):
        env = [{"name": name, "value": str(value)} for name, value in env.items()]
    if env:
        container["env"] = copy.deepcopy(env)
    return {"containers": [container]}


def _image(settings: Settings) -> str:
    image = site("image")
    # That one is dask-kubernetes' own default, and has no daskboot in it.
    if not image or image.endswith("/dask/dask:latest"):
        image = f"daskboot:{__version__}"
    return settings.image or str(image)


def _amount(quantity: object) -> float:
    """The number that a Kubernetes quantity, such as 500m or 4Gi, stands for."""
    match = re.fullmatch(r"(\d+\.?\d*)(m|k|[MGT]|[KMGT]i|)", str(quantity))
    if match is None:
        raise DaskbootError(
            f"{quantity!r} in kubernetes.resources of Dask's config is not a Kubernetes quantity. "
            'Write one such as "500m", "2" or "4Gi".'
        )
    return float(match[1]) * (1e-3 if match[2] == "m" else parse_bytes(f"1{match[2]}"))
