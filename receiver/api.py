"""The library's public calls: thin shells that read files and today's date for the firmware."""

import datetime
import logging
import os
from collections.abc import Iterable, Iterator
from typing import Literal

from protocol.errors import InputError
from protocol.records.fix import Fix, fixes_by_epoch
from protocol.records.systems import USABLE_LETTERS
from receiver.firmware.core import Firmware, Foreknowledge, Settings
from receiver.firmware.diagnosis import why_no_fix
from receiver.inputs.boot import FilePath, boot, read_navigation
from receiver.inputs.sources import FileSource, blamed_on
from receiver.pipeline import Solution

__all__ = ["Fix", "Receiver", "replay"]

_PIECE_BYTES = 1 << 20
_log = logging.getLogger("sagnac")


def _settings(systems: str, without: str | Iterable[str], date: datetime.date | None, dead_reckoning: bool) -> Settings:
    return Settings(
        datetime.date.today(),
        date,
        systems.upper(),
        frozenset([without] if isinstance(without, str) else without),
        dead_reckoning,
    )


def _fixes(solutions: Iterable[Solution]) -> Iterator[Fix]:
    return (fix for solution in solutions for fix in fixes_by_epoch(solution.fixes) if fix is not None)


class Receiver:
    """A receiver that is fed bytes. It starts cold.

    `nav` names files of navigation data, `systems` holds letters from GRECJ, `without` names the corrections to leave
    out, and `date` settles the era of a stream that gives only ten-bit weeks. With `dead_reckoning`, short gaps get
    fixes of `mode` 1.
    """

    def __init__(
        self,
        *,
        nav: FilePath | Iterable[FilePath] = (),
        systems: str = USABLE_LETTERS,
        without: str | Iterable[str] = (),
        date: datetime.date | None = None,
        dead_reckoning: bool = False,
    ) -> None:
        settings, self._has_ended = _settings(systems, without, date, dead_reckoning), False
        self._firmware = Firmware(settings, Foreknowledge(read_navigation(nav, settings, _log.warning)))

    def feed(self, data: bytes) -> list[Fix]:
        """The fixes that these bytes complete. How the stream is cut into pieces makes no difference."""
        firmware, fixes = self._firmware, list[Fix]()
        for start in range(0, len(data), _PIECE_BYTES):
            fixes += _fixes(firmware.solve(firmware.decoder.feed(bytes(data[start : start + _PIECE_BYTES]))))
        return fixes

    def finish(self) -> list[Fix]:
        """The last fix of a stream that has ended, where only a further epoch would have shown it to be whole."""
        self._has_ended = True
        return list(_fixes(self._firmware.solve(self._firmware.decoder.finish())))

    @property
    def warnings(self) -> list[str]:
        """What has been wrong with the input so far; after `finish`, also why it gave no fix."""
        firmware = self._firmware
        return firmware.warnings + (
            [f"No fix: {why_no_fix(firmware)}."] if self._has_ended and not firmware.account.fixes else []
        )


def replay(
    capture: FilePath,
    *,
    nav: FilePath | Iterable[FilePath] = (),
    start: Literal["cold", "hot"] = "cold",
    systems: str = USABLE_LETTERS,
    without: str | Iterable[str] = (),
    date: datetime.date | None = None,
    dead_reckoning: bool = False,
) -> Iterator[Fix]:
    """The fixes of a capture, which may be compressed. Warnings go to the logger `sagnac`.

    A hot start first reads each satellite's first ephemeris from the capture. The other arguments are `Receiver`'s.
    Raises InputError if the capture cannot be read, or ends without a fix.
    """
    if start not in ("cold", "hot"):
        raise ValueError(f"start must be 'cold' or 'hot', not {start!r}")
    source = FileSource(os.fspath(capture))
    firmware = boot(source, _settings(systems, without, date, dead_reckoning), nav, start == "hot", _log.warning)

    def fixes() -> Iterator[Fix]:
        with blamed_on(source):
            yield from _fixes(firmware.run(source.pieces()))
            for warning in source.warnings + firmware.warnings:
                _log.warning("%s: %s", source.name, warning)
            if not firmware.account.fixes:
                raise InputError(why_no_fix(firmware))

    return fixes()
