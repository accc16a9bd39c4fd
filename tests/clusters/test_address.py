import asyncio
import socket
import time

import dask
import pytest
from distributed import LocalCluster
from distributed.security import Security

import daskboot as db
from tests.clusters.support import PATIENCE, REQUEST, assert_same

IN_PROCESS = {
    "n_workers": 1,
    "threads_per_worker": 1,
    "processes": False,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
}


def certificates(folder):
    security = Security.temporary()
    folder.mkdir(exist_ok=True)
    (folder / "cert.pem").write_text(security.tls_client_cert)
    (folder / "key.pem").write_text(security.tls_client_key)
    cert, key = folder / "cert.pem", folder / "key.pem"
    return security, {"tls_ca": cert, "tls_cert": cert, "tls_key": key}


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    security, files = certificates(tmp_path_factory.mktemp("tls"))
    with LocalCluster(protocol="tls", security=security, **IN_PROCESS) as cluster:
        yield cluster, files


def refusal(address, **options):
    with pytest.raises(db.DaskbootError) as caught, db.cluster(address, **options):
        pass
    return str(caught.value)


def test_a_joined_cluster_gives_the_same_numbers_and_is_left_running(secure, prices, laptop):
    cluster, files = secure
    with db.cluster(cluster.scheduler_address, **files) as client:
        assert_same(db.bootstrap(prices, **REQUEST).summary, laptop)
    assert client.status == "closed"
    assert cluster.scheduler.n_tasks > 0
    with db.cluster(cluster.scheduler_address.removeprefix("tls://"), **files) as client:
        assert client.submit(sum, [1, 2]).result() == 3


def test_a_block_works_in_a_notebooks_event_loop_and_in_a_thread(secure):
    cluster, files = secure

    def add():
        with db.cluster(cluster.scheduler_address, **files) as client:
            return client.submit(sum, [1, 2]).result()

    async def cell():
        return add(), await asyncio.to_thread(add)

    assert asyncio.run(cell()) == (3, 3)


def test_certificates_can_come_from_dasks_config(secure):
    cluster, files = secure
    names = {"ca-file": "tls_ca", "client.cert": "tls_cert", "client.key": "tls_key"}
    config = {f"distributed.comm.tls.{key}": str(files[name]) for key, name in names.items()}
    with dask.config.set(config), db.cluster(cluster.scheduler_address) as client:
        assert len(client.nthreads()) == 1


def test_mistakes_with_tls_are_named(secure, tmp_path):
    cluster, files = secure
    address = cluster.scheduler_address
    plain = address.replace("tls", "tcp")
    _, others = certificates(tmp_path)
    assert "Give tls_ca, tls_cert and tls_key" in refusal(address)
    assert f"Write {address}" in refusal(plain, **files)
    assert "does not need tls://" in refusal(plain, timeout=0.5)
    assert "private key of tls_cert" in refusal(address, **files | {"tls_key": others["tls_key"]})
    assert "tls_ca signed both" in refusal(address, timeout=PATIENCE, **others)
    stranger = others | {"tls_ca": files["tls_ca"]}
    assert "certificate" in refusal(address, timeout=0.5, **stranger)


def test_a_dashboards_port_is_not_a_scheduler(secure):
    port = secure[0].scheduler.http_server.port
    assert "not its dashboard's" in refusal(f"127.0.0.1:{port}", timeout=0.5)


@pytest.mark.parametrize("accepts", [False, True], ids=["refusing", "silent"])
def test_an_unreachable_scheduler_fails_on_time(accepts):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if accepts:
            reserved.listen()
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        began = time.monotonic()
        assert f"Cannot reach a scheduler at {address}" in refusal(address, timeout=0.5)
    # Dask's own limit is 30 s.
    assert time.monotonic() - began < 20
