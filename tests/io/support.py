"""Reading a source as the engine does, without the engine."""

import dask.local
import pyarrow as pa

from daskboot.io import Needs, open_source


def parts(data, numbers=(), keys=(), others=(), where=None):
    found = open_source(data, where).partitions(Needs(tuple(numbers), tuple(keys), tuple(others)))
    return list(dask.local.get_sync(found.graph, list(found.keys)))


def columns(data, numbers=(), keys=(), others=(), where=None):
    """Each needed column as a list, with None for what is missing."""
    out = {}
    for part in parts(data, numbers, keys, others, where):
        for name in part.column_names if isinstance(part, pa.Table) else part.columns:
            values = part[name] if isinstance(part, pa.Table) else pa.array(part[name])
            out.setdefault(name, []).extend(values.to_pylist())
    return out


def prices(data, where=None):
    """The (region, price) of each row."""
    found = columns(data, ["price"], ["region"], where=where)
    return list(zip(found["region"], found["price"], strict=True))


def values(data, where=None):
    return columns(data, ["price"], where=where)["price"]
