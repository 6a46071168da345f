"""A receiver on a port, run by a thread."""

import datetime
import logging
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from typing import Literal, TypeVar

from protocol.errors import InputError
from receiver.addresses import LOOPBACK, parse_address
from receiver.device.assembly import DEVICES, Plan, assemble
from receiver.device.make import Dialect
from receiver.firmware.core import Settings
from receiver.inputs.origin import open_origin
from receiver.inputs.sources import FileSource, blamed_on
from receiver.simulator.endless import endless_origin

_log = logging.getLogger("sagnac")
_Result = TypeVar("_Result")


class VirtualGps:
    """Sends NMEA on a pseudo-terminal or a loopback TCP port, and obeys the commands of a `device`, until it is closed.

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
        nmea: Literal["2.3", "4.0", "4.11"] | None = None,
        device: str = "mediatek",
    ) -> None:
        if device not in DEVICES:
            raise ValueError(f"device is one of {', '.join(DEVICES)}")
        if (capture is None) == (at is None):
            raise ValueError("give either a capture or a position `at`")
        if port not in ("pty", "tcp") or start not in ("cold", "hot") or nmea not in ("2.3", "4.0", "4.11", None):
            raise ValueError("port is 'pty' or 'tcp', start 'cold' or 'hot', and nmea '2.3', '4.0' or '4.11'")
        if not (speed > 0 and 0.01 <= rate_hz <= 100):
            raise ValueError("speed must be above 0, and rate_hz from 0.01 to 100")
        settings, is_hot = Settings(datetime.date.today()), start == "hot"
        if capture is not None:
            origin = open_origin(FileSource(os.fspath(capture)), settings, nav, is_hot, _log.warning)
        else:
            assert at is not None
            origin = endless_origin(at, rate_hz, settings, is_hot)
        to = parse_address("pty" if port == "pty" else "tcp:0", is_input=False)
        plan = Plan(to=(to,), dialect=Dialect(nmea_version=nmea), device=device, speed=speed, loop=True, now=now)
        self._parts = ExitStack()
        self._player = self._parts.enter_context(assemble(origin, plan, _log.warning, _log.info))
        self._player.hosts.keep_a_log()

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

    @property
    def commands(self) -> list[bytes]:
        """Each sentence and UBX frame that hosts have sent so far."""
        # One turn may only accept a host's connection.
        for _ in range(2):
            self._within_a_turn(lambda: None)
        return self._within_a_turn(lambda: list(self._player.hosts.log or ()))

    def _within_a_turn(self, call: Callable[[], _Result]) -> _Result:
        """Make a call on the receiver's own thread, or on this one if that has ended."""
        done: Future[_Result] = Future()

        def errand() -> None:
            try:
                done.set_result(call())
            except Exception as error:
                done.set_exception(error)

        self._player.errands.put(errand)
        while self._thread.is_alive() and not done.done():
            wait([done], 0.1)
        return done.result() if done.done() else call()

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
