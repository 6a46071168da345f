"""Ctrl-C and SIGTERM."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def on_interrupt(stop: Callable[[], bool]) -> Iterator[None]:
    """Call `stop` on a signal. If it returns False, the work is broken off where it stands; either way, quietly."""

    def handle(*_: object) -> None:
        if not stop():
            raise KeyboardInterrupt

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT") if hasattr(signal, name)]
    # Under nohup a hang-up stays ignored.
    numbers = [number for number in numbers if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN]
    previous = [signal.signal(number, handle) for number in numbers]
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)
