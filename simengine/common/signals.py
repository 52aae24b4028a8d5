"""Remembering a Ctrl-C that a strategy swallows, as HiGHS does when a strategy calls it through Pyomo."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

# What the signal handlers raised. Whoever calls a strategy raises it again.
stops: list[KeyboardInterrupt] = []


@contextmanager
def remembering_stops() -> Iterator[None]:
    """If a signal raises KeyboardInterrupt inside, then that is how the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with ExitStack() as stack:
        stack.callback(stops.clear)
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(handler := signal.getsignal(number)):
                stack.callback(signal.signal, number, handler)
                signal.signal(number, partial(_remember, handler))
        yield
        if stops:
            raise stops[0]


def _remember(handler: Callable[..., Any], *arguments: Any) -> None:
    try:
        handler(*arguments)
    except KeyboardInterrupt as stop:
        stops.append(stop)
        raise
