"""Runs a device in the foreground, until its input ends or a signal comes."""

import gc
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing

from receiver.addresses import Address
from receiver.cli import summary
from receiver.cli.heap import prepare_heap
from receiver.cli.interrupts import on_interrupt
from receiver.cli.options import tell, warn
from receiver.device.assembly import Plan, assemble
from receiver.device.player import Player
from receiver.display import status
from receiver.inputs.sources import blamed_on
from receiver.origins.origin import Origin
from receiver.ports.files import ReaderGoneError


def run_device(
    open_origin: Callable[[], Origin], plan: Plan, prepare: Callable[[Player], None] = lambda _: None
) -> None:
    """Opening the origin may take long, so it too can be interrupted. `prepare` is called once the ports are open."""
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
        prepare(player)
        _play(player, plan)
    if player is not None:
        summary.summarise(player)


def _play(player: Player, plan: Plan) -> None:
    is_shown = sys.stderr.isatty() and not (Address("-") in plan.to and sys.stdout.isatty())
    with blamed_on(player.origin.source), ExitStack() as stack:
        if plan.control or (is_shown and player.ports):
            # Imported here, to keep the usual start quick.
            from receiver.device.control import Control
            from receiver.device.control_server import ControlServer

            control = Control(player)
        if plan.control:
            server = stack.enter_context(closing(ControlServer(plan.control, control)))
            player.each_turn.append(server.serve)
            player.take_control()
            tell(f"taking commands on {server.name}")
        if is_shown:
            stack.enter_context(status.status_screen(control) if player.ports else status.progress_bar(player))
        # What exists by now lives to the end, and need not be searched for cycles.
        gc.freeze()
        try:
            player.play()
        except ReaderGoneError:
            player.is_stopping = True
