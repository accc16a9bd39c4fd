import os
import re
from uuid import uuid4

import fsspec
import pandas as pd
import pyarrow.parquet as pq
import pytest

import daskboot as db


@pytest.mark.parametrize("path", ["prices/", "prices.parquet", "prices.csv"])
def test_generate_writes_the_papers_data(daskboot, path):
    assert "300 rows" in daskboot(f"generate {path} --strata 6 --rows 50 --seed 4").stdout
    written = pd.read_csv(path) if path.endswith(".csv") else pd.read_parquet(path)
    expected = db.datasets.prices(6, 50, 4).compute().reset_index(drop=True)
    keys = {"geography": str, "segment": str}
    pd.testing.assert_frame_equal(written.astype(keys), expected.astype(keys))


@pytest.mark.parametrize("hits", [False, True])
def test_resample_prints_the_seed_that_gives_its_rows(daskboot, trial, hits):
    line = "resample trial.csv -c score,dose --by site -m 7 -n 30 -o out.csv" + " --hits" * hits
    seed = int(re.search(r"seed (\d+)", daskboot(line).stdout)[1])
    expected = db.resamples(
        trial, ["score", "dose"], by="site", n_resamples=7, sample_size=30, hits=hits, seed=seed
    ).compute()
    assert pd.read_csv("out.csv").to_dict("list") == expected.to_dict("list")


def test_resample_records_a_url_without_its_secret(daskboot):
    url = f"memory://{uuid4().hex}/a?key=secret"
    fsspec.filesystem("memory").pipe(url, b"x\n1\n2\n")
    daskboot(f"resample {url} -m 2 -o out.parquet")
    recorded = str(pq.read_schema("out.parquet").metadata)
    assert url.partition("?")[0] in recorded
    assert "secret" not in recorded


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("resample trial.csv -c score -o trial.csv", "is an input"),
        ("resample trial.csv -c score -o .", "holds the input"),
        ("resample trial.csv -c score -o out.xlsx", ".parquet"),
        ("resample trial.csv -c scor -o out", "Did you mean"),
        ("generate . --rows 5", "current folder"),
        ("generate out --rows 0", "rows"),
    ],
)
def test_wrong_requests_write_nothing(daskboot, line, cause):
    assert cause in daskboot(line, status=2).stderr
    assert os.listdir() == ["trial.csv"]
