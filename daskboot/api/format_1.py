"""Reading the call out of a result that daskboot 0.1 pickled.

That format stored private objects. Here they load as inert records, so the names and fields in
this file are those of 0.1, and must not follow the code when it changes.
"""

import os
import pickle
from collections.abc import Callable
from enum import IntEnum
from io import BytesIO
from typing import Any

from daskboot.api.pickling import locate, public

_OF_BOTH = ("between", "baseline", "contrast", "n_resamples", "alternative", "missing", "seed")
_OF_BOOTSTRAP = ("sample_size", "rescale", "confidence_level", "percentile_method", "algorithm")


class _Blocks(IntEnum):
    SIMPLE = 0
    MOVING = 1
    CIRCULAR = 2
    STATIONARY = 3
    STATIONARY_CUT = 4


class _Record:
    """An object's fields, or a named tuple's `items`, under the name of its old class."""

    __slots__ = ("items",)  # Apart from the fields.
    items: tuple[Any, ...]

    def __new__(cls, *items: Any) -> "_Record":
        record = super().__new__(cls)
        record.items = items
        return record


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        # The tasks of a Dask frame from `datasets` must still run.
        if not module.startswith("daskboot.") or module == "daskboot.datasets":
            return super().find_class(module, name)
        if name == "Blocks":
            return _Blocks
        # A user's function may refer to a public name.
        return public(name) or type(name, (_Record,), {})


def load_format_1(stored: bytes) -> dict[str, Any]:
    """The call as format 2 has it."""
    old = _Unpickler(BytesIO(stored)).load()
    call, request = old.call, old.call.request
    statistics = {output.items[0].name: output.items[0] for output in request.outputs}
    arguments = {name: getattr(request, name) for name in _OF_BOTH} | {
        "columns": list(request.columns),
        "statistic": [getattr(record, "call", name) for name, record in statistics.items()],
        "by": list(request.by),
        "within": list(request.within),
        "data": _meaning(getattr(call.source, "inner", call.source)),
        "where": _meaning(call.source.condition) if hasattr(call.source, "inner") else None,
    }
    if request.method == "bootstrap":
        arguments |= {name: getattr(request, name) for name in _OF_BOOTSTRAP}
        arguments["scheme"] = _scheme(request.scheme)
        arguments["interval"] = list(request.intervals)
        arguments["auxiliary"] = [_meaning(source) for source in call.auxiliary]
    return {"method": request.method, "arguments": arguments, "figures": old.fingerprint}


def _scheme(old: Any) -> Any:
    if old.units is not None:
        return public("Units")(old.units)
    if old.series:
        kind, length = old.chooser.keywords["kind"], old.chooser.keywords["length"]
        name = ("SimpleBlock", "MovingBlock", "CircularBlock", "Stationary", "Stationary")[kind]
        cut = {"wrap": False} if kind == _Blocks.STATIONARY_CUT else {}
        scheme = public(name)(length or "auto", old.order_by, **cut)
    else:
        scheme = _CHOOSERS[old.chooser.__name__]
    return scheme if old.fitted is None else public("Residuals")(old.fitted, scheme)


def _read(old: Any, **options: Any) -> Any:
    where = _meaning(old.condition) if hasattr(old, "condition") else None
    return public("read")(**locate(old.files) | options, where=where)


def _workbooks(old: Any) -> Any:
    """The pickle holds the cells too, so it does not depend on the files."""
    if all(f.filesystem is None and _size(f.path) == f.size for f in old.files):
        return _read(old, format="excel", **vars(old.options))
    from openpyxl import Workbook

    books = []
    for sheet in old.sheets:
        columns = [sheet.spread.get(place, cells) for place, cells in enumerate(sheet.values)]
        book = Workbook(write_only=True)
        page = book.create_sheet()
        page.append([*sheet.names, *sheet.hive])
        for row in zip(*columns, strict=True):
            page.append([*row, *sheet.hive.values()])
        book.save(content := BytesIO())
        books.append(BytesIO(content.getvalue()))
    options = vars(old.options) | {"sheet": None, "header_row": 1}
    return _read(old, format="excel", path=books, storage_options=None, **options)


def _size(path: str) -> int | None:
    return os.path.getsize(path) if os.path.isfile(path) else None


def _column(name: object) -> str:
    text = str(name)
    return f"`{text}`" if "`" not in text else f'"{text}"n' if "'" in text else f"'{text}'n"


def _operand(value: Any) -> str:
    if isinstance(value, _Record):
        return _column(vars(value)["name"])
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return repr(value).replace("inf", "1e999")


def _joined(old: Any) -> str:
    text = f" {old.word} ".join(map(_meaning, old.parts))
    return f"({text})" if len(old.parts) > 1 else text


def _meaning(old: Any) -> Any:
    return _OLD_NAMES[type(old).__name__](old)


_CHOOSERS = {
    "Independent": "iid",
    "Balanced": "balanced",
    "Permutations": "permutation",
    "Wild": "wild",
}
_OLD_NAMES: dict[str, Callable[[Any], Any]] = {
    # Sources, as `data`
    "FrameSource": lambda old: old.frame,
    "PolarsSource": lambda old: old.frame,
    "DaskFrameSource": lambda old: old.frame,
    "DaskArraySource": lambda old: old.array,
    "ArrowSource": lambda old: old.table,
    "TextFiles": lambda old: _read(old, format="csv", **vars(old.options)),
    "Workbooks": _workbooks,
    "TypedFiles": lambda old: _read(old, **_meaning(old.reader)),
    # Readers, as options of `read`
    "Parquet": lambda old: {"format": "parquet"},
    "Arrow": lambda old: {"format": "arrow"},
    "ReadStat": lambda old: {"format": old.format, "encoding": old.encoding},
    # Conditions, as the text of `where`
    "Compare": lambda old: f"{_column(old.column)} {old.operator} {_operand(old.other)}",
    "OneOf": lambda old: (
        f"{_column(old.parts[0].column)} in ({', '.join(_operand(p.other) for p in old.parts)})"
    ),
    "IsMissing": lambda old: f"{_column(old.column)} is null",
    "Not": lambda old: f"not {_meaning(old.inner)}",
    "Join": _joined,
}
