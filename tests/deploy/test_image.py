"""Quick checks of the image. .ci/image builds and runs it."""

import re
import shutil
import sys

import pytest

import daskboot as db
from tests.clusters.support import finish
from tests.deploy.kube import DEPLOY, load

DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def test_the_image_runs_as_the_user_that_the_manifests_expect():
    user, group = map(int, re.findall(r"^USER (\d+):(\d+)$", DOCKERFILE, re.MULTILINE)[-1])
    assert user != 0
    assert group == load("cluster.yaml")["spec"]["worker"]["spec"]["securityContext"]["fsGroup"]


def test_every_image_tag_is_this_version():
    paths = [*DEPLOY.rglob("*.yaml"), DEPLOY / "Dockerfile", *DEPLOY.parent.glob("docs/**/*.md")]
    tags = {
        (p.name, tag) for p in paths for tag in re.findall(r"daskboot:(\d[\w.]*\w)", p.read_text())
    }
    names = ["Dockerfile", "cluster.yaml", "job.yaml", "kubernetes.md"]
    assert tags == {(name, db.__version__) for name in names}


@pytest.mark.slow
def test_the_build_context_is_enough_to_install_from(spawn, tmp_path):
    (context := tmp_path / "context").mkdir()
    for name in re.findall(r"^!(.+)$", (DEPLOY.parent / ".dockerignore").read_text(), re.MULTILINE):
        source = DEPLOY.parent / name
        (shutil.copytree if source.is_dir() else shutil.copy)(source, context / name)
    (extra,) = re.findall(r'"/src\[(\w+)\]"', DOCKERFILE)
    target = tmp_path / "installed"
    finish(spawn(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, context))
    (metadata,) = target.glob("daskboot-*.dist-info/METADATA")
    assert f"Provides-Extra: {extra}\n" in metadata.read_text()
    run = spawn(target / "bin" / "daskboot", "--version", env={"PYTHONPATH": target})
    assert db.__version__ in finish(run)[0]
