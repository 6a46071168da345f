"""Reads a route from CSV, as spreadsheets save it. What could be read in two ways is refused, by name."""

import csv
import io
import re
import unicodedata
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from protocol.errors import InputError
from protocol.time.scales import GPS_EPOCH, gps_from_utc
from receiver.models.geoid import geoid_height_m
from receiver.simulator.motion import Waypoint

# Height is above the ellipsoid, altitude above sea level.
_HEADERS = {
    "latitude": ("lat", "latitude"),
    "longitude": ("lon", "lng", "long", "longitude"),
    "height": ("height", "ellipsoidalheight", "hae"),
    "altitude": ("alt", "altitude", "ele", "elev", "elevation"),
    "time": ("time", "timestamp", "datetime", "utc", "t", "seconds", "elapsed"),
    "date": ("date",),
}
_UNITS = ("", "deg", "degrees", "m", "meters", "metres", "s", "utc")
_FEET = ("ft", "feet")
_COLUMNS = {name + unit: (role, unit) for role, names in _HEADERS.items() for name in names for unit in _UNITS + _FEET}
_FOOT_M = 0.3048
_HEADER_WITHIN_LINES = 50
_EMPTY = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")
_UNIX_TIMES_S = 3e8, 6e9


def gps_seconds(moment: datetime) -> float:
    """GPS time. A moment without a zone is UTC."""
    return gps_from_utc((moment.replace(tzinfo=moment.tzinfo or UTC) - GPS_EPOCH).total_seconds())


def above_sea_level(points: list[Waypoint]) -> list[Waypoint]:
    """The same points, whose heights were given above the geoid, with heights above the ellipsoid."""
    geoid_m = geoid_height_m(
        *np.array([(point.latitude_deg, point.longitude_deg) for point in points]).reshape(-1, 2).T
    )
    return [
        point if point.height_m is None else replace(point, height_m=point.height_m + lift_m)
        for point, lift_m in zip(points, geoid_m.tolist(), strict=True)
    ]


def _columns(cells: list[str]) -> list[tuple[str, str] | None]:
    return [_COLUMNS.get(re.sub("[^a-z]", "", cell.lower())) for cell in cells]


def _find_header(lines: list[str]) -> tuple[int, str, list[tuple[str, str] | None]]:
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for delimiter in ",;\t| ":
            cells = next(csv.reader([line[:4096].replace("\0", "")], delimiter=delimiter, skipinitialspace=True), [])
            columns = _columns(cells)
            roles = [column[0] for column in columns if column]
            if {"latitude", "longitude"} <= set(roles):
                if twice := next((role for role in roles if roles.count(role) > 1), None):
                    raise InputError(f"line {index + 1}: two columns could be the {twice}. Rename or remove one")
                return index, delimiter, columns
    raise InputError(
        "it is not GPX or NMEA, and has no CSV header that names latitude and longitude. "
        "Add one, such as lat,lon,alt,time"
    )


def read(text: str) -> list[Waypoint]:
    """The points in a table."""
    lines = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").rstrip("\x1a").split("\n")
    header, delimiter, columns = _find_header(lines)
    units = dict(filter(None, columns))
    reader = csv.reader(io.StringIO("\n".join(lines[header + 1 :])), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            where = f"line {header + 1 + reader.line_num}"
            # A comment starts with a hash, but so does a spreadsheet's error, which must not vanish.
            if (
                not "".join(cells).strip()
                or re.match(r"#(?![A-Z/]+[0!?]*$)", cells[0])
                or _columns(cells)[: len(columns)] == columns
            ):
                continue
            if "".join(cells[len(columns) :]).strip():
                raise InputError(
                    f"{where}: it has {len(cells)} fields and the header {len(columns)}. "
                    "If commas are decimal marks, separate with semicolons"
                )
            rows.append(
                (where, {column[0]: cell.strip() for column, cell in zip(columns, cells, strict=False) if column})
            )
    except csv.Error as error:
        raise InputError(f"line {header + 1 + reader.line_num}: {error}") from None

    mark = "," if any("," in row.get(role, "") for _, row in rows for role in ("latitude", "longitude")) else "."
    vertical = "height" if "height" in units else "altitude"
    points = []
    for where, row in rows:
        try:
            height = _number(row[vertical], mark, vertical) if row.get(vertical, "").lower() not in _EMPTY else None
            place = (
                _angle(row.get("latitude", ""), "latitude", "NS"),
                _angle(row.get("longitude", ""), "longitude", "EW"),
            )
            time_s = _time_s(
                " ".join(row[role] for role in ("date", "time") if row.get(role, "").lower() not in _EMPTY)
            )
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
        points.append(Waypoint(*place, height and height * (_FOOT_M if units[vertical] in _FEET else 1), time_s, where))
    return points if vertical == "height" else above_sea_level(points)


def _number(text: str, mark: str, name: str) -> float:
    """A number whose decimal mark is `mark`, or plainly the other."""
    plain, other = re.sub(r"[ ']|m$", "", text), "." if mark == "," else ","
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+", plain):
        raise ValueError(
            f"the {name} {text!r} is ambiguous, as the coordinates use {mark!r} for decimals. "
            f"Write it without {other!r} for thousands"
        )
    if "," in plain and "." in plain:
        plain = plain.replace(min(",.", key=plain.rfind), "")
    if not re.fullmatch(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?", plain):
        raise ValueError(f"the {name} {text[:40]!r} is not a number" if text else f"the {name} is missing")
    return float(plain.replace(",", "."))


def _angle(text: str, name: str, hemispheres: str) -> float:
    before, plain, after = re.split(
        rf"(?is)^([{hemispheres}]?)\s*(.*?)[\s\N{{DEGREE SIGN}}]*([{hemispheres}]?)$", text
    )[1:4]
    side = (before + after).upper()
    if len(side) > 1 or not re.search(r"\d", plain):
        plain, side = text, ""
    if side and plain.startswith("-"):
        raise ValueError(f"the {name} {text!r} has both a sign and a hemisphere")
    return _number(plain, "," if "," in plain else ".", name) * (-1 if side == hemispheres[1] else 1)


def _time_s(text: str) -> float | None:
    if not text:
        return None
    if re.fullmatch(r"[+-]?\d+(?:[.,]\d*)?", text):
        seconds = float(text.replace(",", "."))
        for unix_s in (seconds, seconds / 1000):
            if _UNIX_TIMES_S[0] < unix_s < _UNIX_TIMES_S[1]:
                return gps_seconds(datetime.fromtimestamp(unix_s, UTC))
        return seconds
    if clock := re.fullmatch(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d*)?)", text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    iso = re.sub(r"^(\d{4})/(\d\d)/(\d\d)", r"\1-\2-\3", text.removesuffix("UTC").strip())
    iso = re.sub(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", iso)
    iso, leaps = re.subn(r"(?<=23:59):60", ":59", iso)
    try:
        return gps_seconds(datetime.fromisoformat(iso)) + leaps
    except ValueError:
        doubt = "is ambiguous between day and month" if re.match(r"\d\d?[/-]\d\d?[/-]", text) else "is unreadable"
        raise ValueError(f"the time {text[:40]!r} {doubt}. Write it as 2026-01-31T12:00:00Z, or as seconds") from None
