"""What a cluster is asked to be, checked before anything starts."""

import math
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from daskboot.errors import DaskbootError, unknown, whole_number

ADDRESS = "address"
BATCH_SYSTEMS = ("slurm", "pbs", "sge", "lsf")

_SHAPE = ("workers", "threads", "memory", "timeout")
_OPTIONS = {
    "threads": ("threads",),
    "local": (*_SHAPE, "adapt"),
    **dict.fromkeys(BATCH_SYSTEMS, (*_SHAPE, "adapt", "queue", "account", "walltime", "interface")),
    "mpi": (*_SHAPE, "interface"),
    "kubernetes": (*_SHAPE, "adapt", "image", "namespace", "volume"),
    ADDRESS: ("timeout", "tls_ca", "tls_cert", "tls_key"),
}
_KINDS = tuple(kind for kind in _OPTIONS if kind != ADDRESS)

# The shape of a cluster on other machines, when neither options nor config give one.
DEFAULT_WORKERS = 2
DEFAULT_MEMORY_PER_THREAD = 2 * 2**30

# A worker holds about this much once it has imported pandas, pyarrow and Numba.
_LEAST_MEMORY = 256 * 10**6


@dataclass(frozen=True)
class Settings:
    """The options of one cluster. None leaves a choice to Dask's config or to the default."""

    kind: str
    address: str | None = None
    workers: int | None = None
    threads: int | None = None
    memory: int | None = None  # bytes
    adapt: tuple[int, int] | None = None
    queue: str | None = None
    account: str | None = None
    walltime: int | None = None  # seconds
    interface: str | None = None
    image: str | None = None
    namespace: str | None = None
    volume: tuple[str, str] | None = None  # claim, mount path
    timeout: float | None = None  # seconds
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None


def parse(kind: object, options: Mapping[str, object]) -> Settings:
    """The settings that a user's arguments stand for."""
    name, address = _kind(kind)
    given = {option: value for option, value in options.items() if value is not None}
    for option in given:
        if option not in _PARSERS:
            raise unknown("cluster option", option, _PARSERS)
        if option not in _OPTIONS[name]:
            raise _misplaced(option, name)
    if "workers" in given and "adapt" in given:
        raise DaskbootError(
            "workers fixes the cluster's size and adapt lets it vary. Give only one of them."
        )
    values = {option: _PARSERS[option](option, value) for option, value in given.items()}
    return Settings(name, address, **values)


def _kind(kind: object) -> tuple[str, str | None]:
    if not isinstance(kind, str):
        raise DaskbootError(
            f"A cluster is one of {', '.join(_KINDS)} or a scheduler's address, not {kind!r}."
        )
    if kind.lower() in _KINDS:
        return kind.lower(), None
    if not set(kind) & set(":."):
        hint = unknown("cluster", kind, _KINDS)
        raise DaskbootError(f"{hint} A scheduler's address looks like tcp://host:8786.")
    match = re.fullmatch(r"(?:(?:tcp|tls|ucx|ucxx)://)?(?:[\w.-]+|\[[\w:.%]+\]):([0-9]+)", kind)
    if match is None or not 0 < int(match[1]) < 2**16:
        raise DaskbootError(
            f'"{kind}" is not a scheduler\'s address. Write tcp://host:port or tls://host:port, '
            "as the scheduler prints it at its start; the port is usually 8786."
        )
    return ADDRESS, kind


def _misplaced(option: str, kind: str) -> DaskbootError:
    def named(kind: str) -> str:
        return "a scheduler's address" if kind == ADDRESS else f'"{kind}"'

    homes = ", ".join(named(home) for home, options in _OPTIONS.items() if option in options)
    return DaskbootError(
        f"{option} does not apply when the cluster is {named(kind)}. "
        f"Leave it out, or choose a cluster that takes it: {homes}."
    )


def _quantity(value: object, read: Callable[[str], float]) -> float | None:
    """A positive number, given as one or as text with a unit."""
    if isinstance(value, bool) or not isinstance(value, str | Real):
        return None
    # Dask reads a bare unit as one of that unit.
    if isinstance(value, str) and not re.match(r"\s*\.?\d", value):
        return None
    try:
        number = read(value) if isinstance(value, str) else float(value)
    except (ValueError, KeyError, OverflowError):
        return None
    return number if 0 < number < math.inf else None


def _memory(option: str, value: object) -> int:
    from dask.utils import parse_bytes

    size = _quantity(value, parse_bytes)
    if size is None:
        raise DaskbootError(f'{option} must be a size such as "4GB" or "512MiB", not {value!r}.')
    if size < _LEAST_MEMORY:
        raise DaskbootError(
            f"{option}={value!r} is too little for a worker to start in. "
            'Give at least 256MB, with its unit, such as "4GB".'
        )
    return int(size)


def duration(option: str, value: object) -> float:
    from dask.utils import parse_timedelta

    seconds = _quantity(value, parse_timedelta)
    if seconds is None:
        raise DaskbootError(f'{option} must be seconds or a time such as "10m", not {value!r}.')
    return seconds


def _walltime(option: str, value: object) -> int:
    from dask.utils import parse_timedelta

    text = str(value).strip()
    seconds = None
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        days, hours, minutes, rest = (int(part or 0) for part in clock.groups())
        seconds = float(((days * 24 + hours) * 60 + minutes) * 60 + rest)
    elif text[-1:].isalpha():
        seconds = _quantity(text, parse_timedelta)
    if not seconds:
        raise DaskbootError(
            f'{option} must be hours:minutes:seconds, such as "01:30:00", or have a unit, such as '
            f'"90m", not {value!r}. Batch systems disagree on what shorter forms mean.'
        )
    return math.ceil(seconds)


def _adapt(option: str, value: object) -> tuple[int, int]:
    text = ":".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
    match = re.fullmatch(r"\s*(\d+)\s*:\s*(\d+)\s*", text)
    if match is None or int(match[2]) < max(1, int(match[1])):
        raise DaskbootError(
            f'{option} must be the fewest and the most workers, such as "0:20" or (0, 20), '
            f"not {value!r}."
        )
    return int(match[1]), int(match[2])


def _word(option: str, value: object) -> str:
    # These go into job scripts and manifests unquoted.
    if not isinstance(value, str) or not re.fullmatch(r"[\w@.][\w@.,:/+*-]*", value):
        raise DaskbootError(f"{option} must be a name without spaces or quotes, not {value!r}.")
    return value


def _namespace(option: str, value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"(?!-)[a-z0-9-]{1,63}(?<!-)", value):
        raise DaskbootError(
            f"{option} must be up to 63 lower-case letters, digits and hyphens, not {value!r}."
        )
    return value


def _volume(option: str, value: object) -> tuple[str, str]:
    match = re.fullmatch(r"([a-z0-9](?:[a-z0-9.-]*[a-z0-9])?)(?::(/[^:]+))?", str(value))
    if match is None:
        raise DaskbootError(
            f"{option} must name a PersistentVolumeClaim and, if it is not /data, where to mount "
            f'it, such as "prices" or "prices:/mnt/prices", not {value!r}.'
        )
    return match[1], match[2] or "/data"


def _file(option: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise DaskbootError(f"{option} must be the path of a PEM file, not {value!r}.")
    path = Path(value).expanduser()
    try:
        path.open("rb").close()
    except OSError as error:
        raise DaskbootError(
            f"Cannot read {path}: {error.strerror}. Give {option} the path of a PEM file."
        ) from None
    return str(path)


_PARSERS: dict[str, Callable[[str, object], Any]] = {
    "workers": whole_number,
    "threads": whole_number,
    "memory": _memory,
    "adapt": _adapt,
    "queue": _word,
    "account": _word,
    "walltime": _walltime,
    "interface": _word,
    "image": _word,
    "namespace": _namespace,
    "volume": _volume,
    "timeout": duration,
    "tls_ca": _file,
    "tls_cert": _file,
    "tls_key": _file,
}
