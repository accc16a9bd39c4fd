"""No test here talks to Kubernetes. `KubeCluster` is real up to the point where it would."""

import asyncio

import dask
import pytest
import yaml
from distributed.core import rpc
from distributed.deploy import Cluster

import daskboot as db
from daskboot.clusters import describe
from tests.clusters.support import PATIENCE, REQUEST, assert_same
from tests.deploy.kube import DEPLOY, Pods, container, objects, validate


def manifests(**options):
    found = list(yaml.safe_load_all(describe("kubernetes", **options)))
    for manifest in found:
        validate(manifest)
    return found


def worker(manifest):
    return container(objects(manifest)["worker"])


def test_the_manifest_holds_every_option():
    cluster, autoscaler = manifests(
        adapt="1:9", threads=4, memory="8GB", image="lab/daskboot:7", namespace="lab", volume="v:/v"
    )
    assert cluster["metadata"]["namespace"] == autoscaler["metadata"]["namespace"] == "lab"
    name = cluster["metadata"]["name"]
    assert autoscaler["spec"] == {"cluster": name, "minimum": 1, "maximum": 9}
    assert cluster["spec"]["worker"]["replicas"] == 1
    assert cluster["spec"]["scheduler"]["service"]["type"] == "ClusterIP"
    assert worker(cluster)["image"] == "lab/daskboot:7"
    assert worker(cluster)["resources"]["limits"] == {"cpu": "4", "memory": "7630Mi"}
    assert "--nthreads 4 --memory-limit 8000000000" in " ".join(worker(cluster)["args"])
    assert worker(cluster)["volumeMounts"] == [{"name": "data", "mountPath": "/v"}]


def test_the_default_image_has_daskboot_in_it():
    (cluster,) = manifests()
    assert worker(cluster)["image"] == f"daskboot:{db.__version__}"


def test_site_settings_come_from_dasks_config():
    site = {
        "image": "site/daskboot:1",
        "namespace": "site",
        "name": "A_Very.Long-Name-For-{user}-And-Their-Cluster-{uuid}",
        "count.start": 7,
        "env": {"LEVEL": 3},
        "resources": {"requests": {"cpu": "1500m"}, "limits": {"memory": "6Gi"}},
    }
    with dask.config.set({f"kubernetes.{key}": value for key, value in site.items()}):
        (cluster,), (other,) = manifests(), manifests(workers=3, namespace="mine")
    assert cluster["metadata"]["name"] != other["metadata"]["name"]
    assert [each["metadata"]["namespace"] for each in (cluster, other)] == ["site", "mine"]
    assert [each["spec"]["worker"]["replicas"] for each in (cluster, other)] == [7, 3]
    assert worker(cluster)["image"] == "site/daskboot:1"
    assert worker(cluster)["resources"] == site["resources"]
    assert f"--nthreads 2 --memory-limit {6 * 2**30}" in " ".join(worker(cluster)["args"])
    assert {"name": "LEVEL", "value": "3"} in worker(cluster)["env"]


def test_a_sites_own_manifest_is_used_under_a_new_name():
    with dask.config.set({"kubernetes.custom-cluster-spec": f"{DEPLOY}/kubernetes/cluster.yaml"}):
        (cluster,) = manifests(workers=9)
        with pytest.raises(db.DaskbootError, match="memory cannot change the pods"):
            manifests(memory="1GB")
    assert cluster["metadata"]["name"] != "daskboot"
    assert cluster["spec"]["worker"]["replicas"] == 9
    assert worker(cluster)["securityContext"]["readOnlyRootFilesystem"]


@pytest.mark.parametrize(
    ("site", "words"),
    [
        ({"resources": {"limits": {"memory": "2GB"}}}, "not a Kubernetes quantity"),
        ({"custom-cluster-spec": "absent.yaml"}, "Cannot read the manifest"),
        ({"custom-cluster-spec": f"{DEPLOY}/kubernetes/job.yaml"}, "one DaskCluster"),
        ({"name": "{ABSENT_VARIABLE}"}, "Cannot fill in"),
    ],
)
def test_a_mistake_in_the_config_is_named(site, words):
    config = {f"kubernetes.{key}": value for key, value in site.items()}
    with dask.config.set(config), pytest.raises(db.DaskbootError, match=words):
        describe("kubernetes")


@pytest.fixture
def operator(monkeypatch):
    """Replace the three methods of KubeCluster that call the API server, and record them."""
    from dask_kubernetes.operator import KubeCluster

    calls = []

    async def adapt(self, minimum, maximum):
        calls.append((minimum, maximum))

    async def close(self, timeout):
        await Cluster._close(self)
        calls.append(("deleted", self.name, self.shutdown_on_close))

    def install(start):
        for name, method in {"_start": start, "_adapt": adapt, "_close": close}.items():
            monkeypatch.setattr(KubeCluster, name, method)
        return calls

    return install


async def stays_pending(self):
    await asyncio.sleep(600)


async def has_no_credentials(self):
    raise ValueError("Unable to find valid credentials")


async def is_forbidden(self):
    raise RuntimeError("daskclusters is forbidden")


@pytest.mark.parametrize(
    ("start", "timeout", "words"),
    [
        (stays_pending, 0.3, r"not ready within 0.3 s.* pull the image lab:1.* --namespace lab"),
        (has_no_credentials, PATIENCE, "Set KUBECONFIG"),
        (is_forbidden, PATIENCE, r"(?s)is forbidden.*can-i create daskclusters"),
    ],
)
def test_a_cluster_that_does_not_start_is_explained_and_deleted(operator, start, timeout, words):
    calls = operator(start)
    with pytest.raises(db.DaskbootError, match=words):
        db.cluster("kubernetes", image="lab:1", namespace="lab", timeout=timeout).__enter__()
    ((event, _, owned),) = calls
    assert (event, owned) == ("deleted", True)


@pytest.mark.slow
def test_the_pods_own_commands_give_the_laptops_numbers(operator, spawn, prices, laptop):
    async def start(self):
        validate(self._custom_cluster_spec)
        pods = Pods(self._custom_cluster_spec, spawn, prices)
        pods.start("scheduler"), pods.start("worker")
        pods.await_readiness()
        self.scheduler_comm, self.forwarded_dashboard_port = rpc(pods.address), 0
        await Cluster._start(self)

    calls = operator(start)
    with db.cluster("kubernetes", adapt=(1, 3), threads=2, volume="prices") as client:
        assert list(client.nthreads().values()) == [2]
        assert_same(db.bootstrap(prices, **REQUEST).summary, laptop)
        name = client.cluster.name
    assert calls == [(1, 3), ("deleted", name, True)]
