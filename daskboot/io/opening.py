"""From whatever the user gives as `data` to a Source.

Each reader is imported when it is used, which keeps the start of a command quick.
"""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, TYPE_CHECKING, Any, cast

from daskboot.errors import DaskbootError
from daskboot.io.options import Options, checked_options, option
from daskboot.io.source import Source

if TYPE_CHECKING:
    from daskboot.io.file_source import FileSource
    from daskboot.io.files import File
    from daskboot.io.lakes.snapshot import Snapshot

PathOrFile = str | os.PathLike[str] | IO[Any]

_CELL_OPTIONS = ("decimal", "thousands", "header_row", "missing_values")
_ROW_OPTIONS = ("data_row", "footer_rows", "totals")


def read(
    path: PathOrFile | Sequence[PathOrFile],
    *,
    where: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    missing_values: str | float | Iterable[str | float] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    data_row: int | None = None,
    footer_rows: int | None = None,
    totals: str | None = None,
    row_names: bool | None = None,
) -> Source:
    """Open files with options for reading them. Pass the result as `data`.

    A plain path serves as `data` too. Use this where a file needs telling how it was written.
    An option that does not apply to the file's format is refused.

    Parameters
    ----------
    path
        A file, folder, glob or fsspec URL, an open file, "-" for standard input, or a list.
        The folder of a Delta or Iceberg table gives its current snapshot.
    where
        Keep only the rows that match, as in ``"price > 0 and region in ('north', 'south')"``.
    format
        "csv", "jsonl", "parquet", "arrow", "excel", "sas7bdat", "xpt", "stata", "spss", "delta"
        or "iceberg".
    encoding
        Of a text, SAS, Stata or SPSS file, such as "cp1250".
    delimiter
        One character, "tab", or "space" for any run of blanks.
    decimal, thousands
        The marks in numbers that are stored as text.
    header_row
        The row that names the columns, from 1. With 0 they are named column1, column2, ...
    sheet
        A sheet's name, or its number from 1.
    missing_values
        Further marks for a missing value, such as -999, or NA among text.
    storage_options
        Passed to the fsspec file system of a URL.
    data_row
        The first row of data, from 1, where further header rows follow the names.
    footer_rows
        How many rows at the end of each file are not data, not counting blank ones.
    totals
        "drop" leaves out the rows of totals and subtotals, and "keep" takes them as data.
    row_names
        Whether each row starts with a name that the header lacks, as R writes them.
    """
    from daskboot.io.formats import detect_format, named_format

    options = checked_options(
        Options(
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            thousands=thousands,
            header_row=header_row,
            sheet=sheet,
            missing_values=cast(Any, missing_values),
            data_row=data_row,
            footer_rows=footer_rows,
            totals=totals,
            row_names=row_names,
        )
    )
    named = None if format is None else named_format(format)
    if not _are_paths(path):
        raise DaskbootError(
            f"daskboot.read takes a path, a URL or a list of them, not {_a(path)}. "
            "Data in memory needs no reading: pass it as it is."
        )
    files, lake = _find(path if isinstance(path, list | tuple) else [path], named, storage_options)
    format = "parquet" if lake else named or detect_format(files)
    source = _open_lake(lake, options) if lake else _open_files(files, format, options)
    others = {"format": format, "where": where, "storage_options": storage_options}
    source.read_options = vars(options) | others
    return open_source(source, where)


def _find(
    paths: Sequence[Any], format: str | None, storage_options: Mapping[str, Any] | None
) -> tuple[Sequence["File"], "Snapshot | None"]:
    """The files to read, and the lake table that they are in, if any."""
    from daskboot.io.formats import LAKES
    from daskboot.io.lakes.finding import current_files, table_at
    from daskboot.io.listing import list_files

    files: Sequence[File] = ()
    is_one_path = len(paths) == 1 and not hasattr(paths[0], "read") and paths[0] != "-"
    lake = table_at(os.fsdecode(paths[0]), storage_options) if is_one_path else None
    if lake is None:
        files, lake = current_files(list_files(paths, storage_options))
    fits = format in (None, "parquet", lake.format) if lake else format not in LAKES
    if not fits:
        name, found = (lake.name, lake.format) if lake else (files[0].name, "plain files")
        raise DaskbootError(f"{name} holds {found}, not {format}. Leave out {option('format')}.")
    return files, lake


def _open_lake(lake: "Snapshot", options: Options) -> "FileSource":
    from daskboot.io.lakes.source import LakeTable

    options.require_only((), lake.name, "a lake table")
    return LakeTable(lake)


def open_source(data: Any, where: str | None = None) -> Source:
    """The table that `data` is or names, with only the rows that match `where`."""
    if isinstance(data, Source):
        source = data
    else:
        source = read(data) if _are_paths(data) else _open_object(data)
    if where is None:
        return source
    from daskboot.io.where.filtered import filtered

    return filtered(source, where)


def _are_paths(data: Any) -> bool:
    items = data if isinstance(data, list | tuple) and data else [data]
    return all(
        isinstance(item, str | os.PathLike) or hasattr(type(item), "readline") for item in items
    )


def _open_files(files: Sequence["File"], format: str, options: Options) -> "FileSource":
    place = files[0].name
    if format == "csv":
        from daskboot.io.text.source import TextFiles

        allowed = (*_CELL_OPTIONS, *_ROW_OPTIONS, "encoding", "delimiter", "row_names")
        options.require_only(allowed, place, "a text file")
        return TextFiles(files, options)
    if format == "jsonl":
        from daskboot.io.text.json_lines import JsonLines

        options.require_only(("missing_values",), place, "JSON Lines")
        return JsonLines(files, options)
    if format == "excel":
        from daskboot.io.excel.source import Workbooks

        options.require_only((*_CELL_OPTIONS, *_ROW_OPTIONS, "sheet"), place, "a workbook")
        return Workbooks(files, options)
    from daskboot.io.typed.arrow import Arrow
    from daskboot.io.typed.parquet import Parquet
    from daskboot.io.typed.readstat import ReadStat
    from daskboot.io.typed.source import TypedFiles

    columnar = {"parquet": Parquet(), "arrow": Arrow()}
    reader = columnar.get(format) or ReadStat(format, options.encoding)
    options.require_only(() if format in columnar else ("encoding",), place, reader.kind)
    return TypedFiles(files, reader)


def _is(data: Any, module: str, *classes: str) -> bool:
    """`isinstance` without an import: no object has a class from a module not yet loaded."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(data, tuple(getattr(loaded, c) for c in classes))


def _without_scipy_wrapping(data: Any) -> Any:
    """SciPy takes `(x,)` and `(x, y)` as samples, which must not pass for one or two rows."""
    if not isinstance(data, list | tuple) or not data:
        return data
    if not all(isinstance(item, list) or getattr(item, "ndim", 0) == 1 for item in data):
        return data
    if len(data) == 1 and (isinstance(data, tuple) or not isinstance(data[0], list)):
        return data[0]
    if isinstance(data, tuple):
        raise DaskbootError(
            f"The data is a tuple of {len(data)} samples. If they are paired, give a dict of "
            'columns, as in {"x": x, "y": y}. If they are independent, give a table with one '
            "column of values and one of labels, and name the labels in `between`."
        )
    return data


def _open_object(data: Any) -> Source:
    import numpy as np

    from daskboot.io import dask_data, frames, tables

    data = _without_scipy_wrapping(data)
    if type(data) is np.ndarray and data.ndim == 1 and data.dtype == np.float64:
        # By way of Arrow, since making a frame would be a third of a small bootstrap's time.
        return tables.ArrowSource({frames.UNNAMED: data})
    if _is(data, "pandas", "Index"):
        data = data.to_series().reset_index(drop=True)
    if _is(data, "pandas", "Series") or _is(data, "dask.dataframe", "Series"):
        data = frames.series_frame(data)
    if _is(data, "pandas", "DataFrame"):
        return frames.FrameSource(data)
    if _is(data, "dask.dataframe", "DataFrame"):
        return dask_data.DaskFrameSource(data)
    if _is(data, "dask.array", "Array"):
        return dask_data.DaskArraySource(data)
    if _is(data, "polars", "Series"):
        data = data.to_frame(data.name or frames.UNNAMED)
    if _is(data, "polars", "DataFrame", "LazyFrame"):
        return tables.PolarsSource(data)
    if _is(data, "pyarrow", "Array", "ChunkedArray"):
        return tables.ArrowSource({frames.UNNAMED: data})
    if _is(data, "pyarrow", "Table", "RecordBatch"):
        return tables.ArrowSource(data)
    if isinstance(data, Mapping):
        return frames.FrameSource(frames.dict_frame(data))
    if _is(data, "pandas.api.extensions", "ExtensionArray"):
        return frames.FrameSource(frames.dict_frame({frames.UNNAMED: data}))
    if _is(data, "numpy", "ndarray") or (isinstance(data, Sequence) and type(data) is not bytes):
        return frames.FrameSource(frames.array_frame(data))
    return _open_lazy(data)


def _open_lazy(data: Any) -> Source:
    from daskboot.io import arrow_streams
    from daskboot.io.lakes import delta, iceberg
    from daskboot.io.lakes.source import LakeTable

    if _is(data, "deltalake", "DeltaTable"):
        return LakeTable(delta.from_object(data))
    if _is(data, "pyiceberg.table", "Table"):
        return LakeTable(iceberg.from_object(data))
    if _is(data, "duckdb", "DuckDBPyRelation"):
        return arrow_streams.open_relation(data)
    if _is(data, "pyarrow.dataset", "Dataset"):
        return arrow_streams.open_dataset(data)
    if _is(data, "pyarrow.dataset", "Scanner"):
        return arrow_streams.open_scanner(data)
    if hasattr(type(data), "__arrow_c_stream__") or hasattr(type(data), "__arrow_c_array__"):
        return arrow_streams.open_stream(data)
    fix = "Give a frame, an array, a list, a dict of columns, or the path of a file"
    if "GroupBy" in type(data).__name__:
        fix = "Give the frame itself, and name the grouping columns in `by`"
    raise DaskbootError(f"Cannot use {_a(data)} as data. {fix}.")


def _a(thing: object) -> str:
    if thing is None or (isinstance(thing, list | tuple) and not thing):
        return repr(thing)
    return f"an object of type {type(thing).__name__}"
