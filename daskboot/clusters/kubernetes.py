"""Scheduler and workers as pods, through the Dask Kubernetes operator.

The operator and its client speak to the scheduler in plain TCP, so this kind has no TLS. By
default the scheduler is reachable only inside the Kubernetes network.
"""

import logging
from contextlib import ExitStack
from typing import Any

import yaml
from distributed import Client

from daskboot.clusters import clients, extras, manifests
from daskboot.clusters.checks import LONG_WAIT, expect_workers
from daskboot.clusters.settings import Settings
from daskboot.errors import DaskbootError

logger = logging.getLogger("daskboot")

_DELETE_WAIT = 60.0


def start(settings: Settings, stack: ExitStack) -> Client:
    extras.require("kubernetes", "dask_kubernetes")
    manifest = manifests.dask_cluster(settings)
    timeout = clients.use_timeout(settings, stack, LONG_WAIT)
    try:
        cluster = _create(manifest, timeout, stack)
        if settings.adapt:
            cluster.adapt(minimum=settings.adapt[0], maximum=settings.adapt[1])
        client = clients.open_client(cluster, stack)
    except Exception as error:  # kr8s, httpx and dask-kubernetes share no narrower class
        raise DaskbootError(_why_not(error, manifest, timeout)) from error
    count = manifest["spec"]["worker"]["replicas"]
    expect_workers(client, settings.adapt[1] if settings.adapt else count)
    clients.await_workers(client, count, lambda: _pod_advice(manifest))
    return client


def describe(settings: Settings) -> str:
    objects = [manifests.dask_cluster(settings)]
    if settings.adapt:
        objects.append(manifests.autoscaler(objects[0], *settings.adapt))
    return str(yaml.safe_dump_all(objects, sort_keys=False))


def _create(manifest: manifests.Manifest, timeout: float, stack: ExitStack) -> Any:
    base = extras.import_launcher("dask_kubernetes.operator").KubeCluster

    class Cluster(base):  # type: ignore[misc, valid-type]
        def sync(self, *args: Any, callback_timeout: Any = None, **kwargs: Any) -> Any:
            # KubeCluster waits for ever on a pod that stays pending.
            return super().sync(*args, callback_timeout=callback_timeout or timeout, **kwargs)

    # The constructor creates the pods and waits for them, so it too may need undoing.
    cluster: Any = Cluster.__new__(Cluster)
    stack.callback(_delete, cluster, manifest)
    cluster.__init__(
        custom_cluster_spec=manifest,
        namespace=manifest["metadata"].get("namespace"),
        shutdown_on_close=True,
        quiet=True,
    )
    return cluster


def _delete(cluster: Any, manifest: manifests.Manifest) -> None:
    try:
        cluster.close(timeout=_DELETE_WAIT)
    except Exception as error:
        if not _lacks_credentials(error):
            logger.warning(
                "Could not confirm that the cluster is deleted (%r). To be sure, run: %s",
                *(error, _kubectl(f"delete daskcluster {manifest['metadata']['name']}", manifest)),
            )


def _lacks_credentials(error: Exception) -> bool:
    return isinstance(error, ValueError) and "credentials" in str(error)


def _why_not(error: Exception, manifest: manifests.Manifest, timeout: float) -> str:
    if _lacks_credentials(error):
        return (
            "There are no Kubernetes credentials here. Set KUBECONFIG, so that "
            "`kubectl get daskclusters` works. A dry run shows the manifest anywhere."
        )
    if isinstance(error, TimeoutError) and "Operator" not in str(error):
        return (
            f"The scheduler's pod was not ready within {timeout:g} s. {_pod_advice(manifest)} "
            "To wait longer, raise timeout."
        )
    said = " ".join(map(str, error.args)) or type(error).__name__
    return (
        f"Kubernetes did not start the cluster: {said}\nCheck that the Dask operator is running, "
        f"and that `{_kubectl('auth can-i create daskclusters', manifest)}` says yes."
    )


def _pod_advice(manifest: manifests.Manifest) -> str:
    image = manifest["spec"]["worker"]["spec"]["containers"][0].get("image")
    return (
        f"Check that the nodes can pull the image {image}, have room for the pods and can mount "
        f"their volumes: `{_kubectl('get events', manifest)}` tells which."
    )


def _kubectl(command: str, manifest: manifests.Manifest) -> str:
    namespace = manifest["metadata"].get("namespace")
    return f"kubectl {command}" + (f" --namespace {namespace}" if namespace else "")
