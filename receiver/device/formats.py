"""The formats of a track, which no device speaks: CSV, JSON lines and GPX."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from protocol.records.fix import Fix, fixes_by_epoch
from protocol.records.fixes import FixBlock
from protocol.time.scales import iso_time

# The columns of CSV and the keys of JSON, with their decimals. New ones go at the end.
_NUMBERS = {
    "latitude": 9,
    "longitude": 9,
    "height_m": 3,
    "altitude_m": 3,
    "mode": 0,
    "speed_m_s": 3,
    "course_deg": 2,
    "climb_m_s": 3,
    "horizontal_error_m": 2,
    "vertical_error_m": 2,
    "pdop": 2,
    "hdop": 2,
    "vdop": 2,
}
_GPX_FIXES = {1: "none", 2: "2d", 3: "3d"}
_GPX_START = (
    b'<?xml version="1.0" encoding="UTF-8"?>\n'
    b'<gpx version="1.1" creator="Sagnac" xmlns="http://www.topografix.com/GPX/1/1">\n<trk><trkseg>\n'
)


@dataclass(frozen=True)
class Format:
    """`write` gives the bytes of each epoch; `start` and `end` frame a file."""

    write: Callable[[FixBlock], list[bytes]]
    start: bytes = b""
    end: bytes = b""


def _csv(fix: Fix) -> str:
    numbers = (
        "" if (value := getattr(fix, name)) is None else f"{value:.{places}f}" for name, places in _NUMBERS.items()
    )
    return ",".join([iso_time(fix.time, fix.leap_second), *numbers, " ".join(fix.satellites), " ".join(fix.excluded)])


def _json(fix: Fix) -> str:
    fields: dict[str, Any] = {"time": iso_time(fix.time, fix.leap_second)}
    fields |= {
        name: None if (value := getattr(fix, name)) is None else round(value, places)
        for name, places in _NUMBERS.items()
    }
    corrections_m = {name: [round(part, 3) for part in shift_m] for name, shift_m in fix.corrections_m.items()}
    return json.dumps(fields | {"satellites": fix.satellites, "excluded": fix.excluded, "corrections_m": corrections_m})


def _gpx(fix: Fix) -> str:
    # GPX has neither a second 60 nor a longitude of 180.
    longitude = (round(fix.longitude, 9) + 180) % 360 - 180
    return (
        f'<trkpt lat="{fix.latitude:.9f}" lon="{longitude:.9f}"><ele>{fix.altitude_m:.3f}</ele>'
        f"<time>{iso_time(fix.time)}</time><geoidheight>{fix.height_m - fix.altitude_m:.3f}</geoidheight>"
        f"<fix>{_GPX_FIXES[fix.mode]}</fix><sat>{len(fix.satellites)}</sat>"
        f"<hdop>{fix.hdop:.2f}</hdop><vdop>{fix.vdop:.2f}</vdop><pdop>{fix.pdop:.2f}</pdop></trkpt>"
    )


def _line_a_fix(line: Callable[[Fix], str]) -> Callable[[FixBlock], list[bytes]]:
    return lambda fixes: [b"" if fix is None else f"{line(fix)}\n".encode() for fix in fixes_by_epoch(fixes)]


TRACK_FORMATS = {
    "csv": Format(_line_a_fix(_csv), ",".join(["time", *_NUMBERS, "satellites", "excluded\n"]).encode()),
    "jsonl": Format(_line_a_fix(_json)),
    "gpx": Format(_line_a_fix(_gpx), _GPX_START, b"</trkseg></trk>\n</gpx>\n"),
}
