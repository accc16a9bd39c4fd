"""Join a running scheduler."""

from contextlib import ExitStack

from distributed import Client

from daskboot.clusters.settings import Settings


def start(settings: Settings, stack: ExitStack) -> Client:
    client: Client = stack.enter_context(Client(settings.address, timeout=settings.timeout or 10))
    return client


def describe(settings: Settings) -> str:
    return f"No cluster would start. The work would go to the scheduler at {settings.address}."
