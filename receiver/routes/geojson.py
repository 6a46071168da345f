"""Reads GeoJSON (RFC 7946), with times as togeojson and Mapbox's coordinate properties write them."""

import json
import re
from collections.abc import Iterator
from typing import Any

from protocol.errors import InputError
from receiver.routes.fields import above_sea_level, plain, waypoint
from receiver.routes.files import check_count, check_matches
from receiver.routes.tracks import Track
from receiver.routes.waypoints import Waypoint

Object = dict[str, Any]

# In order of preference; each kind with how many lists deep its positions lie.
_LINES, _POINTS = {"linestring": 1, "multilinestring": 2}, {"point": 0, "multipoint": 1}
_OUTLINES = {"polygon": 2, "multipolygon": 3}
_MOST_VALUES = 10_000_000
_TIME_KEYS = ("coordtimes", "times", "time", "timestamp")


def read(text: str) -> list[Track]:
    """A track for each line; else one through the points; else one round each polygon."""
    check_matches(r'\[\s*+"?[-+\d]', text)
    if text.count(",") + text.count("[") > _MOST_VALUES:
        raise InputError(f"it is JSON with more than {_MOST_VALUES} values. Pass a part of it")
    # In East Asian code pages, the second byte of a character can be a backslash's.
    text = re.sub(r'(?<=[\x81-\xfc])\\(?![\\"/bfnrtu])', "?", text)
    try:
        document = json.loads(
            text, parse_int=str, parse_float=str, object_hook=lambda one: {key.lower(): one[key] for key in one}
        )
        geometries = list(_geometries(document, {}))
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":
            raise InputError("it is JSON Lines, not GeoJSON. Convert it to GeoJSON or CSV") from None
        raise InputError(f"it is not valid JSON: {error}") from None
    except RecursionError:
        raise InputError("it is JSON that is nested too deeply") from None
    if not geometries:
        raise InputError("it is JSON, but holds no GeoJSON geometry. A route is a LineString")
    for depths in (_LINES, _POINTS, _OUTLINES):
        tracks = [
            _track(number, geometry, properties, depths[_kind(geometry)])
            for number, (geometry, properties) in enumerate(geometries, 1)
            if _kind(geometry) in depths
        ]
        if tracks:
            return [Track("", [point for one in tracks for point in one.points])] if depths is _POINTS else tracks
    return []


def _kind(node: Object) -> str:
    return plain(str(node.get("type"))).strip().lower()


def _object(value: Any) -> Object:
    return value if isinstance(value, dict) else {}


def _geometries(node: Any, properties: Object) -> Iterator[tuple[Object, Object]]:
    if isinstance(node, list):
        for each in node:
            yield from _geometries(each, properties)
    elif isinstance(node, dict):
        if _kind(node) in _LINES | _POINTS | _OUTLINES:
            yield node, properties
        for key in ("features", "geometry", "geometries"):
            yield from _geometries(node.get(key), _object(node.get("properties")) or properties)


def _flat(value: Any, depth: int) -> list[Any]:
    if depth and isinstance(value, list):
        return [item for each in value for item in _flat(each, depth - 1)]
    return [value]


def _track(number: int, geometry: Object, properties: Object, depth: int) -> Track:
    positions = _flat(geometry.get("coordinates"), depth)
    check_count(len(positions))
    stated = properties | _object(properties.get("coordinateproperties"))
    # A single time on a line says when it was made, not when it reaches each point.
    found = (stated[key] for key in _TIME_KEYS if stated.get(key) and isinstance(stated[key], list) == bool(depth))
    times = _flat(next(found, [None] * len(positions) if depth else None), depth)
    if len(times) != len(positions):
        raise InputError(f"feature {number}: it has {len(times)} times for {len(positions)} points")
    points = [
        _point(f"feature {number}, point {index}", position, time)
        for index, (position, time) in enumerate(zip(positions, times, strict=True), 1)
    ]
    # The RFC says above the ellipsoid, but converters and route planners write altitudes above sea level.
    return Track(str(properties.get("name") or properties.get("title") or ""), above_sea_level(points))


def _point(where: str, position: Any, time: Any) -> Waypoint:
    if not isinstance(position, list) or len(position) < 2:
        raise InputError(f"{where}: it should be [longitude, latitude], and perhaps an altitude")
    longitude, latitude, *rest = map(str, position)
    return waypoint(where, latitude, longitude, "".join(rest[:1]), str(time or ""))
