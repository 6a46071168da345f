"""Runs a device in the foreground, until its input ends or a signal comes."""

import gc
import sys
from collections.abc import Callable
from contextlib import ExitStack

from receiver.addresses import Address
from receiver.cli import summary
from receiver.cli.heap import prepare_heap
from receiver.cli.interrupts import on_interrupt
from receiver.cli.options import tell, warn
from receiver.device.assembly import Plan, assemble
from receiver.device.player import Player
from receiver.display import status
from receiver.inputs.origin import Origin
from receiver.inputs.sources import blamed_on
from receiver.ports.files import ReaderGoneError


def run_device(open_origin: Callable[[], Origin], plan: Plan) -> None:
    """Opening the origin may take long, so it too can be interrupted."""
    player: Player | None = None

    def stop() -> bool:
        if player is None or player.is_stopping:
            return False
        player.is_stopping = True
        return True

    prepare_heap()
    with on_interrupt(stop), assemble(open_origin(), plan, warn, tell) as assembled:
        player = assembled
        for port in player.ports:
            tell(f"sending to {port.name}")
        if player.is_in_real_time:
            summary.explain_an_overdue_fix(player)
        _play(player, writes_to_terminal=Address("-") in plan.to and sys.stdout.isatty())
    if player is not None:
        summary.summarise(player)


def _play(player: Player, writes_to_terminal: bool) -> None:
    with blamed_on(player.origin.source), ExitStack() as stack:
        if sys.stderr.isatty() and not writes_to_terminal:
            stack.enter_context((status.status_screen if player.ports else status.progress_bar)(player))
        # What exists by now lives to the end, and need not be searched for cycles.
        gc.freeze()
        try:
            player.play()
        except ReaderGoneError:
            player.is_stopping = True
