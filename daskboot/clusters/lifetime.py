"""Make sure that what was started is stopped, however the program ends."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

# SIGHUP is what a dropped connection to a login node sends. Windows lacks it.
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def cleanup_stack() -> Iterator[ExitStack]:
    """An exit stack that also unwinds on SIGTERM and SIGHUP, and that no signal cuts short.

    A signal that the program handles or ignores by itself (as under nohup) is left alone.
    """
    received: list[int] = []
    closing = False

    def stop(number: int, frame: FrameType | None) -> None:
        if closing:
            received.append(number)
        else:
            raise _exception_for(number)

    defaults = {signal.SIGINT: signal.default_int_handler} | dict.fromkeys(_ENDINGS, signal.SIG_DFL)
    with ExitStack() as handlers:
        if threading.current_thread() is threading.main_thread():
            for number, default in defaults.items():
                handler = signal.getsignal(number)
                # An enclosing block's handler cannot know when this one is closing.
                if handler == default or getattr(handler, "__module__", None) == __name__:
                    handlers.callback(signal.signal, number, handler)
                    signal.signal(number, stop)
        with ExitStack() as stack:
            try:
                yield stack
            finally:
                closing = True
    if received:
        raise _exception_for(received[0])


def _exception_for(number: int) -> BaseException:
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
