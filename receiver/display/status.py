"""The live status screen, and the progress bar of a long replay. Both are for a terminal on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING

from receiver.device.player import Player
from receiver.device.playlist import Run

if TYPE_CHECKING:
    from rich.console import RenderableType

    from receiver.device.control import Control

_REFRESH_S = 0.33
# A shorter replay is over before a bar could be read.
_PROGRESS_AFTER_S = 1.0


@contextmanager
def _drawn(player: Player, after_s: float, draw: Callable[[Run, int], "RenderableType"]) -> Iterator[None]:
    """Redraw between epochs, and not from a thread, so that drawing never delays one."""
    due_s, live = time.monotonic() + after_s, None
    last: tuple[Run, int] | None = None
    with ExitStack() as stack:

        def note(run: Run, row: int) -> None:
            nonlocal last
            last = run, row
            refresh(time.monotonic())

        def refresh(now_s: float) -> None:
            nonlocal due_s, live
            if last is None or now_s < due_s:
                return
            due_s = time.monotonic() + _REFRESH_S
            if live is None:
                from rich.console import Console
                from rich.live import Live

                live = stack.enter_context(
                    Live(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False)
                )
            live.update(draw(*last), refresh=True)

        player.after_epoch.append(note)
        player.each_turn.append(refresh)
        yield


@contextmanager
def status_screen(control: "Control") -> Iterator[None]:
    """Show the receiver's state while it feeds its ports, and take keys."""
    from rich.console import Console

    from receiver.display.keys import Keys, keyboard
    from receiver.display.screen import draw_screen

    console = Console(stderr=True)
    with keyboard() as typed:
        keys = Keys(control, typed) if typed else None
        control.player.each_turn += [keys.serve] if keys else []
        with _drawn(control.player, 0, lambda run, row: draw_screen(control, keys, run, row, *console.size)):
            yield


def progress_bar(player: Player) -> AbstractContextManager[None]:
    """Show how much of the input has been read."""

    def draw(run: Run, row: int) -> "RenderableType":
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        source = player.origin.source
        line = Table.grid(padding=(0, 1))
        share = f"{source.position / source.size:.0%}" if source.size else f"{source.position / 1e6:.0f} MB"
        line.add_row(
            ProgressBar(source.size, source.position, width=40),
            share,
            player.origin.summary(),
        )
        return line

    return _drawn(player, _PROGRESS_AFTER_S, draw)
