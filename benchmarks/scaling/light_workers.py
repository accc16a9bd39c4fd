"""Workers so light that a thousand fit in one process, for the simulation.

Each has its own connection to a real scheduler and speaks its protocol. It takes one task at a
time, sleeps for as long as the task and the fetching of its inputs would last, and reports it
done. It runs nothing, listens on no port, sends no heartbeat, and ends with its connection.
"""

import asyncio
import socket
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from types import SimpleNamespace
from typing import Any

from distributed.batched import BatchedSend
from distributed.comm import CommClosedError, connect
from distributed.protocol import core
from distributed.versions import get_versions

MEMORY = 4 * 10**9
_LATENCY, _BYTES_PER_SECOND = 1e-3, 1e9
Costs = dict[Any, tuple[float, int]]
"""The seconds that each task takes, and the bytes of its result."""


class _Worker:
    def __init__(self, costs: Costs) -> None:
        self._costs, self._stream = costs, BatchedSend(interval="2ms")
        self._waiting: dict[Any, dict[str, Any]] = {}
        self._has: set[Any] = set()
        self._woken = asyncio.Event()

    async def join(self, address: str, number: int, versions: Any) -> None:
        self._comm = await connect(address, deserialize=False)
        self._reserved = socket.socket()  # So that the address that it gives is nobody else's.
        self._reserved.bind(("127.0.0.1", 0))
        own = f"tcp://127.0.0.1:{self._reserved.getsockname()[1]}"
        names = {"address": own, "name": number, "nanny": None}
        shape = {"nthreads": 1, "memory_limit": MEMORY, "resources": {}, "local_directory": ""}
        metrics = {
            "bandwidth": {"total": _BYTES_PER_SECOND, "workers": {}, "types": {}},
            "spilled_bytes": {"memory": 0, "disk": 0},
            "digests_total_since_heartbeat": {},
            "managed_bytes": 0,
            "memory": 0,
        }
        rest = {"metrics": metrics, "versions": versions, "services": {}, "extra": {}}
        state = {"status": "running", "now": time.time(), "server_id": f"light-{number}"}
        hello = {"op": "register-worker", "reply": False, "stimulus_id": "join"}
        await self._comm.write(hello | names | shape | rest | state)
        await self._comm.read()
        self._stream.start(self._comm)

    async def serve(self) -> None:
        working = asyncio.create_task(self._work())
        with suppress(CommClosedError):
            while all(map(self._handle, await self._comm.read())):
                pass
        working.cancel()
        self._stream.abort()

    def _handle(self, message: dict[str, Any]) -> bool:
        if message["op"] == "compute-task":
            self._waiting[message["key"]] = message
            self._woken.set()
        elif message["op"] == "steal-request":
            state = "ready" if self._waiting.pop(message["key"], None) else "executing"
            self._send("steal-response", message, key=message["key"], state=state)
        elif message["op"] == "free-keys":
            self._has -= set(message["keys"])
        return bool(message["op"] != "close")

    def _send(self, op: str, cause: dict[str, Any], **more: Any) -> None:
        self._stream.send({"op": op, "stimulus_id": cause["stimulus_id"], **more})

    async def _work(self) -> None:
        while await self._woken.wait():
            if not self._waiting:
                self._woken.clear()
                continue
            task = min(self._waiting.values(), key=lambda own: own["priority"])
            del self._waiting[task["key"]]
            if lacking := [key for key in task["nbytes"] if key not in self._has]:
                size = sum(task["nbytes"][key] for key in lacking)
                await asyncio.sleep(_LATENCY + size / _BYTES_PER_SECOND)
                self._send("add-keys", task, keys=lacking)
            (seconds, size), began = self._costs[task["key"]], time.time()
            await asyncio.sleep(seconds)
            self._has |= {task["key"], *lacking}
            times = [{"action": "compute", "start": began, "stop": time.time()}]
            done = {"key": task["key"], "run_id": task["run_id"], "nbytes": size, "status": "OK"}
            kind = {"type": b"", "typename": "object", "metadata": {}, "thread": 0}
            self._send("task-finished", task, startstops=times, **done, **kind)


def serve(address: str, count: int, pipe: Connection) -> None:
    """Run so many workers. The pipe brings the costs of each graph's tasks before they come."""
    costs: Costs = {}
    # Real workers would unpickle their tasks side by side. These have no use for them.
    core.pickle = SimpleNamespace(loads=lambda *_, **__: None)

    def learn() -> None:
        try:
            costs.update(pipe.recv())
        except EOFError:  # The simulation has ended.
            raise SystemExit from None
        pipe.send(None)

    async def run() -> None:
        workers, versions = [_Worker(costs) for _ in range(count)], get_versions()
        for number, worker in enumerate(workers):
            await worker.join(address, number, versions)
        asyncio.get_running_loop().add_reader(pipe.fileno(), learn)
        pipe.send(None)
        await asyncio.gather(*(worker.serve() for worker in workers))

    asyncio.run(run())
