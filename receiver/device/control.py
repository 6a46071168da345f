"""The one channel of control, which serves the keyboard, a socket and the pytest fixture."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from inspect import signature
from typing import Any

from protocol.nmea.sentences import sentence as with_checksum
from protocol.records.fix import fixes_by_epoch
from protocol.records.fixes import NO_FIX
from receiver.device.device import Device
from receiver.device.makes.formats import fix_fields
from receiver.firmware.overrides import QUALITIES, HeldFix
from receiver.origins.origin import CommandError
from receiver.pipeline import SWITCHES
from receiver.simulator import limits

COMMANDS = (
    "move_to",
    "steer",
    "follow",
    "signal",
    "quality",
    "freeze",
    "without",
    "send",
    "pause",
    "resume",
    "seek",
    "corrections",
    "hang_up",
    "satellites",
    "jam",
    "spoof",
    "status",
)
MAX_SPEED_M_S = 3000
MOST_POINTS = 5000
_LEAST_SPEED_M_S = 0.01
_FORMATS_WITHOUT_FIXES = ("raw", "rtcm3")
_STEERING = {"course_deg": (-360, 360), "speed_m_s": (0, MAX_SPEED_M_S), "climb_m_s": (-1000, 1000)}
_SENTENCE = re.compile(r"([$!]?)([ -#%-)+-~]{1,500}?)(?:\*[0-9A-Fa-f]{2})?")


def _number(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise CommandError(f"{name} should be a number from {low:g} to {high:g}")
    return float(value)


def _switch(on: Any) -> bool:
    if not isinstance(on, bool):
        raise CommandError("on should be true or false")
    return on


def _point(number: int, point: Any) -> tuple[float, float]:
    if not isinstance(point, list | tuple) or len(point) != 2:
        raise CommandError(f"point {number} should be a latitude and a longitude, as in [47.37, 8.54]")
    return (
        _number(f"the latitude of point {number}", point[0], -90, 90),
        _number(f"the longitude of point {number}", point[1], -180, 180),
    )


class Control:
    """The commands, a method each. All are called on the loop's thread, and raise CommandError for a wrong one."""

    def __init__(self, device: Device) -> None:
        self._device, self._origin, self._clock = device, device.origin, device.clock
        self._format = device.make.dialect.format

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
        self._device.take_control()
        return method(**arguments) or {}

    def move_to(self, latitude: float, longitude: float, height_m: float | None = None) -> None:
        """Stand at a place."""
        place_deg = _number("latitude", latitude, -90, 90), _number("longitude", longitude, -180, 180)
        self._origin.move_to(*place_deg, None if height_m is None else _number("height_m", height_m, -1e9, 1e9))

    def steer(
        self, course_deg: float | None = None, speed_m_s: float | None = None, climb_m_s: float | None = None
    ) -> None:
        """Change the motion, and keep what is not named."""
        given = zip(_STEERING, (course_deg, speed_m_s, climb_m_s), strict=True)
        values = {name: _number(name, value, *_STEERING[name]) for name, value in given if value is not None}
        if not values:
            raise CommandError(f"steer needs any of {', '.join(_STEERING)}")
        self._origin.steer(**values)

    def follow(self, points: list[list[float]], speed_m_s: float) -> None:
        """Drive along some points, from where it is."""
        if not isinstance(points, list | tuple) or not 1 <= len(points) <= MOST_POINTS:
            raise CommandError(f"points should be a list of 1 to {MOST_POINTS} pairs of latitude and longitude")
        way = tuple(_point(number, point) for number, point in enumerate(points, 1))
        self._origin.follow(way, _number("speed_m_s", speed_m_s, _LEAST_SPEED_M_S, MAX_SPEED_M_S))

    def signal(self, on: bool) -> None:
        """Take the antenna off, or put it back."""
        self._device.overrule(replace(self._device.overrides, has_signal=_switch(on)))

    def quality(self, fix: str | None) -> None:
        """Report the fixes as of another kind, or with None as what they are."""
        if fix is not None and (not isinstance(fix, str) or fix not in QUALITIES):
            raise CommandError(f"fix should be one of {', '.join(QUALITIES)}")
        if self._format == "raw":
            raise CommandError("--format raw sends the bytes as they are, so it has no quality to set")
        self._device.overrule(replace(self._device.overrides, quality=fix or ""))

    def freeze(self, on: bool) -> None:
        """Repeat the last fix as valid, or report the true ones again."""
        overrides, last_fix, frozen = self._device.overrides, self._device.last_fix, None
        if _switch(on):
            if self._format in _FORMATS_WITHOUT_FIXES:
                raise CommandError(f"--format {self._format} has no fixes of its own to freeze. Choose another format")
            if last_fix is None:
                raise CommandError("there has been no fix to repeat. Wait for the first")
            frozen = overrides.frozen or HeldFix(last_fix.fixes, last_fix.row)
        else:
            self._origin.thaw()
        self._device.overrule(replace(overrides, frozen=frozen))

    def without(self, names: list[str]) -> None:
        """Switch these corrections off, and all others on."""
        if not isinstance(names, list | tuple) or not all(name in SWITCHES for name in names):
            raise CommandError(f"names should be a list of any of {', '.join(SWITCHES)}")
        if self._format in _FORMATS_WITHOUT_FIXES:
            raise CommandError(f"--format {self._format} has no fixes of its own to change. Choose another format")
        if self._origin.is_recorded:
            raise CommandError("recorded fixes have no corrections to switch. Play a log of raw measurements")
        self._origin.firmware.switch_off(frozenset(names))

    def send(self, sentence: str) -> None:
        """Put a sentence between two epochs."""
        if not (match := isinstance(sentence, str) and _SENTENCE.fullmatch(sentence)):
            raise CommandError(
                "sentence should be up to 500 printable ASCII characters, with no line break, $ or * inside"
            )
        if self._format not in ("nmea", "ubx", "raw"):
            raise CommandError(f"a sentence has no place in --format {self._format}")
        if not self._device.interject(with_checksum(match[2], match[1].encode() or b"$")):
            raise CommandError("the line is too far behind to take another sentence")

    def pause(self) -> None:
        """Fall silent, and stay where it is."""
        if self._origin.is_live:
            raise CommandError("a live input cannot be paused. Use signal")
        self._clock.pause()

    def resume(self) -> None:
        """Go on from there."""
        self._clock.resume()

    def seek(self, to_s: float) -> None:
        """Go to a time from the start of the recording or route."""
        to_s = _number("to_s", to_s, 0, math.inf)
        self._origin.check_seek(to_s, is_back=to_s <= self._clock.reached_s)
        self._clock.seek(to_s)

    def corrections(self, on: bool) -> None:
        """Have the base fall silent with its links left open, or speak again."""
        if not self._device.has_base:
            raise CommandError("there is no base to switch. Pass --caster or --base")
        self._device.switch_corrections(_switch(on))

    def hang_up(self) -> None:
        """Have the caster drop its clients."""
        if not self._device.casting:
            raise CommandError("there is no caster to hang up. Pass --caster")
        self._device.casting.caster.hang_up()

    def satellites(self, most: int | None) -> None:
        """Track only the highest so many, or all again."""
        if most is not None and (type(most) is not int or not 0 <= most <= limits.MAX_SATELLITES):
            raise CommandError(f"most should be a whole number from 0 to {limits.MAX_SATELLITES}, or null for all")
        self._origin.drill("satellites", {} if most is None else {"most": most})

    def jam(self, loss_db: float) -> None:
        """Weaken the signals; by 0, no longer."""
        loss_db = _number("loss_db", loss_db, 0, limits.MAX_JAM_LOSS_DB)
        self._origin.drill("jam", {"loss_db": loss_db} if loss_db else {})

    def spoof(
        self,
        latitude: float | None = None,
        longitude: float | None = None,
        drift_m_s: float | None = None,
        course_deg: float | None = None,
        time_shift_s: float | None = None,
    ) -> None:
        """Send the signals of another place or time; with no key, the true ones again."""
        given = zip(limits.SPOOF, (latitude, longitude, drift_m_s, course_deg, time_shift_s), strict=True)
        values = {name: _number(name, value, *limits.SPOOF[name]) for name, value in given if value is not None}
        self._origin.drill("spoof", values)

    def status(self) -> dict[str, Any]:
        """The state, and the last fix."""
        last, last_fix, overrides = self._device.last, self._device.last_fix, self._device.overrides
        fix = last_fix and fixes_by_epoch(last_fix.fixes)[last_fix.row]
        caster = self._device.casting and self._device.casting.caster
        return {
            "fix": fix_fields(fix) if fix else None,
            "has_fix": bool(last and last.fixes.mode[last.row] != NO_FIX),
            "at_s": round(self._clock.place_s, 3),
            "paused": self._clock.is_paused,
            "signal": overrides.has_signal,
            "quality": overrides.quality or None,
            **self._device.drills,
            "without": [name for name in SWITCHES if name in self._origin.firmware.settings.without],
            "corrections": self._device.are_corrections_on if self._device.has_base else None,
            "caster": caster and {"url": caster.url, "clients": [record._asdict() for record in caster.snapshot()]},
        }
