"""Follow the jobs of a batch system, to say why their workers have not come."""

import logging
import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from distributed.core import Status

from daskboot.errors import DaskbootError

logger = logging.getLogger("daskboot")

# Each batch system has its own way to ask about a job, but all of them keep its output.
_ENDED = "daskboot: the job ended"
REPORT_END = f"trap 'echo \"{_ENDED}\" >&2' EXIT"

# Seconds between looks at the queue and the shared disk, which many people use.
_INTERVAL = 3.0
_LOG_LINES = 12
_QUEUED = "The jobs may still be in the queue."
# Slurm accepts a job that is over a limit, and holds it for one of these reasons.
_OVER_A_LIMIT = re.compile(r"Partition(Config|NodeLimit|TimeLimit)|\w+PerJob\w*")


class JobMonitor:
    """Knows the jobs of one cluster."""

    def __init__(self, kind: str, logs: Path, adaptive: bool) -> None:
        self.joined = False
        """Whether a worker has ever come."""
        self._adaptive = adaptive
        self._kind = kind
        self._logs = logs
        self._ids: list[str] = []
        self._refusal = ""
        self._warned = False
        # Not at once: of jobs submitted together, a refused one may answer before the rest.
        self._next_look = time.monotonic() + 1
        self._finding: str | Exception = _QUEUED

    def watch(self, job_class: Any) -> Any:
        """A dask-jobqueue job class that reports here. Its own only logs a refused job."""
        monitor = self

        class Job(job_class):  # type: ignore[misc]
            async def start(self) -> None:
                try:
                    await super().start()
                except (RuntimeError, ValueError, OSError) as error:
                    monitor._refused(error)
                    self.status = Status.running  # or the cluster would log a failed assertion
                else:
                    monitor._ids.append(self.job_id)

            async def close(self) -> None:
                await super().close()
                self.status = Status.closed

        return Job

    def _refused(self, error: Exception) -> None:
        # dask-jobqueue puts the command's own words last.
        words = str(error).rpartition("stderr:")[2].strip() or str(error).strip()
        if self._ids and words != self._refusal:
            logger.warning("The batch system refused some of the jobs: %s", words)
        self._refusal = words

    def explain(self) -> str:
        """What holds the workers up. Raises if none can come any more."""
        if time.monotonic() >= self._next_look and (self._ids or self._refusal):
            self._next_look = time.monotonic() + _INTERVAL
            self._finding = self._look(list(self._ids))
        if isinstance(self._finding, Exception):
            raise self._finding
        return self._finding

    def _look(self, ids: list[str]) -> str | Exception:
        if not ids:
            return DaskbootError(
                f"The batch system refused the job:\n{_tail(self._refusal)}\nCheck queue, "
                "account, walltime, threads and memory against your site's limits. A dry run "
                "shows the job script."
            )
        states = _slurm_states(ids) if self._kind == "slurm" else None
        self._warn_of_limits(states or [])
        logs = self._read_logs()
        ended = [log for log in logs if _ENDED in log]
        if len(ended) >= len(ids) or states == []:
            return self._all_ended(ended or logs)
        if running := [log for log in logs if _ENDED not in log]:
            return (
                f"A job has started. The last lines of its log:\n{_tail(running[0])}\n"
                "If the nodes cannot reach this host, choose another network with interface."
            )
        return f"Slurm says of the jobs: {', '.join(sorted(set(states)))}." if states else _QUEUED

    def _warn_of_limits(self, states: list[str]) -> None:
        # Not an error: a job that names several partitions may yet start in another.
        if not self._warned and (reason := _OVER_A_LIMIT.search(" ".join(states))):
            self._warned = True
            logger.warning(
                "Slurm holds the jobs because they ask for more than it allows (%s), so they may "
                "never start. Lower walltime, threads or memory, or choose another queue.",
                reason[0],
            )

    def _all_ended(self, logs: list[str]) -> str | Exception:
        quoted = f" The last lines of a log:\n{_tail(logs[0])}\n" if logs else " "
        if self.joined and self._adaptive:
            return "The jobs have ended, and no new one was submitted."
        if self.joined:
            return ConnectionError(
                f"Every job ended before the work was done.{quoted}"
                "If they reached their limits, raise walltime or memory."
            )
        if logs:
            fix = "The nodes must see this Python, with daskboot in it, and reach this host."
        else:
            fix = (
                f"They left no log in {self._logs}: they were cancelled, or the nodes cannot see "
                f"that folder. Set jobqueue.{self._kind}.shared-temp-directory in Dask's config "
                "to one that they can."
            )
        return DaskbootError(f"The jobs ended before their workers joined.{quoted}{fix}")

    def _read_logs(self) -> list[str]:
        logs = []
        for path in sorted(self._logs.glob("*")):
            with suppress(OSError):
                logs.append(path.read_text(errors="replace"))
        return [log for log in logs if log.strip()]


def _tail(log: str) -> str:
    lines = [line for line in log.splitlines() if line.strip() and _ENDED not in line]
    # A closing worker's routine messages would crowd out the cause.
    lines = [line for line in lines if " - INFO - " not in line] or lines
    return "\n".join(f"    {line}" for line in lines[-_LOG_LINES:])


def _slurm_states(ids: list[str]) -> list[str] | None:
    """The state and reason of each job that is still in the queue, or None if Slurm won't say."""
    command = ["squeue", "--noheader", "--format=%T (%r)", f"--jobs={','.join(ids)}"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=10, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return answer.stdout.splitlines()
