"""The one channel of control, which serves the keyboard, a socket and the pytest fixture."""

import math
import re
from collections.abc import Callable
from inspect import signature
from typing import Any

from protocol.nmea.sentences import sentence as with_checksum
from protocol.records.fix import fixes_by_epoch
from protocol.records.fixes import NO_FIX, FixBlock
from receiver.device.makes.formats import fix_fields
from receiver.device.player import Player
from receiver.device.playlist import Run
from receiver.firmware.overrides import QUALITIES, with_quality, without_signal
from receiver.origins.origin import CommandError, Pilot

COMMANDS = ("move_to", "steer", "signal", "quality", "send", "pause", "resume", "seek", "status")
MAX_SPEED_M_S = 3000
_STEERING = {"course_deg": (-360, 360), "speed_m_s": (0, MAX_SPEED_M_S), "climb_m_s": (-1000, 1000)}
_SENTENCE = re.compile(r"([$!]?)([ -#%-)+-~]{1,500}?)(?:\*[0-9A-Fa-f]{2})?")


def _number(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise CommandError(f"{name} should be a number from {low:g} to {high:g}")
    return float(value)


class Control:
    """A method for each command. All are called on the player's thread, and raise CommandError for a wrong one."""

    def __init__(self, player: Player) -> None:
        self.player = player
        self.has_signal, self.quality_name = True, ""
        """The name is empty until one has been chosen."""
        self._place_s, self._has_fix = 0.0, False
        self._last_fix: tuple[FixBlock, int] | None = None
        self._last_fields: dict[str, Any] | None = None
        player.after_epoch.append(self._note)

    def do(self, command: Any) -> dict[str, Any]:
        """Carry out a command as JSON gives it, and return what its answer is to hold."""
        if not isinstance(command, dict) or (name := command.get("do")) not in COMMANDS:
            raise CommandError(f'a command is an object whose "do" is one of {", ".join(COMMANDS)}')
        method: Callable[..., dict[str, Any] | None] = getattr(self, name)
        arguments, keys = {key: value for key, value in command.items() if key != "do"}, signature(method).parameters
        if unknown := arguments.keys() - keys:
            raise CommandError(f"{name} has no key {min(unknown)[:40]!r}. It takes {', '.join(keys) or 'none'}")
        if missing := [key for key in keys if key not in arguments and keys[key].default is keys[key].empty]:
            raise CommandError(f"{name} needs {' and '.join(missing)}")
        self.player.take_control()
        return method(**arguments) or {}

    def move_to(self, latitude: float, longitude: float, height_m: float | None = None) -> None:
        """Stand at a place."""
        place_deg = _number("latitude", latitude, -90, 90), _number("longitude", longitude, -180, 180)
        self._pilot("move_to").move_to(
            *place_deg, None if height_m is None else _number("height_m", height_m, -1e9, 1e9)
        )

    def steer(
        self, course_deg: float | None = None, speed_m_s: float | None = None, climb_m_s: float | None = None
    ) -> None:
        """Change the motion, and keep what is not named."""
        given = zip(_STEERING, (course_deg, speed_m_s, climb_m_s), strict=True)
        values = {name: _number(name, value, *_STEERING[name]) for name, value in given if value is not None}
        if not values:
            raise CommandError(f"steer needs any of {', '.join(_STEERING)}")
        self._pilot("steer").steer(**values)

    def signal(self, on: bool) -> None:
        """Take the antenna off, or put it back."""
        if not isinstance(on, bool):
            raise CommandError("on should be true or false")
        self.has_signal = on
        self.player.overrule(self._overruled)

    def quality(self, fix: str) -> None:
        """Report the fixes as of another kind."""
        if not isinstance(fix, str) or fix not in QUALITIES:
            raise CommandError(f"fix should be one of {', '.join(QUALITIES)}")
        if self.player.make.dialect.format == "raw":
            raise CommandError("--format raw sends the bytes as they are, so it has no quality to set")
        self.quality_name = fix
        self.player.overrule(self._overruled)

    def send(self, sentence: str) -> None:
        """Put a sentence between two epochs."""
        if not (match := isinstance(sentence, str) and _SENTENCE.fullmatch(sentence)):
            raise CommandError(
                "sentence should be up to 500 printable ASCII characters, with no line break, $ or * inside"
            )
        if self.player.make.dialect.format not in ("nmea", "ubx", "raw"):
            raise CommandError(f"a sentence has no place in --format {self.player.make.dialect.format}")
        if not self.player.interject(with_checksum(match[2], match[1].encode() or b"$")):
            raise CommandError("the line is too far behind to take another sentence")

    def pause(self) -> None:
        """Fall silent, and stay where it is."""
        if self.player.origin.source.is_live:
            raise CommandError("a live input cannot be paused. Use signal")
        self.player.is_paused = True

    def resume(self) -> None:
        """Go on from there."""
        self.player.is_paused = False

    def seek(self, to_s: float) -> None:
        """Go to a time from the start of the recording or route."""
        to_s, origin, playlist = _number("to_s", to_s, 0, math.inf), self.player.origin, self.player.playlist
        if origin.pilot:
            origin.pilot.seek(to_s)
        elif origin.source.is_live:
            raise CommandError("there is no seeking in a live input")
        elif to_s <= playlist.reached_s and not origin.source.can_rewind:
            raise CommandError(f"{origin.source.name} cannot be read again, so there is no seeking back")
        else:
            playlist.seek_s = to_s
        self._place_s = to_s

    def status(self) -> dict[str, Any]:
        """The state, and the last fix."""
        if self._last_fix and self._last_fields is None:
            fix = fixes_by_epoch(self._last_fix[0])[self._last_fix[1]]
            self._last_fields = None if fix is None else fix_fields(fix)
        return {
            "fix": self._last_fields,
            "has_fix": self._has_fix,
            "at_s": round(self._place_s, 3),
            "paused": self.player.is_paused,
            "signal": self.has_signal,
            "quality": self.quality_name or None,
        }

    @property
    def place_s(self) -> float:
        """How far into the recording or route it is."""
        return self._place_s

    def _pilot(self, name: str) -> Pilot:
        if self.player.origin.pilot is None:
            raise CommandError(f"a recording cannot follow {name}. Use `sagnac serve`")
        return self.player.origin.pilot

    def _overruled(self, fixes: FixBlock) -> FixBlock:
        if not self.has_signal:
            return without_signal(fixes)
        return with_quality(fixes, self.quality_name) if self.quality_name else fixes

    def _note(self, run: Run, row: int) -> None:
        pilot, self._has_fix = self.player.origin.pilot, bool(run.fixes.mode[row] != NO_FIX)
        self._place_s = (
            pilot.place_s - (run.elapsed_s[-1] - run.elapsed_s[row]) if pilot else run.elapsed_s[row] + run.ahead_s
        )
        if self._has_fix:
            self._last_fix, self._last_fields = (run.fixes, row), None
