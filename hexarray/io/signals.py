"""Ctrl-C and its relatives, as an exception that cannot cut a clean-up short."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class Interrupted(BaseException):
    """A signal has asked the command to stop."""

    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise `Interrupted` at the first signal. A second one would only leave litter."""
    received: list[int] = []

    def stop(number: int, frame: Any) -> None:
        received.append(number)
        if len(received) == 1:
            raise Interrupted(number)

    with _handled_by(stop):
        try:
            yield
        except Exception as error:
            # Compiled code turns an exception from a signal into one of its own.
            if received:
                raise Interrupted(received[0]) from error
            raise


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold signals back until a few quick steps are all done."""
    received: list[int] = []
    try:
        with _handled_by(lambda number, frame: received.append(number)):
            yield
    finally:
        for number in received[:1]:
            signal.raise_signal(number)


@contextmanager
def _handled_by(handler: Callable[[int, Any], None]) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    # A signal that is ignored, as under nohup, stays so.
    numbers = [one for one in _STOPS if in_main and signal.getsignal(one) != signal.SIG_IGN]
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
