"""Reads a route from GPX, CSV or NMEA, told by content."""

import math
import re
from pathlib import Path
from typing import Any

from protocol.errors import InputError
from protocol.nmea import recorded
from protocol.stream.framing import NMEA, Framer
from protocol.stream.text import decode_text
from protocol.time.scales import gps_from_utc
from receiver.addresses import explain
from receiver.inputs.unpacking import unpack
from receiver.simulator import route_table
from receiver.simulator.motion import Waypoint
from receiver.simulator.route_table import above_sea_level, gps_seconds

MAX_TEXT_BYTES = 128 << 20


def read_text(path: Path) -> str:
    """A text file, in whatever encoding and with whatever line ends it was saved."""

    def refuse(warning: str) -> None:
        raise InputError(warning.rstrip(".").replace("The ", "the ", 1))

    data = bytearray()
    try:
        with path.open("rb") as file:
            for piece in unpack(iter(lambda: file.read(1 << 20), b""), refuse):
                data += piece
                if len(data) > MAX_TEXT_BYTES:
                    raise InputError(f"it is larger than {MAX_TEXT_BYTES >> 20} MB")
    except (OSError, ValueError) as error:
        raise InputError(explain(error)) from None
    text = re.sub(r"\r+\n?", "\n", decode_text(bytes(data)))
    if not text.strip():
        raise InputError("it is empty")
    return text


def read_route(path: Path) -> list[Waypoint]:
    """The points of a route. Times that have a date are GPS time; others count from an arbitrary start."""
    text = read_text(path)
    if text.lstrip().startswith("<"):
        points = _gpx(text)
    elif re.search(r"\$[A-Z]{2}(?:GGA|RMC),", text):
        points = _nmea(text)
    else:
        points = route_table.read(text)
    if not points:
        raise InputError("it holds no points")
    return points


def _gpx(text: str) -> list[Waypoint]:
    if re.search(r"<!(?:DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise InputError("it declares a DOCTYPE or entities, which GPX never needs. Remove the declaration")
    if "<gpx" not in text:
        raise InputError("it is XML, but not GPX. Convert it first; gpsbabel reads KML and TCX")
    import gpxpy
    import gpxpy.gpx

    try:
        # The text is decoded already, so a declared encoding would only mislead.
        document = gpxpy.parse(re.sub(r"<\?xml[^>]*\?>", "", text, count=1))
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise InputError(f"it is not valid GPX: {' '.join(str(error).split())[:200]}") from None
    kinds: dict[str, list[Any]] = {
        "trkpt": [point for track in document.tracks for segment in track.segments for point in segment.points],
        "rtept": [point for route in document.routes for point in route.points],
        "wpt": document.waypoints,
    }
    tag, points = next(((tag, points) for tag, points in kinds.items() if points), ("wpt", []))
    lines, line, end = [], 1, 0
    for match in re.finditer(rf"(?s)<!--.*?(?:-->|\Z)|<{tag}\s", text):
        line, end = line + text.count("\n", end, match.start()), match.start()
        lines += [line] * (match[0][1] != "!")
    if not any(point.time for point in points) and (
        bad := re.search(rf"<{tag}\s[^>]*>\s*(?:<ele>[^<]*</ele>\s*)?<time>\s*([^<\s][^<]*)", text)
    ):
        raise InputError(
            f"line {text.count(chr(10), 0, bad.start(1)) + 1}: the time {bad[1][:40]!r} is not in ISO 8601"
        )
    return above_sea_level(
        [
            Waypoint(
                point.latitude,
                point.longitude,
                point.elevation,
                point.time and gps_seconds(point.time),
                f"line {lines[index]}" if len(lines) == len(points) else f"point {index + 1}",
            )
            for index, point in enumerate(points)
        ]
    )


def _nmea(text: str) -> list[Waypoint]:
    framer, grouper = Framer(), recorded.EpochGrouper()
    data = text.encode("latin-1", "replace")
    found = [frame for start in range(0, len(data), 1 << 20) for frame in framer.feed(data[start : start + (1 << 20)])]
    frames = [(offset, frame) for kind, offset, frame in found + framer.finish() if kind == NMEA]
    epochs = grouper.feed([frame for _, frame in frames]) + grouper.finish()
    midnight_s = next((epoch.first_midnight_s for epoch in epochs if epoch.first_midnight_s is not None), None)
    points, taken, line, end = [], 0, 1, 0
    for epoch in epochs:
        offset, taken = frames[taken][0], taken + len(epoch.sentences)
        line, end = line + data.count(b"\n", end, offset), offset
        places = [
            place for sentence in epoch.sentences if (place := recorded.position(recorded.split_fields(sentence)))
        ]
        if places and epoch.time_s is not None:
            latitude_deg, longitude_deg, height_m = min(places, key=lambda place: math.isnan(place[2]))
            time_s = (
                epoch.time_s
                if midnight_s is None
                else gps_from_utc((epoch.first_midnight_s or midnight_s) + epoch.time_s)
            )
            points.append(
                Waypoint(
                    latitude_deg, longitude_deg, None if math.isnan(height_m) else height_m, time_s, f"line {line}"
                )
            )
    if not points:
        raise InputError("none of its GGA or RMC sentences has a fix and a right checksum")
    return points
