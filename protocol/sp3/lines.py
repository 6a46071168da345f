"""The fields of SP3's lines. Each function raises ValueError for a line that it cannot read."""

import math
from datetime import date

from protocol.records.navigation import Vector
from protocol.records.systems import BEIDOU
from protocol.time.scales import calendar_seconds

AHEAD_OF_GPS_S = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "TAI": 19, "BDT": -BEIDOU.behind_gps_s}
UTC_SYSTEMS = ("UTC", "GLO")
"""As in RINEX, GLO stands for GLONASS's UTC, without Moscow's three hours."""

# The specification counts columns from 1, and these slices from 0.
_STEP = slice(24, 38)
_TIME_SYSTEM = slice(9, 12)
_LIST = range(9, 60, 3)
SATELLITE = slice(1, 4)
_X, _Y, _Z, _CLOCK = slice(4, 18), slice(18, 32), slice(32, 46), slice(46, 60)
CLOCK_EVENT, CLOCK_PREDICTED, MANOEUVRE = slice(74, 75), slice(75, 76), slice(78, 79)

# Written as 999999.999999 microseconds, of which the nines after the point are optional.
_NO_CLOCK_S = 0.999999
_WORST_ACCURACY_EXPONENT = 20


def _number(field: str) -> float:
    if not math.isfinite(value := float(field)):
        raise ValueError(field)
    return value


def step_s(line: str) -> float:
    """The time between epochs, from the `##` line."""
    if (value_s := _number(line[_STEP])) <= 0:
        raise ValueError(line)
    return value_s


def time_system(line: str) -> str:
    """From the first `%c` line. Versions a and b have a placeholder there, and keep GPS time."""
    name = line[_TIME_SYSTEM].strip().upper()
    return "GPS" if name in ("", "CCC") else name


def satellite_name(field: str) -> str:
    """The name as RINEX 3 writes it. Version a knows only GPS, and leaves out the letter."""
    return f"{field[:1].strip() or 'G'}{int(field[1:]):02d}"


def listed_satellites(line: str) -> list[str]:
    """From a `+` line."""
    return [satellite_name(line[start : start + 3].ljust(3, "0")) for start in _LIST]


def listed_errors_m(line: str) -> list[float]:
    """From a `++` line, which has each orbit's standard deviation as 2^n mm. Zero stands for unknown."""
    exponents = [int(line[start : start + 3].strip() or 0) for start in _LIST]
    return [2 ** min(exponent, _WORST_ACCURACY_EXPONENT) / 1000 if exponent > 0 else 0.0 for exponent in exponents]


def epoch_s(line: str) -> float:
    """The calendar seconds of a `*` line, in the file's time system."""
    *whole, seconds = line[1:].split()
    year, month, day, hour, minute = map(int, whole)
    if not (1980 <= year < 2150 and 0 < month <= 12 and 0 < day <= 31):
        raise ValueError(line)
    if not (0 <= hour <= 24 and 0 <= minute < 60 and 0 <= float(seconds) < 61):
        raise ValueError(line)
    return calendar_seconds(date(year, month, day), hour * 3600 + minute * 60 + float(seconds))


def position_and_clock(line: str) -> tuple[Vector | None, float | None]:
    """Metres and seconds from a `P` line, or None for what it marks as missing."""
    # Numbers end at fixed columns, so one that stops short has lost digits, or has been moved.
    if len(line) != _Z.stop and (len(line) < _CLOCK.stop or line[_CLOCK.stop : _CLOCK.stop + 1].strip()):
        raise ValueError(line)
    # An exponent turns kilometres and microseconds into SI units without the rounding of a product.
    position_m = _number(line[_X] + "e3"), _number(line[_Y] + "e3"), _number(line[_Z] + "e3")
    clock_s = _number(line[_CLOCK] + "e-6") if line[_CLOCK] else _NO_CLOCK_S
    return position_m if all(position_m) else None, clock_s if abs(clock_s) < _NO_CLOCK_S else None
