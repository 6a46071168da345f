"""A receiver on a port, run by a thread."""

import datetime
import logging
import os
import threading
from collections.abc import Iterable
from typing import Literal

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
        nmea: Literal["2.3", "4.11"] = "4.11",
    ) -> None:
        from receiver.device import addresses, boot, destinations, formats, player, playlist, sources
        from receiver.firmware import Settings

        if (capture is None) == (at is None):
            raise ValueError("give either a capture or a position `at`")
        if port not in ("pty", "tcp") or start not in ("cold", "hot") or nmea not in ("2.3", "4.11"):
            raise ValueError("port is 'pty' or 'tcp', start 'cold' or 'hot', and nmea '2.3' or '4.11'")
        if not (speed > 0 and 0.01 <= rate_hz <= 100):
            raise ValueError("speed must be above 0, and rate_hz from 0.01 to 100")
        settings = Settings(datetime.date.today())
        source: sources.Source
        if capture is not None:
            source = sources.FileSource(os.fspath(capture))
            firmware = boot.boot(source, settings, nav, start == "hot", _log.warning)
            only_nmea = boot.holds_only_nmea(source, settings)
        else:
            from receiver.simulator.endless import endless_source

            assert at is not None
            source, firmware = endless_source(at, rate_hz, settings, start == "hot")
            only_nmea = False
        self._port = destinations.open_port(
            addresses.parse_address("pty" if port == "pty" else "tcp:0", is_input=False), None
        )
        tracks = playlist.Playlist(source, firmware, formats.choose_format("nmea", nmea), only_nmea, loops=True)
        self._player = player.Player(tracks, [], [self._port], player.Pace(speed))
        if now:
            self._player.restamp_to_the_present()

        self.path: str | None = getattr(self._port, "path", None)
        self.address: tuple[str, int] | None = (
            None if self.path else (addresses.LOOPBACK, getattr(self._port, "number", 0))
        )
        self.url: str = self.path or f"socket://{self._port.name.removeprefix('tcp:')}"
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()

    def _play(self) -> None:
        from protocol.errors import InputError
        from receiver.device.sources import blamed_on
        from receiver.diagnosis import why_no_fix

        try:
            with blamed_on(self._player.playlist.source):
                self._player.play()
                if not self._player.is_stopping:
                    raise InputError(why_no_fix(self._player.playlist.firmware))
        except Exception as error:
            self._failure = error
        finally:
            self._port.close()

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
