"""Reads Garmin's FIT, through fitdecode."""

import struct
from datetime import UTC, datetime, timedelta
from typing import Any

import fitdecode

from protocol.errors import InputError
from receiver.addresses import Warn
from receiver.routes.fields import above_sea_level, gps_seconds
from receiver.routes.files import check_count
from receiver.routes.tracks import Track
from receiver.routes.waypoints import Waypoint, passed_over

MAX_FIELDS = 10_000_000
"""Five days of a watch that records twenty a second. The time to decode goes by fields, and a message may have 510."""

_USED_FIELDS = {"name", "timestamp", "position_lat", "position_long", "altitude", "enhanced_altitude"}
_EPOCH = datetime(1989, 12, 31, tzinfo=UTC)
# Smaller times count from when the device was switched on.
_EARLIEST_DATED_S = 0x1000_0000
_SEMICIRCLE_DEG = 180 / 2**31
_WAY_OUT = "Copy it from the device again, or export it as GPX"
# fitdecode trusts a file's own definitions, so damage surfaces as any of these.
_FAILURES = (fitdecode.FitError, AssertionError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError)

Values = dict[str, Any]


def read(data: bytes, note: Warn) -> list[Track]:
    """A track for each of the files that may be chained in one: its records, else its course's points."""
    _check_length(data)
    tracks, unplaced = [], []
    for messages in _files(data):
        name = next((str(values.get("name") or "") for kind, values in messages if kind == "course"), "")
        for wanted in ("record", "course_point"):
            found = [values for kind, values in messages if kind == wanted]
            points = {f"{wanted} {number}": values for number, values in enumerate(found, 1)}
            placed = [point for where, values in points.items() if (point := _point(where, values))]
            if placed:
                tracks.append(Track(name, above_sea_level(placed)))
                unplaced += [where for where, values in points.items() if not _has_position(values)]
                break
    if not tracks:
        raise InputError("it is a FIT file without positions, as of a workout indoors. Pass an activity or a course")
    passed_over(unplaced, "without a position", note, "record")
    return tracks


def _check_length(data: bytes) -> None:
    """Count the messages and their fields by skipping over them, since decoding is slow. Damage ends the count."""
    count, all_fields, at, end, layouts = 0, 0, 0, -2, {}
    try:
        while True:
            if at >= end:
                at = end + 2 + max(data[end + 2], 12)
                end, fields = at + struct.unpack_from("<I", data, end + 6)[0], 0
            elif (header := data[at]) & 0xC0 == 0x40:
                at, size, fields = at + 5, 0, 0
                for _ in range(2 if header & 0x20 else 1):
                    first, at = at + 1, at + 1 + 3 * data[at]
                    size, fields = size + sum(data[first + 1 : at : 3]), fields + (at - first) // 3
                layouts[header & 0x0F] = size, fields
            else:
                size, fields = layouts[header >> 5 & 3 if header & 0x80 else header & 0x0F]
                at += 1 + size
            count, all_fields = count + 1, all_fields + fields
            check_count(count)
            if all_fields > MAX_FIELDS:
                raise InputError(f"its messages have more than {MAX_FIELDS} fields. Export it as GPX")
    except (LookupError, struct.error):
        return


def _files(data: bytes) -> list[list[tuple[str, Values]]]:
    files: list[list[tuple[str, Values]]] = []
    # Devices' own extensions often break the rules, in fields that a route does not need.
    reader = fitdecode.FitReader(
        data, processor=None, check_crc=fitdecode.CrcCheck.RAISE, error_handling=fitdecode.ErrorHandling.IGNORE
    )
    try:
        for frame in reader:
            if frame.frame_type == fitdecode.FIT_FRAME_HEADER:
                files.append([])
            elif frame.frame_type == fitdecode.FIT_FRAME_DATA and frame.name in ("record", "course_point", "course"):
                used = (one for one in frame.fields if one.name in _USED_FIELDS)
                own = (one for one in used if not (one.field_def and one.field_def.is_dev))
                files[-1].append((frame.name, {one.name: one.value for one in own if one.value is not None}))
    except fitdecode.FitEOFError:
        raise InputError(f"it is a FIT file that is cut short. {_WAY_OUT}") from None
    except fitdecode.FitCRCError:
        raise InputError(f"it is a FIT file that is damaged: its checksum is wrong. {_WAY_OUT}") from None
    except (*_FAILURES, struct.error):
        raise InputError(f"it is a FIT file that is damaged: its messages cannot be read. {_WAY_OUT}") from None
    return files


def _has_position(values: Values) -> bool:
    return all(isinstance(values.get(name), int) for name in ("position_lat", "position_long"))


def _point(where: str, values: Values) -> Waypoint | None:
    if not _has_position(values):
        return None
    height_m, time_s = values.get("enhanced_altitude", values.get("altitude")), values.get("timestamp")
    if not isinstance(time_s, int) or time_s >> 32:
        time_s = None
    elif time_s >= _EARLIEST_DATED_S:
        time_s = gps_seconds(_EPOCH + timedelta(seconds=time_s))
    return Waypoint(
        latitude_deg=values["position_lat"] * _SEMICIRCLE_DEG,
        longitude_deg=values["position_long"] * _SEMICIRCLE_DEG,
        height_m=height_m if isinstance(height_m, int | float) else None,
        time_s=time_s,
        where=where,
    )
