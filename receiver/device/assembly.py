"""Puts a device together, for the command line and for tests alike."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import KW_ONLY, replace
from itertools import count

from protocol.lean import lean_record
from receiver.addresses import DEFAULT_BAUD, Address, Warn, paths_of
from receiver.device.clock import Clock, Stamps
from receiver.device.device import Device
from receiver.device.line import Line
from receiver.device.makes.make import Dialect, Make
from receiver.device.makes.mediatek import MediaTek
from receiver.firmware.core import Restart
from receiver.origins.origin import Needs, Origin
from receiver.ports.destinations import open_port
from receiver.ports.files import OutputFile
from receiver.ports.listen import Listen
from receiver.waiting import Wall

DEVICES = ("mediatek", "ublox-m8", "ublox-f9", "plain")
_MOST_RESTARTS_TOLD = 100


@lean_record
class Web:
    """Where the page is to be served. `address` is None for the usual one, and `tiles` for a map without any."""

    address: Address | None
    tiles: str | None


@lean_record
class Plan:
    """What kind of device it is to be, and where it sends."""

    _: KW_ONLY

    to: tuple[Address, ...]
    dialect: Dialect
    device: str = "mediatek"
    speed: float | None = None
    """Times real time; None for 1 to ports or with a caster or a page, and else as fast as possible."""
    loop: bool = False
    stamps: Stamps = "own"
    state: str | None = None
    control: Address | None = None
    caster: Listen | None = None
    web: Web | None = None
    logs_commands: bool = False

    @property
    def ports(self) -> list[Address]:
        """The destinations that are no files."""
        return [place for place in self.to if place.scheme not in ("file", "-")]

    @property
    def is_served(self) -> bool:
        """Whether other programs connect to it, and so expect real time."""
        return bool(self.ports or self.caster or self.web)

    @property
    def make(self) -> type[Make]:
        """The class for `device`. Formats that no device speaks have no host to obey."""
        if self.dialect.format not in ("nmea", "ubx") or self.device == "plain":
            return Make
        if self.device == "mediatek":
            return MediaTek
        # Imported here, to keep the usual start quick.
        from receiver.device.makes.ublox.chip import UbloxF9, UbloxM8

        return UbloxM8 if self.device == "ublox-m8" else UbloxF9

    @property
    def needs(self) -> Needs:
        """What the output needs of its origin."""
        name = self.dialect.format
        return Needs(
            positions=name != "nmea",
            sky=name not in ("gpx", "kml", "geojson") or self.web is not None,
            date=name != "nmea" and self.stamps != "restamped",
            raw_data=name == "raw" or (self.make.passes_raw_data and bool(self.ports)),
            observed=name == "rtcm3" or (self.device == "ublox-f9" and bool(self.ports)),
        )


@contextmanager
def assemble(origin: Origin, plan: Plan, warn: Warn, tell: Warn, wall: Wall | None = None) -> Iterator[Device]:
    """A device with its files and ports open. They are closed, and its memory is saved, when the block ends."""
    wall, restarts, dialect = wall or Wall(), count(1), plan.dialect
    speed = plan.speed or (1 if plan.is_served and not origin.is_live else math.inf)
    clock = Clock(wall, speed, plan.stamps, plan.loop, origin.runs_on)

    def restart(kind: Restart) -> None:
        origin.restart(kind)
        if next(restarts) <= _MOST_RESTARTS_TOLD:
            tell(f"a host asked for a {kind} restart")

    is_spoken = dialect.format in ("nmea", "ubx")
    if dialect.format == "rtcm3":
        # Imported here, to keep the usual start quick.
        from receiver.device.makes.base_station import BaseStation

        make: Make = BaseStation(dialect, origin)
    else:
        make = plan.make(replace(dialect, baud=_slowest_baud(plan)) if is_spoken else dialect, restart)
    is_text = dialect.format != "raw" and not make.passes_raw_data
    with ExitStack() as stack:
        casting = None
        if plan.caster:
            # Imported here, to keep the usual start quick.
            from receiver.device.casting import Casting

            casting = Casting(origin, plan.caster, tell, warn)
            stack.callback(casting.caster.close)
        files = [stack.enter_context(closing(_output_file(path, make))) for path in paths_of(*plan.to)]
        ports = [stack.enter_context(closing(open_port(to, dialect.baud, make.greeting, is_text))) for to in plan.ports]
        line = Line(make, ports, clock.is_paced or origin.is_live, tell, origin.feed_corrections, plan.logs_commands)
        device = Device(origin, make, clock, line, files, wall, casting)
        stack.callback(device.loop.close)
        if plan.state:
            # Imported here, since its thread pool would slow every start.
            from receiver.device.memory import BackupMemory

            memory = stack.enter_context(BackupMemory(plan.state, origin.firmware, warn, plan.device, make))
            device.loop.add(memory.keep_up)
            line.hosts.tell_changes(plan.state)
        yield device


def _output_file(path: str, make: Make) -> OutputFile:
    if make.dialect.format != "geojson":
        return OutputFile(path, make.start, make.end)
    # Imported here, to keep the usual start quick.
    from receiver.device.makes.geojson import GeoJsonFile

    return GeoJsonFile(path)


def _slowest_baud(plan: Plan) -> int | None:
    given = plan.dialect.baud
    bauds = [place.number or given or DEFAULT_BAUD for place in plan.ports if place.scheme == "serial"]
    return min(filter(None, [*bauds, given]), default=None)
