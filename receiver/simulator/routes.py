"""Reads a route from GPX, CSV or NMEA, told by content."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from protocol.errors import InputError
from protocol.stream.framing import NMEA, Framer
from protocol.stream.text import decode_text
from protocol.time.scales import NS, gps_from_utc
from receiver.addresses import explain
from receiver.firmware.recorded import RecordedFixes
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
    framer, data = Framer(), text.encode("latin-1", "replace")
    found = [frame for start in range(0, len(data), 1 << 20) for frame in framer.feed(data[start : start + (1 << 20)])]
    fixes = RecordedFixes(with_sky=False).feed(
        [frame for kind, _, frame in found + framer.finish() if kind >= NMEA], is_last=True
    )
    if fixes is None or not fixes.mode.any():
        raise InputError("none of its GGA or RMC sentences has a fix and a right checksum")
    heights_m = np.where(np.isnan(fixes.height_m), fixes.altitude_m, fixes.height_m)
    return [
        Waypoint(
            float(fixes.latitude_deg[row]),
            float(fixes.longitude_deg[row]),
            None if math.isnan(heights_m[row]) else float(heights_m[row]),
            gps_from_utc(fixes.utc_ns[row] / NS) + fixes.in_leap_second[row],
            f"epoch {row + 1}",
        )
        for row in np.flatnonzero(fixes.mode).tolist()
    ]
