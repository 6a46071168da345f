"""Puts a device together, for the command line and for tests alike."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial

from receiver.addresses import DEFAULT_BAUD, Address, Warn, paths_of
from receiver.device.makes.make import Dialect, Make
from receiver.device.makes.mediatek import MediaTek
from receiver.device.player import Player
from receiver.device.playlist import Playlist
from receiver.origins.origin import Origin
from receiver.ports.destinations import open_port
from receiver.ports.files import OutputFile

DEVICES = ("mediatek", "ublox-m8", "ublox-f9", "plain")


def make_of(device: str) -> type[Make]:
    """The class for one of DEVICES."""
    if device.startswith("ublox"):
        # Imported here, to keep the usual start quick.
        from receiver.device.makes.ublox.chip import UbloxF9, UbloxM8

        return UbloxM8 if device == "ublox-m8" else UbloxF9
    return MediaTek if device == "mediatek" else Make


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What kind of device it is to be, and where it sends."""

    to: tuple[Address, ...]
    dialect: Dialect
    device: str = "mediatek"
    speed: float | None = None
    """Times real time; None for 1 to ports, and else as fast as possible."""
    loop: bool = False
    now: bool = False
    state: str | None = None
    control: Address | None = None

    @property
    def ports(self) -> list[Address]:
        """The destinations that are no files."""
        return [place for place in self.to if place.scheme not in ("file", "-")]


@contextmanager
def assemble(origin: Origin, plan: Plan, warn: Warn, tell: Warn) -> Iterator[Player]:
    """A player with its files and ports open. They are closed, and its memory is saved, when the block ends."""
    speed = plan.speed or (1 if plan.ports and not origin.source.is_live else math.inf)
    if plan.dialect.format in ("nmea", "ubx"):
        build = partial(make_of(plan.device), replace(plan.dialect, baud=_slowest_baud(plan)))
    else:
        build = partial(Make, plan.dialect)
    origin.needs_positions, origin.needs_sky = plan.dialect.format != "nmea", plan.dialect.format != "gpx"
    origin.needs_date = origin.needs_positions and not plan.now
    player = Player(Playlist(origin, plan.loop and not origin.pilot), build, speed)
    origin.needs_raw_data = (player.make.passes_raw_data and bool(plan.ports)) or plan.dialect.format == "raw"
    player.hosts.tell = tell
    with ExitStack() as stack:
        start, end, is_text = (
            player.make.start,
            player.make.end,
            plan.dialect.format != "raw" and not player.make.passes_raw_data,
        )
        player.files += [stack.enter_context(closing(OutputFile(path, start, end))) for path in paths_of(*plan.to)]
        player.ports += [
            stack.enter_context(closing(open_port(to, plan.dialect.baud, start, is_text))) for to in plan.ports
        ]
        if plan.now:
            player.restamp_to_the_present()
        if plan.state:
            # Imported here, since its thread pool would slow every start.
            from receiver.device.memory import BackupMemory

            memory = stack.enter_context(BackupMemory(plan.state, origin.firmware, warn, plan.device, player.make))
            player.after_epoch.append(memory.keep_up)
            player.hosts.tell_changes(plan.state)
        yield player


def _slowest_baud(plan: Plan) -> int | None:
    given = plan.dialect.baud
    bauds = [place.number or given or DEFAULT_BAUD for place in plan.ports if place.scheme == "serial"]
    return min(filter(None, [*bauds, given]), default=None)
