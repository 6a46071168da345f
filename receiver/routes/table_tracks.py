"""Finds the column that tells the tracks in a table apart, such as a vessel's number."""

import re
from itertools import pairwise

import numpy as np

from protocol.arrays import Floats, Ints
from receiver.models import geodesy
from receiver.routes.columns import Column
from receiver.routes.waypoints import Waypoint, normals_of

_IDENTITY = re.compile(
    r"mmsi|imo|icao|callsign|(?:vessel|ship|boat|vehicle|device|aircraft|animal)(?:id|name|no|number)?"
    r"|(?:track|trip|route|trajectory|flight|user|tag|individual)(?:local)?(?:f?id|identifier|name|no|number)"
)
# These as often name each point, or a course.
_PERHAPS_IDENTITY = re.compile(r".*(?:id|name)|track|trip|route|flight|source|unit|label")
_LEAST_ZIGZAG = 4


def telling_column(points: list[Waypoint], unused: dict[Column, list[str]]) -> Column | None:
    """One whose heading names a vehicle or a track; else one without which the points zigzag or run back in time."""
    names = {column: "".join(column.words) for column, cells in unused.items() if all(cells)}
    if named := [column for column in names if _IDENTITY.fullmatch(names[column]) and len(set(unused[column])) > 1]:
        return named[0]
    if not names or len(points) < 4:
        return None
    normals, times_s = normals_of(points), np.array([point.time_s for point in points], float)
    whole = float(geodesy.length(np.diff(normals)).sum())
    for column in sorted(names, key=lambda column: not _PERHAPS_IDENTITY.fullmatch(names[column])):
        numbers = {cell: number for number, cell in enumerate(dict.fromkeys(unused[column]))}
        if not 1 < len(numbers) <= len(points) / 2:
            continue
        groups = np.array([numbers[cell] for cell in unused[column]])
        is_interleaved = np.count_nonzero(np.diff(groups)) >= len(numbers)
        length, steps_back = _within(groups, normals, times_s)
        may_name = bool(_PERHAPS_IDENTITY.fullmatch(names[column]))
        # Without times, a shuttle between two named stops looks like two vehicles at rest.
        if is_interleaved and 0 < length < whole / _LEAST_ZIGZAG and (may_name or not np.isnan(times_s).any()):
            return column
        if may_name and not steps_back and (np.diff(times_s) < -1).any():
            return column
    return None


def _within(groups: Ints, normals: Floats, times_s: Floats) -> tuple[float, int]:
    """The length of all groups' tracks, in Earth radii, and how often their times step back."""
    order = np.argsort(groups, kind="stable")
    is_within = np.diff(groups[order]) == 0
    length = geodesy.length(np.diff(normals[:, order]))[is_within].sum()
    return float(length), int((np.diff(times_s[order])[is_within] < 0).sum())


def is_newest_first(points: list[Waypoint]) -> bool:
    """Whether the times only ever fall."""
    times_s = [point.time_s for point in points if point.time_s is not None]
    return len(times_s) > 2 and times_s[0] > times_s[-1] + 1 and all(one >= other for one, other in pairwise(times_s))
