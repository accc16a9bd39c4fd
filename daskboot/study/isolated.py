"""Trials in a tree of processes of their own, which is killed when a run breaks a limit."""

import json
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import cloudpickle
import dask
import psutil

from daskboot.engine.graphs.executor import own_memory
from daskboot.errors import DaskbootError, DaskbootWarning, format_bytes
from daskboot.study.meters import SAMPLE_SECONDS
from daskboot.study.shapes import ClusterShape
from daskboot.study.trial import FAILED, MEMORY, OK, TIME, Record, Trial, failure

# It waits for its first line, so that it is pinned to its cores before any library starts threads.
_PROGRAM = (
    "import json, sys; sys.path[:] = json.loads(sys.stdin.buffer.readline()); "
    "from daskboot.study.child import serve; serve()"
)
_SAFE_SHARE = 0.9
"""The share of this machine's memory that a shape with no limit of its own may use."""


class Isolated:
    client = None

    def __init__(self, shape: ClusterShape) -> None:
        self._shape = shape
        self._limit = shape.memory or int(_SAFE_SHARE * own_memory())
        self._tree: _Tree | None = None
        self._description: Record = {}

    def describe(self) -> Record:
        self._started()
        return self._description

    def run(self, trial: Trial) -> Record:
        tree = self._started()
        tree.send(trial)
        tree.receive()  # It has tidied up, and begins.
        record = self._supervise(tree, trial)
        if record["outcome"] != OK and not record["note"].startswith("refused"):
            self.close()
        return record

    def close(self) -> None:
        if self._tree is not None:
            self._tree.kill()
            self._tree = None

    def _started(self) -> "_Tree":
        if self._tree is None:
            self._tree = _Tree(self._shape.cores)
            config = {**dask.config.config, "temporary-directory": str(self._tree.scratch)}
            config.pop("scheduler", None)
            self._tree.send((config, dict(self._shape.arguments)))
            self._description = self._tree.receive()
            if self._shape.memory:
                self._description["memory_limit"] = self._shape.memory
        return self._tree

    def _supervise(self, tree: "_Tree", trial: Trial) -> Record:
        deadline = time.monotonic() + trial.time_limit
        members = tree.members()
        peak = _resident(members)
        while peak <= self._limit:
            try:
                reply = tree.replies.get(timeout=SAMPLE_SECONDS)
            except queue.Empty:
                peak = max(peak, _resident(members))
                if time.monotonic() > deadline:
                    return trial.out_of_time() | {"peak_memory": peak}
                continue
            record = reply if isinstance(reply, dict) else tree.death(reply)
            if record["outcome"] == TIME or record.get("wall_seconds", 0) <= trial.time_limit:
                return record | {"peak_memory": peak}
            return trial.out_of_time() | {"peak_memory": peak}
        note = f"stopped when its processes held more than {format_bytes(self._limit)}"
        return {"outcome": MEMORY, "note": note, "peak_memory": peak}


def _resident(processes: list[psutil.Process]) -> int:
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total


class _Tree:
    """A child process, the workers that it starts, and their temporary files."""

    def __init__(self, cores: int | None) -> None:
        place = dask.config.get("temporary-directory", None)
        self.scratch = Path(tempfile.mkdtemp(prefix="daskboot-", dir=place))
        with (self.scratch / "log").open("wb") as log:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,  # Ctrl-C is for the supervisor, which then kills it.
            )
        self._root = psutil.Process(self._child.pid)
        self._known = {self._root}
        if cores and hasattr(self._root, "cpu_affinity"):
            self._root.cpu_affinity(self._root.cpu_affinity()[-cores:])
        elif cores:
            warnings.warn(
                "This system cannot pin processes to a core. The worker has one thread, but the "
                "scheduler may run beside it.",
                DaskbootWarning,
                stacklevel=2,
            )
        self.replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=[self._child.stdout], daemon=True).start()
        self._write(json.dumps(list(map(os.fspath, sys.path))).encode() + b"\n")

    def send(self, message: Any) -> None:
        self._write(cloudpickle.dumps(message))

    def receive(self) -> Any:
        """The next reply, outside a run. There a failure is the study's, not an algorithm's."""
        reply = self.replies.get()
        if isinstance(reply, DaskbootError):
            raise reply
        if not isinstance(reply, dict):
            raise ConnectionError(f"The cluster did not get ready: {self.death(reply)['note']}")
        return reply

    def members(self) -> list[psutil.Process]:
        with suppress(psutil.Error):
            self._known.update(self._root.children(recursive=True))
        return list(self._known)

    def death(self, error: BaseException | None) -> Record:
        if error is not None:
            return failure(error)
        status = self._child.wait()
        if status == -9:
            return {"outcome": MEMORY, "note": "killed, as by a system that is out of memory"}
        last = (self.scratch / "log").read_text(errors="replace").strip().rpartition("\n")[2]
        return {"outcome": FAILED, "note": f"its process ended with status {status}. {last}"}

    def kill(self) -> None:
        with suppress(psutil.Error):
            self._root.suspend()  # Or it could start a worker that the list lacks.
        members = self.members()
        for process in members:
            with suppress(psutil.Error):
                process.kill()
        with suppress(OSError), self._child:
            pass  # Closes the pipes, and waits.
        while _resident(members):  # Orphans may linger as zombies, which hold nothing.
            time.sleep(SAMPLE_SECONDS)
            members = [process for process in members if process.is_running()]
        shutil.rmtree(self.scratch, ignore_errors=True)

    def _write(self, data: bytes) -> None:
        assert self._child.stdin is not None
        with suppress(BrokenPipeError):  # The listener reports the death.
            self._child.stdin.write(data)
            self._child.stdin.flush()

    def _listen(self, pipe: IO[bytes]) -> None:
        try:
            with suppress(EOFError, ValueError, pickle.UnpicklingError):
                while True:
                    self.replies.put(pickle.load(pipe))
        finally:
            self.replies.put(None)
