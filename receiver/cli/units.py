"""Durations and rates, with the units that people type after them."""

import re

_SECONDS_BY_UNIT = {
    **dict.fromkeys(("ms", "msec"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86_400),
}
_PART = r"(\d+(?:\.\d*)?|\.\d+) *([a-z]+) *"


def duration_s(text: str) -> float:
    """Seconds, from 600, 10m, 1h30m or 1:30:00. Raises ValueError, also for 1:30, which could be hours or minutes."""
    text = text.strip().lower()
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d*)?)", text):
        return float(clock[1]) * 3600 + float(clock[2]) * 60 + float(clock[3])
    parts = re.findall(_PART, text)
    if re.fullmatch(f"(?:{_PART})+", text) and all(unit in _SECONDS_BY_UNIT for _, unit in parts):
        return sum(float(number) * _SECONDS_BY_UNIT[unit] for number, unit in parts)
    return float(text)


def rate_hz(text: str) -> float:
    """Hertz, from 10 or 10Hz. Raises ValueError."""
    return float(text.strip().lower().removesuffix("hz"))
