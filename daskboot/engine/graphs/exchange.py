"""All-to-all exchange between tasks, and results that wait on disk."""

import os
import pickle
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import getitem
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.task_spec import TaskRef

from daskboot.arrays import Array, offsets_by, ranges
from daskboot.caching import cached_property
from daskboot.engine.graphs.dask_frames import frame_of_tasks, tasks_of_frame
from daskboot.engine.graphs.executor import SMALL_BYTES, Executor, Graph
from daskboot.engine.graphs.scratch import Scratch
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


def _take(sent: Sequence[Any], sources: Array, places: Array) -> list[Any]:
    """One part from each of these sources, whose lists are in memory or on disk."""
    lists = (sent[source] for source in sources.tolist())
    return [
        own(place) if isinstance(own, OnDisk) else own[place]
        for own, place in zip(lists, places.tolist(), strict=True)
    ]


def _addressed(source: int, destinations: Sequence[int], parts: Sequence[Any]) -> pd.DataFrame:
    """Dask's shuffle may reorder rows, so each row is a whole pickled object."""
    packed = [pickle.dumps((source, part), protocol=5) for part in parts]
    envelopes = pd.arrays.ArrowExtensionArray(pa.array(packed, pa.large_binary()))
    return pd.DataFrame({"to": np.array(destinations, np.int64), "part": envelopes})


def _in_order(frame: pd.DataFrame) -> list[Any]:
    return [part for _, part in sorted(map(pickle.loads, frame["part"]), key=lambda own: own[0])]


def shuffle(
    graph: Graph,
    sources: Sequence[TaskRef],
    to: Sequence[Sequence[int]],
    count: int,
    method: str | None,
) -> list[TaskRef]:
    """`Exchange.move` by Dask's own shuffle, which spills to disk."""
    packed = [
        graph.add("shuffle-pack", _addressed, number, to[number], source)
        for number, source in enumerate(sources)
    ]
    frame = frame_of_tasks(graph, packed, _addressed(0, [], []))
    moved = frame.set_index("to", divisions=list(range(count + 1)), shuffle_method=method)
    return [graph.add("shuffle-unpack", _in_order, own) for own in tasks_of_frame(graph, moved)]


class Exchange:
    """Moves data of a given size. On one machine, more than `keep-bytes` goes by files."""

    def __init__(self, executor: Executor, size: float) -> None:
        self._executor, self._fits = executor, executor.fits(size / executor.workers, share=0.7)
        kept = executor.in_process and size <= max(executor.keep_bytes, SMALL_BYTES)
        self.folder = Scratch() if executor.client is None and not (self._fits and kept) else None

    def files(self) -> list[Path]:
        return [] if self.folder is None else self.folder.files()

    def all_to_all(self, graph: Graph, sources: Sequence[TaskRef], count: int) -> list[TaskRef]:
        return self.move(graph, sources, [range(count)] * len(sources), count)

    def move(
        self, graph: Graph, sources: Sequence[TaskRef], to: Sequence[Sequence[int]], count: int
    ) -> list[TaskRef]:
        """Each source gives a list of parts, one `to` each of some of `count` tasks.

        A task gets its parts in the order of their sources.
        """
        sizes = np.array([len(own) for own in to])
        is_few = self._fits and sizes.sum() <= setting("direct-moves")
        if self._executor.client is not None and not is_few:
            return shuffle(graph, sources, to, count, self._executor.shuffle_method)
        destination = np.concatenate([np.asarray(own, np.int64) for own in to])
        moves = np.split(
            np.argsort(destination, kind="stable"), offsets_by(destination, count)[1:-1]
        )
        source, place = np.repeat(np.arange(len(to)), sizes), ranges(0 * sizes, sizes)
        if self.folder is None and is_few:
            parts = [
                graph.add("move", getitem, sources[number], at)
                for number, at in zip(source.tolist(), place.tolist(), strict=True)
            ]
            return [graph.add("assemble", _listed, *(parts[at] for at in own)) for own in moves]
        if self.folder is not None:
            graph.needs.append(self.folder)
            sources = [graph.add("shuffle-write", OnDisk.of, self.folder.name, s) for s in sources]
        sent = graph.add("shuffle-wait", _listed, *sources)
        return [graph.add("shuffle-read", _take, sent, source[own], place[own]) for own in moves]

    def kept(self, graph: Graph, task: TaskRef) -> TaskRef:
        """A result that is to be held between graphs, to be opened with `loaded`."""
        return task if self.folder is None else graph.add("spill", _to_disk, self.folder.name, task)
