"""A Parquet file's footer, fetched exactly and as seldom as can be."""

import base64
import json
import threading
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from daskboot.errors import DaskbootError
from daskboot.io.files import File

_KEPT_BYTES = 2**24
_kept: OrderedDict[tuple[str, int, str], "Footer"] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True)
class Footer:
    raw: bytes
    metadata: Any
    lost_types: bool
    """The writer's own types had to be set aside, since Arrow lacks one of them."""

    @property
    def group_rows(self) -> list[int]:
        """Early writers left the file's own count of rows at zero."""
        return [self.metadata.row_group(i).num_rows for i in range(self.metadata.num_row_groups)]

    def as_stored(self) -> "Footer":
        """With Parquet's own types alone."""
        return Footer(self.raw, _plain_metadata(self.raw), True)

    def may_be_inexact(self, bound: Any) -> bool:
        """Whether a flag after this least value says that it, or the greatest, was shortened.

        pyarrow does not show those flags. A chance match merely has the column decoded.
        """
        if not isinstance(bound, bytes):
            return False
        stored = bytes([len(bound)]) + bound if len(bound) < 128 else bound
        return any(stored + flags in self.raw for flags in (b"\x12", b"\x11\x12", b"\x22"))

    def zones(self) -> dict[str, str]:
        """The writer's time zones, which pyarrow forgets for INT96 and for fastparquet's files."""
        stored, zones = self.metadata.metadata or {}, {}
        with suppress(KeyError, ValueError, TypeError):
            for column in json.loads(stored[b"pandas"])["columns"]:
                zones[column["field_name"]] = (column["metadata"] or {}).get("timezone")
        with suppress(KeyError, ValueError, pa.ArrowException):
            schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored[b"ARROW:schema"])))
            zones = {field.name: getattr(field.type, "tz", None) for field in schema}
        return {name: zone for name, zone in zones.items() if zone}


def read_footer(file: File, stream: Any) -> Footer:
    """Every piece of a file needs its footer, so each process keeps those that it fetched last."""
    if file.stamp is None:
        return _parse(file, stream)
    key = file.address, file.size, file.stamp
    with _lock:
        footer = _kept.get(key)
    if footer is None:
        footer = _parse(file, stream)
        with _lock:
            _kept[key] = footer
            while len(_kept) > 256 or sum(len(f.raw) for f in _kept.values()) > _KEPT_BYTES:
                _kept.popitem(last=False)
    return footer


def _parse(file: File, stream: Any) -> Footer:
    # pyarrow would fetch the last 64 kB, which can be more than the needed columns.
    stream.seek(max(0, file.size - 8))
    end = stream.read(8)
    if end[4:] == b"PARE":
        raise DaskbootError(f"{file.name} is encrypted. Save a copy that is not.")
    size = int.from_bytes(end[:4], "little")
    if end[4:] != b"PAR1" or size > file.size - 12:
        raise file.damaged("it does not end as a Parquet file does")
    stream.seek(file.size - 8 - size)
    raw = stream.read(size)
    if b'"period[' in raw or b'"interval[' in raw:
        import_module("pandas.core.arrays.arrow.extension_types")  # Registers these two types.
    try:
        return Footer(raw, pq.read_metadata(pa.BufferReader(b"PAR1" + raw + end)), False)
    except pa.ArrowNotImplementedError:
        return Footer(raw, _plain_metadata(raw), True)


def _plain_metadata(raw: bytes) -> Any:
    plain = raw.replace(b"ARROW:schema", b"ARROW:unread") + len(raw).to_bytes(4, "little")
    return pq.read_metadata(pa.BufferReader(b"PAR1" + plain + b"PAR1"))
