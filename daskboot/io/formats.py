"""Telling a file's format: by its first bytes where it has a signature, else by its name."""

import re
from collections.abc import Sequence
from zipfile import ZipFile

from daskboot.errors import DaskbootError, unknown
from daskboot.io.files import File
from daskboot.io.options import option
from daskboot.io.text.unpacking import unpacked

EXTENSIONS = {
    "csv": ("csv", "tsv", "tab", "psv", "txt", "dat"),
    "jsonl": ("jsonl", "ndjson", "ldjson", "json"),
    "parquet": ("parquet", "parq", "pq"),
    "arrow": ("arrow", "arrows", "feather", "ipc"),
    "excel": ("xlsx", "xlsm", "xlsb", "xls", "ods"),
    "sas7bdat": ("sas7bdat",),
    "xpt": ("xpt", "xport"),
    "stata": ("dta",),
    "spss": ("sav", "zsav", "por"),
}
_BY_EXTENSION = {ext: name for name, extensions in EXTENSIONS.items() for ext in extensions}
_ALIASES = _BY_EXTENSION | {name: name for name in EXTENSIONS} | {"sas": "sas7bdat"}
LAKES = ("delta", "iceberg")
_SIGNATURES = {
    "parquet": rb"PAR[1E][\x15\x00-\x08]",
    "arrow": rb"ARROW1\0\0|FEA1\0|\xff\xff\xff\xff",
    "excel": rb"\xd0\xcf\x11\xe0",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0",
    "spss": rb"\$FL[23]@",
}
_COMPRESSED = r"\.(gz|gzip|bz2|xz|zst|zstd|lz4|zip)$"
_CODEC = r"\.(snappy|snap|sz|br|brotli|lz4raw|lzo)$"
"""Of the pages inside a Parquet file, which some writers put last in its name."""
_FOREIGN = {
    "orc": "ORC",
    "avro": "Avro",
    "html": "HTML",
    "xml": "XML",
    "pdf": "PDF",
    "rds": "R data",
    "rda": "R data",
    "rdata": "R data",
    "gsh": "a Genstat spreadsheet",
    "gwb": "a Genstat book",
    "pkl": "a pickle",
}


def extension(name: str) -> str:
    """The extension under any that marks compression: `csv` for `sales.CSV.gz`."""
    _, dot, last = name.rpartition(".")
    if dot and last in _BY_EXTENSION:  # A folder may have many thousands.
        return last
    found = re.search(r"\.(\w+)$", re.sub(f"{_COMPRESSED}|{_CODEC}", "", name.lower()))
    return found[1] if found else ""


def unpacked_name(name: str) -> str:
    plain = name.rpartition(".")[0]
    return plain if is_compressed(name[len(plain) :]) else name


def is_compressed(name: str) -> bool:
    return re.search(_COMPRESSED, name.lower()) is not None


def format_by_name(name: str) -> str | None:
    return _BY_EXTENSION.get(extension(name))


def named_format(name: object) -> str:
    word = str(name).lower().lstrip(".")
    found = word if word in LAKES else _ALIASES.get(word)
    if found is None:
        raise unknown("input format", name, [*EXTENSIONS, *LAKES])
    return found


def detect_format(files: Sequence[File]) -> str:
    """The one format of all the files."""
    named = {format_by_name(file.name): file for file in reversed(files)}
    named.pop(None, None)
    if len(named) > 1:
        one, other, *_ = (file.name for file in named.values())
        raise DaskbootError(
            f"{one} and {other} are in different formats. Give files of one format, "
            'with a glob such as "*.parquet".'
        )
    file = files[0]
    with file.open() as stream:
        head = stream.read(64)
        for name, signature in _SIGNATURES.items():
            if re.match(signature, head):
                return name
        if head.startswith(b"PK\x03\x04") and _is_workbook(ZipFile(stream)):
            return "excel"
    if is_compressed(file.name) and not extension(file.name):
        with unpacked(file) as (stream, _):
            head = stream.read(64)
    return _format_without_signature(file, head)


def _is_workbook(archive: ZipFile) -> bool:
    return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def _format_without_signature(file: File, head: bytes) -> str:
    kind = _FOREIGN.get(extension(file.name))
    if re.match(rb"(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)", head, re.IGNORECASE):
        kind = "HTML or XML"
    elif re.match(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', head):
        return "jsonl"
    elif head.startswith((b"Obj\x01", b"ORC\n", b"ORC\x11")):
        kind = "Avro" if head[1:2] == b"b" else "ORC"
    elif head.startswith(b"**COMPRESSED**"):
        kind = "a SAS CPORT file"
    if kind:
        raise DaskbootError(
            f"{file.name} is {kind}, which daskboot does not read. Save it as CSV or Parquet, "
            f"or name its format with {option('format')}."
        )
    name = format_by_name(file.name) or "csv"
    if name not in ("csv", "jsonl") and is_compressed(file.name):
        raise DaskbootError(f"{file.name} is compressed, which only text may be. Unpack it first.")
    # Many programs export tab-separated text under the name .xls.
    return "csv" if extension(file.name) == "xls" else name
