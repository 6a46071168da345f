"""A player on a fake clock, with a fake port."""

import datetime
import functools

import numpy as np
import pytest

from protocol.nmea.sentences import sentence
from receiver.device.assembly import make_of
from receiver.device.makes.make import Dialect, Make
from receiver.device.player import Player
from receiver.device.playlist import Playlist
from receiver.firmware.core import Settings
from receiver.inputs.sources import FileSource
from receiver.origins.origin import open_origin
from receiver.origins.verbatim import VerbatimOrigin
from receiver.ports.port import Port
from tests import rig

WALL_CLOCK = datetime.datetime(2030, 12, 31, 23, 59, 57, 250_000, datetime.UTC)


class Clock:
    """Oversleeps a little, as real ones do."""

    now_s = 0.0

    def monotonic(self):
        return self.now_s

    def time(self):
        return WALL_CLOCK.timestamp() + self.now_s

    def sleep(self, seconds):
        self.now_s += seconds + 0.0007


class Host(Port):
    """Sends each command of a script at its time, and notes when each byte and each line arrives."""

    def __init__(self, clock, script):
        self.clock, self.script = clock, sorted(script, key=lambda step: step[0])
        self.data, self.sizes, self.bauds = b"", [], []

    def send(self, data):
        self.data += data
        self.sizes.append((self.clock.now_s, len(self.data)))

    def serve(self, now_s):
        if not self.script or self.script[0][0] > now_s:
            return []
        command = self.script.pop(0)[1]
        return [(self, command if isinstance(command, bytes) else sentence(command))]

    def set_baud(self, baud):
        self.bauds.append(baud)

    def lines(self, kind=""):
        """The time of arrival and the fields of each sentence whose address holds `kind`."""
        assert self.data.endswith(b"\r\n")
        lines = self.data.splitlines(keepends=True)
        assert all(line == sentence(line[1:-5].decode(), line[:1]) for line in lines)
        times_s, sizes = np.array(self.sizes).T
        arrivals_s = times_s[np.searchsorted(sizes, np.cumsum([len(line) for line in lines]))]
        return [
            (at_s, line[1:-5].decode().split(","))
            for at_s, line in zip(arrivals_s, lines, strict=True)
            if kind in line[:8].decode()
        ]

    def times(self, kind):
        return np.array([at_s for at_s, _ in self.lines(kind)])


@pytest.fixture
def play(tmp_path):
    def play(data, script=(), speed=1, now=False, laps=None, nav=(), device="mediatek", **dialect):
        (tmp_path / "capture").write_bytes(data)
        source, settings, clock, dialect = (
            FileSource(str(tmp_path / "capture")),
            Settings(rig.TODAY),
            Clock(),
            Dialect(**dialect),
        )
        if dialect.format == "raw":
            origin, make = VerbatimOrigin(source, settings, dialect.baud), Make
        else:
            origin, make = open_origin(source, settings, nav, True, print), make_of(device)
        origin.needs_positions = origin.needs_date = False
        origin.needs_raw_data = make.passes_raw_data
        host = Host(clock, script)
        host.player = player = Player(Playlist(origin, bool(laps)), functools.partial(make, dialect), speed, clock)
        player.ports.append(host)
        if now:
            player.restamp_to_the_present()
        if laps:
            player.after_epoch.append(lambda run, row: setattr(player, "is_stopping", run.elapsed_s[row] >= laps))
        player.play()
        return host

    return play
