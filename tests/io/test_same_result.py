"""One table and one seed give one summary, whatever the table is kept in."""

import dask
import numpy as np
import pandas as pd
import pyreadstat
import pytest

import daskboot as db

FRAME = pd.DataFrame(
    {
        "region": ["007", "7", "NA"] * 40,
        "year": [2023, 2024] * 60,
        "price": np.random.default_rng(0).integers(0, 8000, 120) / 4,
    }
)
WRITERS = {
    "a.csv": lambda path: FRAME.to_csv(path, index=False),
    "a.csv.gz": lambda path: FRAME.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "a.parquet": lambda path: FRAME.to_parquet(path, row_group_size=11),
    "hive": lambda path: FRAME.to_parquet(path, partition_cols=["region", "year"]),
    "a.feather": FRAME.to_feather,
    "a.xlsx": lambda path: FRAME.to_excel(path, index=False, startrow=2),
    "a.sas7bdat": lambda path: pyreadstat.write_sas7bdat(FRAME, path),
    "a.xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "a.dta": lambda path: FRAME.astype({"region": "category"}).to_stata(path, write_index=False),
    "a.sav": lambda path: pyreadstat.write_sav(FRAME, path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_summary_of_the_frame(save, name):
    WRITERS[name](name)
    request = {"by": ["region", "year"], "where": "price > 100", "n_resamples": 500, "seed": 1}
    with dask.config.set({"daskboot.partition-rows": 25, "daskboot.text-block-bytes": 400}):
        found = db.bootstrap(name, **request).summary
    expected = db.bootstrap(FRAME, **request).summary
    assert len(expected) == 6
    pd.testing.assert_frame_equal(found.astype({"region": expected["region"].dtype}), expected)


def test_a_formatted_export_from_sas_gives_the_summary_of_its_data_set(save):
    frame = pd.DataFrame({"SITE": [2, 10, None] * 40, "PRICE": FRAME["price"] - 500})
    pyreadstat.write_sas7bdat(frame, "a.sas7bdat")
    dollars = frame["PRICE"].map("${:,.2f}".format)
    frame.assign(PRICE=dollars).to_csv("a.csv", index=False, na_rep=".", float_format="%d")
    stored, exported = (
        db.bootstrap(path, "price", by="site", n_resamples=500, seed=1).summary
        for path in ("a.sas7bdat", "a.csv")
    )
    assert stored["site"].tolist() == [2, 10, pd.NA]
    pd.testing.assert_frame_equal(exported, stored)
