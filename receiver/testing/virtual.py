"""A receiver on a port, run by a thread."""

import datetime
import logging
import os
import threading
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Literal

from protocol.errors import InputError
from receiver.addresses import LOOPBACK, parse_address
from receiver.device.assembly import Plan, assemble
from receiver.device.make import Dialect
from receiver.firmware.core import Settings
from receiver.inputs.origin import open_origin
from receiver.inputs.sources import FileSource, blamed_on
from receiver.simulator.endless import endless_origin

_log = logging.getLogger("sagnac")


class VirtualGps:
    """Sends NMEA on a pseudo-terminal or a loopback TCP port, and obeys MediaTek's commands, until it is closed.

    It plays `capture` in a loop, or stands `at` a simulated latitude, longitude and height above the ellipsoid, where
    it measures `rate_hz` times a second. The other arguments are those of `sagnac replay`, but the start is hot.

    Open `url` with `serial.serial_for_url`; or use `path` for a pseudo-terminal, and `address` for TCP.
    """

    def __init__(
        self,
        capture: str | os.PathLike[str] | None = None,
        *,
        at: tuple[float, float, float] | None = None,
        port: Literal["pty", "tcp"] = "pty",
        nav: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
        start: Literal["cold", "hot"] = "hot",
        speed: float = 1.0,
        rate_hz: float = 1.0,
        now: bool = False,
        nmea: Literal["2.3", "4.11"] | None = None,
    ) -> None:
        if (capture is None) == (at is None):
            raise ValueError("give either a capture or a position `at`")
        if port not in ("pty", "tcp") or start not in ("cold", "hot") or nmea not in ("2.3", "4.11", None):
            raise ValueError("port is 'pty' or 'tcp', start 'cold' or 'hot', and nmea '2.3' or '4.11'")
        if not (speed > 0 and 0.01 <= rate_hz <= 100):
            raise ValueError("speed must be above 0, and rate_hz from 0.01 to 100")
        settings, is_hot = Settings(datetime.date.today()), start == "hot"
        if capture is not None:
            origin = open_origin(FileSource(os.fspath(capture)), settings, nav, is_hot, _log.warning)
        else:
            assert at is not None
            origin = endless_origin(at, rate_hz, settings, is_hot)
        to = parse_address("pty" if port == "pty" else "tcp:0", is_input=False)
        plan = Plan(to=(to,), dialect=Dialect(nmea_version=nmea), speed=speed, loop=True, now=now)
        self._parts = ExitStack()
        self._player = self._parts.enter_context(assemble(origin, plan, _log.warning))

        (opened,) = self._player.ports
        self.path: str | None = getattr(opened, "path", None)
        self.address: tuple[str, int] | None = None if self.path else (LOOPBACK, getattr(opened, "number", 0))
        self.url: str = self.path or f"socket://{opened.name.removeprefix('tcp:')}"
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()

    def _play(self) -> None:
        try:
            with self._parts, blamed_on(self._player.origin.source):
                self._player.play()
                if not self._player.is_stopping:
                    raise InputError(self._player.origin.why_nothing())
        except Exception as error:
            self._failure = error

    def close(self) -> None:
        """Stop, and give the port back. Raises whatever ended the receiver early."""
        self._player.is_stopping = True
        self._thread.join()
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure

    def __enter__(self) -> "VirtualGps":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
