"""Reads the FAI's IGC flight logs."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from protocol.errors import InputError
from protocol.time.scales import DAY_S
from receiver.routes.fields import above_sea_level, gps_seconds
from receiver.routes.files import check_count
from receiver.routes.waypoints import Waypoint

_DATE = re.compile(r"(?m)^ *H[FOP]DTE(?:DATE)?:? *(\d{6})")
_FIX = re.compile(
    r"B(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)(?P<latitude>\d{7}[NS])(?P<longitude>\d{8}[EW])"
    r"(?P<validity>[AV])(?P<pressure_m>[-\d]\d{4})(?P<gnss_m>[-\d]\d{4})"
)


def read(text: str) -> list[Waypoint]:
    """The B records. Heights are the GNSS's, or the barometer's in a log that has no other."""
    text = text.upper()
    check_count(text.count("\nB"))
    fixes, midnight = _fixes(text), _midnight(text)
    column = next((name for name in ("gnss_m", "pressure_m") if any(int(fix[name]) for _, fix in fixes)), None)
    # V marks a fix in two dimensions, or none. Some converters mark every fix so.
    fixes = [(where, fix) for where, fix in fixes if fix["validity"] == "A"] or fixes
    points, since_s = [], 0
    for where, fix in fixes:
        of_day_s = 3600 * int(fix["hour"]) + 60 * int(fix["minute"]) + int(fix["second"])
        since_s = of_day_s + DAY_S * max(round((since_s - of_day_s) / DAY_S), 0)
        point = Waypoint(_degrees(fix["latitude"]), _degrees(fix["longitude"]), where=where)
        time_s = gps_seconds(midnight + timedelta(seconds=since_s)) if midnight else since_s
        points.append(replace(point, height_m=float(fix[column]) if column else None, time_s=time_s))
    is_above_ellipsoid = column == "gnss_m" and not re.search(r"(?m)^ *H[FOP]ALG.{0,40}(?:GEO|MSL)", text)
    return points if is_above_ellipsoid else above_sea_level(points)


def _fixes(text: str) -> list[tuple[str, re.Match[str]]]:
    lines, fixes = text.split("\n"), []
    for number, line in enumerate(lines, 1):
        if fix := _FIX.match(line.strip()):
            fixes.append((f"line {number}", fix))
        # A logger that loses power leaves half a last line.
        elif re.match(r"B\d", line) and number < len(lines):
            raise InputError(f"line {number}: {line[:40]!r} is not an IGC fix")
    return fixes


def _midnight(text: str) -> datetime | None:
    date = _DATE.search(text)
    if not date or not int(date[1]):
        return None
    try:
        return datetime.strptime(date[1], "%d%m%y").replace(tzinfo=UTC)
    except ValueError:
        raise InputError(f"its IGC date {date[1]} is not DDMMYY") from None


def _degrees(field: str) -> float:
    """From degrees, five digits of thousandths of a minute, and a hemisphere."""
    return (int(field[:-6]) + int(field[-6:-1]) / 60_000) * (-1 if field[-1] in "SW" else 1)
