"""The track of a run, in bounded memory."""

from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

RECENT_POINTS, MOST_OLDER_POINTS = 2000, 3000


class Point(NamedTuple):
    """A fix. Consecutive points with the same `line` are joined."""

    seq: int
    latitude_deg: float
    longitude_deg: float
    quality: str
    line: int


class Track:
    """The latest fixes, all of them, and before those one in two, in four or in however many will fit."""

    def __init__(self) -> None:
        self._recent, self._older = deque[Point](), list[Point]()
        self._aged, self._stride = 0, 1

    def add(self, point: Point) -> None:
        """Append the next fix."""
        self._recent.append(point)
        if len(self._recent) <= RECENT_POINTS:
            return
        aged = self._recent.popleft()
        if self._aged % self._stride == 0:
            self._older.append(aged)
        self._aged += 1
        if len(self._older) > MOST_OLDER_POINTS:
            self._older, self._stride = self._older[::2], 2 * self._stride

    def points(self) -> list[Point]:
        """A copy of what is kept, oldest first."""
        return [*self._older, *self._recent]


def points_after(points: Sequence[Point], seq: int) -> list[tuple[float, float, str, bool]]:
    """The newer points as the page takes them: latitude, longitude, quality, and whether a new line starts."""
    first = bisect_right(points, seq, key=lambda point: point.seq)
    return [
        (point.latitude_deg, point.longitude_deg, point.quality, index == 0 or point.line != points[index - 1].line)
        for index, point in enumerate(points[first:], first)
    ]
