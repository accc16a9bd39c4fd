"""The clusters that a study runs on."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from daskboot import clusters
from daskboot.clusters.lifetime import cleanup_stack
from daskboot.clusters.settings import ADDRESS, parse
from daskboot.engine.graphs.executor import Executor
from daskboot.errors import DaskbootError, format_bytes, unknown
from daskboot.output.text import counted

# These say how to reach a cluster, not what it is.
_NOT_OF_THE_SHAPE = ("timeout", "walltime", "account", "tls_ca", "tls_cert", "tls_key")


@dataclass(frozen=True)
class ClusterShape:
    name: str
    kind: str
    """What `daskboot.cluster` calls it, or "address" for any that we did not start."""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """The arguments of `daskboot.cluster` that start it."""
    client: Any = None
    """Its client, if it is running already."""
    cores: int | None = None
    memory: int | None = None
    """Limits on all its processes together."""

    @property
    def isolated(self) -> bool:
        """Whether it can live in a process of its own, to be killed when a run must stop."""
        return self.kind in ("threads", "local")


MACHINES = {
    # The client and the scheduler share a process, which takes most of what the worker leaves.
    "2gb": ClusterShape(
        "2gb",
        "local",
        {"kind": "local", "workers": 1, "threads": 1, "memory": 16 * 10**8},
        cores=1,
        memory=2 * 10**9,
    )
}


def make_shapes(machine: Any = None, cluster: Any = None, client: Any = None) -> list[ClusterShape]:
    """Takes the arguments of `compare`."""
    shapes = []
    if machine is not None:
        if str(machine).lower() not in MACHINES:
            raise unknown("machine", machine, MACHINES)
        shapes.append(MACHINES[machine.lower()])
    if cluster is not None:
        listed = cluster if isinstance(cluster, list | tuple) and cluster else [cluster]
        shapes += map(_described, listed)
    if client is not None or not shapes:
        client = Executor(client, False).client
        joined = client and ClusterShape(client.scheduler.address, ADDRESS, client=client)
        shapes.append(joined or _described("threads"))
    shapes = list({shape.name: shape for shape in shapes}.values())
    if len(shapes) > 1 and any(shape.kind == "mpi" for shape in shapes):
        raise DaskbootError(
            "An MPI launch is one cluster of one size. Launch once for each shape, with an "
            "output of its own."
        )
    return shapes


def _described(cluster: Any) -> ClusterShape:
    given = dict(cluster) if isinstance(cluster, Mapping) else {"kind": cluster}
    given = {name: value for name, value in given.items() if value is not None}
    kind = given.pop("kind", "local")
    settings = parse(kind, given)
    if settings.adapt:
        raise DaskbootError("A study needs a cluster of a fixed size. Give workers, not adapt.")
    if settings.kind == "local" and settings.workers:
        # Otherwise every size would share out all the cores, and none would be faster.
        given.setdefault("threads", 1)
    parts = [settings.address or settings.kind]
    parts += [counted(given[unit], unit[:-1]) for unit in ("workers", "threads") if unit in given]
    parts += [format_bytes(settings.memory)] if settings.memory else []
    skipped = ("workers", "threads", "memory", *_NOT_OF_THE_SHAPE)
    parts += [f"{name} {given[name]}" for name in sorted(given) if name not in skipped]
    return ClusterShape(", ".join(parts), settings.kind, {"kind": kind, **given})


@contextmanager
def launched(shapes: Sequence[ClusterShape]) -> Iterator[Sequence[ClusterShape]]:
    """A block that unwinds on SIGTERM too. Under MPI, only one rank gets inside it."""
    with cleanup_stack() as stack:
        if shapes[0].kind == "mpi":
            client = stack.enter_context(clusters.cluster(**shapes[0].arguments))
            name = shapes[0].name
            if "workers" not in shapes[0].arguments:
                name += f", {counted(len(client.nthreads()), 'worker')}"  # type: ignore[union-attr]
            shapes = [replace(shapes[0], name=name, client=client)]
        yield shapes
