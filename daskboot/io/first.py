"""Local Parquet and plain CSV files, one partition for each."""

import glob
import os
from typing import Any

import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

from daskboot.errors import DaskbootError
from daskboot.io.columns import is_number
from daskboot.io.graphs import tasks
from daskboot.io.source import Needs, Partitions, Source


def open_paths(paths: Any) -> Source:
    found = []
    for path in map(os.fspath, paths):
        found += sorted(glob.glob(f"{path}/*.*" if os.path.isdir(path) else path))
    if not found:
        raise DaskbootError(f"No file matches {paths[0]}.")
    return _Files([os.path.abspath(path) for path in found])


class _Files(Source):
    def __init__(self, paths: list[str]) -> None:
        self.paths, self.name = paths, os.path.basename(paths[0])
        self.untyped = not paths[0].endswith(".parquet")
        schema = csv.open_csv(paths[0]).schema if self.untyped else pq.read_schema(paths[0])
        self.columns = schema.names
        self.numeric = [field.name for field in schema if is_number(field.type)]

    def partitions(self, needs: Needs) -> Partitions:
        return tasks("read", _read, self.paths, needs)


def _read(path: str, needs: Needs) -> pa.Table:
    if path.endswith(".parquet"):
        file = pq.ParquetFile(path, read_dictionary=list(needs.keys))
        return file.read(needs.names, use_threads=False)
    types = dict.fromkeys(needs.keys, pa.string()) | dict.fromkeys(needs.numbers, pa.float64())
    options = csv.ConvertOptions(column_types=types, include_columns=needs.names)
    return csv.read_csv(path, convert_options=options)
