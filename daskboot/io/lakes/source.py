"""A lake table's files as one table."""

from collections.abc import Mapping

import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.columns import measurable
from daskboot.io.files import File
from daskboot.io.lakes.snapshot import Columns, Snapshot
from daskboot.io.tables import without_view
from daskboot.io.typed.parquet import Parquet
from daskboot.io.typed.reader import Shape
from daskboot.io.typed.source import TypedFiles


class _LakeParquet(Parquet):
    def __init__(self, columns: Columns) -> None:
        self.columns = columns

    def shape(self, file: File) -> Shape:
        return super().shape(file)._replace(schema=self.columns.schema)

    def names(self, schema: pa.Schema) -> dict[str, str]:
        return {name: field.name for field in schema if (name := self.columns.name_of(field))}


class LakeTable(TypedFiles):
    """The log gives the types, and the value of a column that an older file lacks."""

    def __init__(self, snapshot: Snapshot) -> None:
        files, folder, schema = snapshot.files, snapshot.folder, snapshot.columns.schema
        if not files:
            raise DaskbootError(f"There are no rows in the table {snapshot.name}.")
        super().__init__(files, _LakeParquet(snapshot.columns))
        self.name, self.paths = snapshot.name, [folder.name if folder.filesystem else folder.path]
        self.types = {field.name: without_view(field.type) for field in schema}
        self.defaults = {name: snapshot.columns.defaults.get(name) for name in schema.names}
        self.hive = {
            name: pa.chunked_array([[file.partition[name] for file in files]], kind)
            for name, kind in self.types.items()
            if all(name in file.partition for file in files)
            and not isinstance(kind, pa.BaseExtensionType)
        }
        self.read_options = {"format": "parquet", "where": None, "storage_options": None}
        self.numeric = measurable(field for field in schema if field.name not in self.hive)

    def stamp(self) -> str | None:
        assert isinstance(self.reader, _LakeParquet)
        files = super().stamp()
        return files and repr((files, self.types, self.reader.columns))

    def _folder_type(self, name: str) -> pa.DataType:
        return self.types[name]

    def column_type(self, name: str, shapes: Mapping[File, Shape]) -> pa.DataType:
        return self.types[name]
