"""Reads Garmin's Training Center XML."""

from receiver.routes.fields import above_sea_level, waypoint
from receiver.routes.markup import Element
from receiver.routes.tracks import Track
from receiver.routes.waypoints import Waypoint


def read(root: Element) -> list[Track]:
    """A track for each activity or course, with its laps joined."""
    return [Track(line.value("name") or line.value("id"), _points(line)) for line in root.find("activity", "course")]


def _points(line: Element) -> list[Waypoint]:
    # A watch without a fix goes on logging the pulse, in points that have no position.
    return above_sea_level([_point(point) for point in line.find("trackpoint") if point.named("position")])


def _point(point: Element) -> Waypoint:
    latitude, longitude = (point.value("position", name) for name in ("latitudedegrees", "longitudedegrees"))
    return waypoint(point.where, latitude, longitude, point.value("altitudemeters"), point.value("time"))
