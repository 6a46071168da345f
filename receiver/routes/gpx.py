"""Reads GPX 1.0 and 1.1."""

from receiver.routes.fields import above_sea_level, waypoint
from receiver.routes.markup import Element
from receiver.routes.tracks import Track
from receiver.routes.waypoints import Waypoint


def read(root: Element) -> list[Track]:
    """Its tracks, else its routes, else its waypoints as one track."""
    for line_tag, point_tag in (("trk", "trkpt"), ("rte", "rtept")):
        tracks = [Track(line.value("name"), _points(line, point_tag)) for line in root.named(line_tag)]
        if any(track.points for track in tracks):
            return tracks
    return [Track("", _points(root, "wpt"))]


def _points(line: Element, tag: str) -> list[Waypoint]:
    return above_sea_level([_point(point) for point in line.find(tag)])


def _point(point: Element) -> Waypoint:
    latitude, longitude = (point.attributes.get(name, "") for name in ("lat", "lon"))
    return waypoint(point.where, latitude, longitude, point.value("ele"), point.value("time"))
