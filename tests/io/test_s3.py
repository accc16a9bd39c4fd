"""S3, against a moto server on loopback. Nothing here may look for a real account or host."""

import io
import logging
import os
import re
import subprocess
import sys
import threading
from pathlib import Path
from uuid import uuid4

import dask
import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from distributed import Client
from pyarrow.fs import S3FileSystem

import daskboot as db
from daskboot.errors import DaskbootError
from tests.io import lakes
from tests.io.support import prices, values

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server():
    """Its address, and the path and size of each thing that it has sent."""
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    moto, sent = DomainDispatcherApplication(create_backend_app), []

    def counting(request, respond):
        body = b"".join(moto(request, respond))
        if request["REQUEST_METHOD"] == "GET" and "list-type" not in request["QUERY_STRING"]:
            sent.append((request["PATH_INFO"], len(body)))
        return [body]

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    running = make_server("127.0.0.1", 0, counting, threaded=True)
    url = f"http://127.0.0.1:{running.server_port}"
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if re.search("(?i)^(aws|fsspec)_|_proxy$", name)]:
            patch.delenv(name)
        for name, value in {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": url,
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }.items():
            patch.setenv(name, value)
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield url, sent
        running.shutdown()


class Bucket:
    def __init__(self, endpoint, sent):
        import boto3

        self.name, self.endpoint, self.sent = uuid4().hex, endpoint, sent
        self.url = f"s3://{self.name}"
        self.options = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
        self.client = boto3.client("s3", endpoint_url=endpoint)
        self.client.create_bucket(Bucket=self.name)
        sent.clear()

    def put(self, key, body):
        self.client.put_object(Bucket=self.name, Key=key, Body=body)

    def upload(self, folder):
        for path in Path(folder).rglob("*"):
            if path.is_file():
                self.put(path.as_posix(), path.read_bytes())

    def read(self, path):
        return db.read(f"{self.url}/{path}", storage_options=self.options)


@pytest.fixture
def bucket(server, save):
    return Bucket(*server)


def parquet(columns, **options):
    pq.write_table(pa.table(columns), content := io.BytesIO(), **options)
    return content.getvalue()


@pytest.mark.parametrize("path", ["d", "d/", "d/*", "d/**/*.csv"])
def test_folder_markers(bucket, path):
    for marker in ("d/", "d/year=1/", "d/year=1_$folder$", "d/year=1/_SUCCESS", "d/year=2/"):
        bucket.put(marker, b"")
    bucket.put("d/year=1/a.csv", b"price\n1\n")
    assert values(bucket.read(path), "year = 1") == [1]


@pytest.mark.parametrize("path", ["d", "d/*.csv"])
def test_each_listing_is_fresh(bucket, path):
    bucket.put("d/a.csv", b"price\n1\n")
    assert values(bucket.read(path)) == [1]
    bucket.put("d/b.csv", b"price\n2\n")
    bucket.put("d/a.csv", b"price\n10\n")
    assert values(bucket.read(path)) == [10, 2]


@pytest.mark.parametrize("path", ["d", "d/a"])
@pytest.mark.parametrize(
    "versions",
    [
        (b"price\n1\n", b"price\n10\n"),
        (b"price\n1\n", b"price\n2\n"),
        (parquet({"price": [1]}), parquet({"price": [2]})),
    ],
    ids=["longer", "as long", "parquet"],
)
def test_a_file_that_changes_is_noticed(bucket, path, versions):
    bucket.put("d/a", versions[0])
    source = bucket.read(path)
    assert values(source) == [1]
    bucket.put("d/a", versions[1])
    with pytest.raises(DaskbootError, match="has changed"):
        values(source)
    assert values(bucket.read(path)) != [1]


@pytest.mark.parametrize(("files", "rows"), [(1, 80_000), (8, 3000)])
def test_little_more_than_the_needed_columns_is_fetched(bucket, files, rows):
    rng, needed = np.random.default_rng(0), 0
    for i in range(files):
        columns = {name: rng.random(rows) for name in "abcxdef"} | {"g": rng.integers(3, size=rows)}
        content = parquet(columns, row_group_size=10_000)
        footer = pq.read_metadata(io.BytesIO(content))
        groups = map(footer.row_group, range(footer.num_row_groups))
        needed += sum(group.column(j).total_compressed_size for group in groups for j in (3, 7))
        bucket.put(f"d/{i}.parquet", content)
    with dask.config.set({"daskboot.partition-rows": 10_000}):
        db.bootstrap(bucket.read("d"), "x", by="g", n_resamples=50, seed=1)
    assert needed <= sum(size for _, size in bucket.sent) <= 1.2 * needed


def test_a_condition_on_folders_fetches_no_other_text_file(bucket):
    for year in (1, 2, 3):
        bucket.put(f"d/year={year}/a.csv", f"price\n{year}\n".encode())
    source = bucket.read("d")
    bucket.sent.clear()
    assert values(source, "year = 2") == [2]
    assert {path for path, _ in bucket.sent} == {f"/{bucket.name}/d/year=2/a.csv"}


def test_what_is_not_there(bucket):
    with pytest.raises(DaskbootError, match="No file or folder"):
        bucket.read("absent.csv")
    bucket.put("d/", b"")
    with pytest.raises(DaskbootError, match="holds no data files"):
        bucket.read("d/")


def test_delta(bucket):
    from deltalake import DeltaTable, write_deltalake

    DeltaTable(lakes.delta()).create_checkpoint()
    write_deltalake("t", lakes.table_of([("z", 9.0)]), mode="append")
    bucket.upload("t")
    options = {"endpoint": bucket.endpoint, "allow_http": "true", "region": "us-east-1"}
    options |= {"access_key_id": "dummy", "secret_access_key": "dummy"}
    table = DeltaTable(f"{bucket.url}/t", storage_options=options)
    for data in (bucket.read("t"), bucket.read("t/*/*.parquet"), table):
        assert sorted(values(data)) == [1, 3, 5, 7, 9]
    assert prices(bucket.read("t/region=a%20b")) == lakes.ROWS[:2]


def test_a_dataset_on_pyarrows_own_file_system(bucket):
    bucket.upload(lakes.delta())
    bucket.put("d/a.parquet", parquet({"price": [1]}))
    keys = {"access_key": "dummy", "secret_key": "dummy", "region": "us-east-1"}
    filesystem = S3FileSystem(endpoint_override=bucket.endpoint, **keys)
    assert values(ds.dataset(f"{bucket.name}/d", filesystem=filesystem)) == [1]
    with pytest.raises(DaskbootError, match="no longer"):
        values(ds.dataset(f"{bucket.name}/t", filesystem=filesystem).scanner())


def test_wildcards_in_keys(bucket):
    for i, key in enumerate(["d/a[1].csv", "d/a1.csv", "d/e[1]/b.csv", "d/e1/b.csv"]):
        bucket.put(key, f"price\n{i}\n".encode())
    found = {"d/a[1].csv": [0], "d/a[0-9].csv": [1], "d/e[1]": [2], "d/e*/b.csv": [3, 2]}
    assert {path: values(bucket.read(path)) for path in found} == found


def test_iceberg(bucket):
    options = {"s3.endpoint": bucket.endpoint, "s3.region": "us-east-1"}
    options |= {"s3.access-key-id": "dummy", "s3.secret-access-key": "dummy"}
    options |= {"py-io-impl": "pyiceberg.io.fsspec.FsspecFileIO"}
    table = lakes.iceberg(f"{bucket.url}/t", **options)
    for data in (bucket.read("t"), bucket.read("t/data"), table):
        assert prices(data) == lakes.ROWS


def test_the_command_and_a_worker_process(bucket):
    bucket.upload(lakes.delta())
    options = [f"--storage-option={key}={value}" for key, value in bucket.options.items()]
    command = [sys.executable, "-m", "daskboot", "run", f"{bucket.url}/t", "-o", "out.json"]
    subprocess.run([*command, *options], check=True, capture_output=True)
    assert '"estimate": 4.0' in Path("out.json").read_text()
    assert "dummy" not in Path("out.json").read_text()
    local = {"n_workers": 1, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    with Client(**local, set_as_default=False) as client:
        assert db.bootstrap(bucket.read("t"), seed=1, client=client).summary["estimate"][0] == 4
