"""All-to-all exchange between tasks, and results that wait on disk."""

import os
import pickle
import tempfile
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import getitem
from pathlib import Path
from typing import Any

import cloudpickle
import dask
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.task_spec import TaskRef

from daskboot.caching import cached_property
from daskboot.engine.graphs.dask_frames import frame_of_tasks, tasks_of_frame
from daskboot.engine.graphs.executor import SMALL_BYTES, Executor, Graph
from daskboot.errors import DaskbootError
from daskboot.settings import setting


@dataclass(frozen=True)
class OnDisk:
    """Some objects in one file, each of which can be loaded alone."""

    path: str
    offsets: list[int]

    @classmethod
    def of(cls, folder: str, objects: Sequence[Any]) -> "OnDisk":
        path, offsets = os.path.join(folder, uuid.uuid4().hex), []
        try:
            with open(path, "wb") as file:
                for own in objects:
                    offsets.append(file.tell())
                    pickle.dump(own, file, protocol=5)
        except OSError as error:
            raise DaskbootError(
                f"The data does not fit in memory, and writing it to {folder} failed: {error}. "
                "Free some space, or set temporary-directory in Dask's config."
            ) from None
        return cls(path, offsets)

    def __call__(self, number: int = 0) -> Any:
        with open(self.path, "rb") as file:
            file.seek(self.offsets[number])
            return pickle.load(file)


@dataclass(frozen=True)
class Sealed:
    """Many small objects, which pass through a scheduler as bytes that it need not unpickle."""

    value: Any

    def __call__(self) -> Any:
        return self.value

    @cached_property
    def _pickled(self) -> bytes:  # Dask may pickle a graph twice.
        return bytes(cloudpickle.dumps(self.value))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (pickle.loads, self._pickled)


def loaded(value: Any) -> Any:
    """A value that may be waiting on disk, or still to be read."""
    return value() if callable(value) else value


def _to_disk(folder: str, value: Any) -> OnDisk:
    return OnDisk.of(folder, [value])


def _listed(*parts: Any) -> list[Any]:
    return list(parts)


def _from_disk(files: Sequence[OnDisk], number: int) -> list[Any]:
    return [file(number) for file in files]


def envelopes(destinations: Sequence[int], contents: Sequence[Any]) -> pd.DataFrame:
    """Dask's shuffle may reorder rows, so each row is a whole pickled object."""
    packed = pa.array([pickle.dumps(own, protocol=5) for own in contents], pa.large_binary())
    columns = {
        "to": np.array(destinations, np.int64),
        "part": pd.arrays.ArrowExtensionArray(packed),
    }
    return pd.DataFrame(columns)


def opened(frame: pd.DataFrame) -> list[Any]:
    return list(map(pickle.loads, frame["part"]))


def shuffle(graph: Graph, packed: list[TaskRef], count: int, method: str | None) -> list[TaskRef]:
    """Dask's own shuffle of envelopes, which spills to disk."""
    frame = frame_of_tasks(graph, packed, envelopes([], []))
    moved = frame.set_index("to", divisions=list(range(count + 1)), shuffle_method=method)
    return tasks_of_frame(graph, moved)


def _addressed(source: int, parts: Sequence[Any]) -> pd.DataFrame:
    return envelopes(range(len(parts)), [(source, part) for part in parts])


def _in_order(frame: pd.DataFrame) -> list[Any]:
    return [part for _, part in sorted(opened(frame), key=lambda own: own[0])]


class Exchange:
    """Moves data of a given size. On one machine, more than `keep-bytes` goes by files."""

    def __init__(self, executor: Executor, size: float) -> None:
        self._executor, self._fits = executor, executor.fits(size / executor.workers, share=0.7)
        self.folder = None
        kept = executor.in_process and size <= max(executor.keep_bytes, SMALL_BYTES)
        if executor.client is None and not (self._fits and kept):
            parent = dask.config.get("temporary-directory", None)
            self.folder = tempfile.TemporaryDirectory(prefix="daskboot-", dir=parent)

    def files(self) -> list[Path]:
        return [] if self.folder is None else list(Path(self.folder.name).iterdir())

    def all_to_all(self, graph: Graph, sources: Sequence[TaskRef], count: int) -> list[TaskRef]:
        """Each source gives a list of `count` parts. Task d gets the d-th of each, in order."""
        if self.folder is not None:
            files = [graph.add("shuffle-write", OnDisk.of, self.folder.name, s) for s in sources]
            written = graph.add("shuffle-wait", _listed, *files)
            return [graph.add("shuffle-read", _from_disk, written, d) for d in range(count)]
        few = self._fits and len(sources) * count <= setting("direct-moves")
        if self._executor.client is not None and not few:
            packed = [graph.add("shuffle-pack", _addressed, *own) for own in enumerate(sources)]
            arrived = shuffle(graph, packed, count, self._executor.shuffle_method)
            return [graph.add("shuffle-unpack", _in_order, frame) for frame in arrived]
        return [
            graph.add("assemble", _listed, *(graph.add("move", getitem, s, d) for s in sources))
            for d in range(count)
        ]

    def kept(self, graph: Graph, task: TaskRef) -> TaskRef:
        """A result that is to be held between graphs, to be opened with `loaded`."""
        return task if self.folder is None else graph.add("spill", _to_disk, self.folder.name, task)
