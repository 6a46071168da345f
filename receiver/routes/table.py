"""Reads a route from CSV, as spreadsheets save it. What could be read in two ways is refused, by name."""

import csv
import io
import re
from dataclasses import replace

from protocol.errors import InputError
from receiver.routes import fields, spelling
from receiver.routes.fields import EMPTY
from receiver.routes.waypoints import Waypoint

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
_AXES = {"x": "lon", "y": "lat", "z": "alt"}
_SPEED_UNITS = {
    name + unit.replace("/", ""): unit for name in ("speed", "sog", "velocity") for unit in spelling.M_S_BY_UNIT
}

Columns = list[tuple[str, str] | None]


def _columns(cells: list[str]) -> Columns:
    names = [re.sub("[^a-z]", "", cell.lower()) for cell in cells]
    columns = [_COLUMNS.get(name) for name in names]
    # Beside a latitude, X and Y are something else, such as a map's grid.
    if {"x", "y"} <= set(names) and not any(column and column[0] == "latitude" for column in columns):
        columns = [_COLUMNS.get(_AXES.get(name, name)) for name in names]
    if speed := next((name for name in names if name in _SPEED_UNITS), None):
        columns[names.index(speed)] = "speed", _SPEED_UNITS[speed]
    return columns


def _find_header(lines: list[str]) -> tuple[int, str, Columns] | None:
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for delimiter in ",;\t| ":
            cells = next(csv.reader([line[:4096].replace("\0", "")], delimiter=delimiter, skipinitialspace=True), [])
            columns = _columns(cells)
            roles = [column[0] for column in columns if column]
            if {"latitude", "longitude"} <= set(roles):
                if twice := next((role for role in roles if roles.count(role) > 1), None):
                    raise InputError(f"line {index + 1}: two columns could be the {twice}. Rename or remove one")
                return index, delimiter, columns
    return None


def has_header(text: str) -> bool:
    """Whether one of the first lines names the columns of a route."""
    return _find_header(fields.plain(text).split("\n")) is not None


def read(text: str) -> list[Waypoint]:
    """The points in a table."""
    lines = fields.plain(text).rstrip("\x1a").split("\n")
    if not (found := _find_header(lines)):
        raise InputError("it has no CSV header that names latitude and longitude")
    header, delimiter, columns = found
    units = dict(filter(None, columns))
    reader = csv.reader(io.StringIO("\n".join(lines[header + 1 :])), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            where = f"line {header + 1 + reader.line_num}"
            # A comment starts with a hash, but so does a spreadsheet's error, which must not vanish.
            is_blank_or_comment = not "".join(cells).strip() or re.match(r"#(?![A-Z/]+[0!?]*$)", cells[0])
            if is_blank_or_comment or _columns(cells)[: len(columns)] == columns:
                continue
            if "".join(cells[len(columns) :]).strip():
                raise InputError(
                    f"{where}: it has {len(cells)} fields and the header {len(columns)}. "
                    "If commas are decimal marks, separate with semicolons"
                )
            row = {column[0]: cell.strip() for column, cell in zip(columns, cells, strict=False) if column}
            rows.append((where, row))
    except csv.Error as error:
        raise InputError(f"line {header + 1 + reader.line_num}: {error}") from None

    mark = "," if any("," in row.get(role, "") for _, row in rows for role in ("latitude", "longitude")) else "."
    vertical = "height" if "height" in units else "altitude"
    points = []
    for where, row in rows:
        stated = {role: cell for role, cell in row.items() if cell.lower() not in EMPTY}
        try:
            height = fields.number(stated[vertical], mark, vertical) if vertical in stated else None
            latitude_deg = fields.angle_deg(row.get("latitude", ""), "latitude", "NS")
            longitude_deg = fields.angle_deg(row.get("longitude", ""), "longitude", "EW")
            time_s = fields.time_s(" ".join(stated[role] for role in ("date", "time") if role in stated))
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
        height_m = height and height * (_FOOT_M if units[vertical] in _FEET else 1)
        points.append(Waypoint(latitude_deg, longitude_deg, height_m, time_s, where))
    if "speed" in units:
        is_needed = all(point.time_s is None for point in points)
        points = [
            _with_speed(point, row.get("speed", ""), units["speed"], is_needed)
            for point, (_, row) in zip(points, rows, strict=True)
        ]
    return points if vertical == "height" else fields.above_sea_level(points)


def _with_speed(point: Waypoint, cell: str, unit: str, is_needed: bool) -> Waypoint:
    try:
        return replace(point, speed_m_s=spelling.speed_m_s(cell if cell[-1:].isalpha() else cell + unit))
    except ValueError as error:
        if is_needed and cell.lower() not in EMPTY:
            raise InputError(f"{point.where}: the speed {error}") from None
        return point
