import shutil

import jsonschema
import pytest

import daskboot as db
from tests.clusters.support import DASKBOOT, OPTIONS, PATIENCE, REQUEST, assert_same, finish
from tests.deploy.kube import DEPLOY, Pods, container, load, objects, validate


@pytest.mark.parametrize("name", sorted(path.name for path in DEPLOY.glob("kubernetes/*")))
def test_every_manifest_is_valid(name):
    validate(load(name))


@pytest.mark.parametrize(
    ("change", "failure"),
    [
        ({"resource": {}}, jsonschema.ValidationError),
        ({"resources": {"limits": {"cpu": 2}}}, jsonschema.ValidationError),
        ({"resources": {"limits": {"memory": "2GB"}}}, AssertionError),
        ({"volumeMounts": [{"name": "absent", "mountPath": "/data"}]}, AssertionError),
    ],
)
def test_validation_notices_mistakes(change, failure):
    manifest = load("cluster.yaml")
    manifest["spec"]["worker"]["spec"]["containers"][0].update(change)
    with pytest.raises(failure):
        validate(manifest)


@pytest.mark.parametrize("name", ["cluster.yaml", "job.yaml"])
def test_pods_are_confined_and_use_this_version_and_the_volume(name):
    claim = load("volume.yaml")["metadata"]["name"]
    made = objects(load(name))
    del made["service"]
    for role, each in made.items():
        pod = each["spec"] if role == "job" else each["spec"]["template"]["spec"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert container(each)["image"] == f"daskboot:{db.__version__}"
        assert container(each)["resources"]["limits"]["memory"]
        data = {"name": "data", "persistentVolumeClaim": {"claimName": claim}}
        assert (data in pod["volumes"]) == (role != "scheduler")


@pytest.mark.slow
def test_the_jobs_pods_give_the_laptops_numbers(spawn, prices, tmp_path):
    shutil.copytree(prices, tmp_path / "volume" / "prices")
    pods = Pods(load("job.yaml"), spawn, tmp_path / "volume")
    # The operator starts them in no order.
    job, _, _ = (pods.start(role) for role in ("job", "worker", "scheduler"))
    with db.cluster("threads"):
        expected = db.bootstrap(prices, **REQUEST | {"n_resamples": 2000}).summary
    pods.await_readiness()
    finish(job)
    assert_same((tmp_path / "volume" / "summary.csv").read_text(), expected)
    assert list(tmp_path.glob("volume/summary.checkpoint/*.npz"))


@pytest.mark.slow
def test_the_clusters_pods_serve_one_run_after_another(spawn, prices, laptop):
    pods = Pods(load("cluster.yaml"), spawn, prices)
    pods.start("scheduler"), pods.start("worker")
    pods.await_readiness()
    for _ in range(2):
        cluster = [f"--cluster={pods.address}", f"--timeout={PATIENCE}"]
        run = spawn(*DASKBOOT, "run", prices, *OPTIONS, "--format=csv", *cluster)
        assert_same(finish(run)[0], laptop)
