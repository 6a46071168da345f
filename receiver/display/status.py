"""The live status screen, and the progress bar of a long replay. Both are for a terminal on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING

from receiver.device.device import Device, Epoch
from receiver.waiting import Wait

if TYPE_CHECKING:
    from rich.console import RenderableType

_REFRESH_S = 0.33
# A shorter replay is over before a bar could be read.
_PROGRESS_AFTER_S = 1.0


@contextmanager
def _drawn(device: Device, after_s: float, draw: Callable[[Epoch], "RenderableType"]) -> Iterator[None]:
    """Redraw between epochs, and not from a thread, so that drawing never delays one."""
    due_s, live = time.monotonic() + after_s, None
    with ExitStack() as stack:

        def refresh(now_s: float) -> Wait | None:
            nonlocal due_s, live
            if device.last is None or now_s < due_s:
                return device.last and Wait(until_s=due_s)
            due_s = now_s + _REFRESH_S
            if live is None:
                from rich.console import Console
                from rich.live import Live

                live = stack.enter_context(
                    Live(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False)
                )
            live.update(draw(device.last), refresh=True)
            return Wait(until_s=due_s)

        device.loop.add(refresh)
        yield


@contextmanager
def status_screen(device: Device) -> Iterator[None]:
    """Show the receiver's state while it feeds its ports, and take keys."""
    from rich.console import Console

    from receiver.display.keys import Keys, keyboard
    from receiver.display.screen import draw_screen

    console = Console(stderr=True)
    with keyboard() as typed:
        if keys := typed and Keys(device, typed):
            device.loop.add(keys.serve)
        with _drawn(device, 0, lambda epoch: draw_screen(device, keys, epoch, *console.size)):
            yield


def progress_bar(device: Device) -> AbstractContextManager[None]:
    """Show how much of the input has been read."""

    def draw(_: Epoch) -> "RenderableType":
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        (position, size), line = device.origin.progress, Table.grid(padding=(0, 1))
        share = f"{position / size:.0%}" if size else f"{position / 1e6:.0f} MB"
        line.add_row(ProgressBar(size, position, width=40), share, device.origin.summary())
        return line

    return _drawn(device, _PROGRESS_AFTER_S, draw)
