"""The folder: a manifest that says whose work it holds, and the pieces of that work.

Every file is written under another name and then renamed, and every piece with replicates has a
copy of the manifest, so the loss of any one file costs only what it held.
"""

import hashlib
import json
import os
import re
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from daskboot._version import __version__
from daskboot.checkpoint.pieces import read_piece, write_piece
from daskboot.errors import DaskbootError, brief

FORMAT = 2
_MANIFEST = "daskboot-checkpoint.json"
_PIECE = re.compile(r"([0-9a-f]{16}-[a-z]+-\w+-\w+)\.npz")
_UNFINISHED = "daskboot-*.partial"


def digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=8).hexdigest()


def _checksum(manifest: Mapping[str, Any]) -> str:
    body = {name: value for name, value in manifest.items() if name != "checksum"}
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _identity(manifest: Mapping[str, Any] | None) -> str | None:
    """A manifest that has been brought to a newer format goes by the checksum that it had."""
    return manifest and manifest.get("continues", manifest["checksum"])  # type: ignore[return-value]


class Checkpoint:
    """Opening one writes nothing."""

    def __init__(self, folder: Any) -> None:
        if not isinstance(folder, str | os.PathLike) or not str(folder) or "://" in str(folder):
            raise DaskbootError(
                f"checkpoint must be the path of a folder on this machine, not {brief(folder)}. "
                "The workers need not see it."
            )
        self.folder = Path(folder).expanduser().absolute()
        nearest = next(own for own in (self.folder, *self.folder.parents) if os.path.exists(own))
        if not nearest.is_dir() or not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
            raise DaskbootError(
                f"The checkpoint cannot be kept in {self.folder}, since {nearest} is not a folder "
                "that you may write to. Name another."
            )
        self.manifest, self._first_names = self._find_manifest(), set(self.names())
        self.request: dict[str, Any] = {}
        """What the call asks for, once `claim` has been told."""
        self.functions: tuple[Any, ...] = ()
        self.variant = ""
        """If settings that those read are not as at first, their hash. Such work is kept apart."""
        self.calls = "together"
        """How they are being called: "together" on threads, "in turns", or else "alone"."""
        self._is_written = False

    def _find_manifest(self) -> dict[str, Any] | None:
        manifest: dict[str, Any] = {}
        with suppress(FileNotFoundError, ValueError, TypeError):
            manifest = dict(json.loads((self.folder / _MANIFEST).read_bytes()))
        if isinstance(format := manifest.get("format"), int) and format > FORMAT:
            raise self.refusal(f"has format {format}, which needs a newer daskboot")
        if manifest.get("checksum") == _checksum(manifest):
            return manifest
        for name in self.names():
            copy = (read_piece(self._path(name)) or {}).get("manifest")
            if copy and copy["format"] <= FORMAT:
                return dict(copy)
        return None

    def refusal(self, why: str) -> DaskbootError:
        return DaskbootError(
            f"The checkpoint in {self.folder} {why}. It is left as it was: repeat the call that "
            "made it, name another folder, or delete this one to start afresh."
        )

    def unreadable(self) -> DaskbootError:
        return DaskbootError(
            f"Pieces that were just written to {self.folder} do not read back. Check that no other "
            "call is using that folder, and that its disk is sound."
        )

    def claim(self, request: dict[str, Any]) -> None:
        """Refuse a folder that holds the work of another request."""
        self.request = json.loads(json.dumps(request))
        for name, then in self.manifest["request"].items() if self.manifest else ():
            if (now := self.request.get(name)) != then:
                raise self.refusal(
                    "was made with another function, or before this one was changed"
                    if name == "function"
                    else f"was made for another request: {name} was {then}, and is now {now}"
                )

    def key(self, *facts: bytes) -> str:
        """A hash of these with the request and the version, to name work that no seed changes."""
        request = {name: own for name, own in self.request.items() if name != "seed"}
        whose = json.dumps(
            [__version__, self.variant, request, *map(len, facts)], sort_keys=True
        ).encode()
        return digest(b"".join([whose, *facts]))

    def roll_back(self) -> None:
        """Remove the pieces that this call has added."""
        for name in set(self.names()) - self._first_names:
            self.remove(name)

    def begin(self, facts: Mapping[str, Any]) -> None:
        """Make the manifest, with those of these further facts that it lacks.

        One that is there is written only with the next piece, so finished work needs no room.
        """
        stored = self.manifest or {}
        if stored.get("format") != FORMAT:
            made = {"daskboot": __version__, "request": self.request, **facts, **stored}
            made |= {"format": FORMAT} | ({"continues": _identity(stored)} if stored else {})
            self.manifest = made | {"checksum": _checksum(made)}
        self._is_written = False
        if not stored or not (self.folder / _MANIFEST).exists():
            self._write_manifest()
        for path in self.folder.glob(_UNFINISHED):
            path.unlink(missing_ok=True)

    def _write_manifest(self) -> None:
        text, self._is_written = json.dumps(self.manifest, indent=1).encode(), True
        self._write(self.folder / _MANIFEST, lambda file: file.write(text))

    @property
    def is_there(self) -> bool:
        """Whether the folder still holds this call's work."""
        return self.manifest is not None and _identity(self._find_manifest()) == _identity(
            self.manifest
        )

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.npz"

    def _write(self, path: Path, write: Callable[[IO[bytes]], object]) -> None:
        unfinished = self.folder / _UNFINISHED.replace("*", uuid.uuid4().hex)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with unfinished.open("wb") as file:
                write(file)
            with suppress(FileNotFoundError):  # Another run has tidied up, and it is made again.
                unfinished.replace(path)
        except OSError as error:
            raise DaskbootError(
                f"Writing to the checkpoint in {self.folder} failed: {error}. Its finished pieces "
                "are whole, so make room, or move the folder, and repeat the call."
            ) from None
        finally:
            with suppress(OSError):
                unfinished.unlink()

    def names(self) -> list[str]:
        """Of the pieces."""
        files = sorted(os.listdir(self.folder)) if self.folder.is_dir() else []
        return [found[1] for file in files if (found := _PIECE.fullmatch(file))]

    def save(self, name: str, piece: Mapping[str, Any]) -> None:
        if self.manifest is not None and not self._is_written:
            self._write_manifest()
        whole = {"name": name, "manifest": self.manifest, **piece}
        self._write(self._path(name), lambda file: write_piece(file, whole))

    def load(self, name: str) -> dict[str, Any] | None:
        """A piece that is damaged, or is another run's, is removed, so as to be made again."""
        piece: dict[str, Any] | None = read_piece(self._path(name))
        if (
            piece
            and piece["name"] == name
            and _identity(piece["manifest"]) in (None, _identity(self.manifest))
        ):
            return piece
        self.remove(name)
        return None

    def remove(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)

    def clear(self) -> None:
        for name in self.names():
            self.remove(name)
        (self.folder / _MANIFEST).unlink(missing_ok=True)
        self.manifest = None
