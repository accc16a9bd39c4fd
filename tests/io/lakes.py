"""Lake tables from their real writers. Each has had rows overwritten, and now holds ROWS."""

import os

import pyarrow as pa
from deltalake import write_deltalake

ROWS = [("a b", 1.0), ("a b", 3.0), ("c/%d", 5.0), (None, 7.0)]


def table_of(rows):
    return pa.table({"region": [r for r, _ in rows], "price": [p for _, p in rows]})


def delta(path="t", **options):
    write_deltalake(path, table_of([("a b", 100.0)]), partition_by=["region"], **options)
    write_deltalake(path, table_of(ROWS), mode="overwrite")
    return path


def iceberg(location="t", settings=(), **properties):
    from pyiceberg.catalog.sql import SqlCatalog

    catalog = SqlCatalog("test", uri="sqlite:///:memory:", **properties)
    catalog.create_namespace("shop")
    location = location if "://" in location else f"file://{os.path.abspath(location)}"
    table = catalog.create_table(
        "shop.sales", table_of(ROWS).schema, location, properties=dict(settings)
    )
    table.append(table_of([("a b", 100.0)]))
    table.overwrite(table_of(ROWS[:2]))
    table.append(table_of(ROWS[2:]))
    return table
