"""Tells what each column of a table holds, from the words in its heading."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from receiver.routes import spelling

_WORDS_BY_ROLE = {
    "latitude": "lat latitude",
    "longitude": "lon lng long longitude",
    "height": "height hae hgt",
    "altitude": "alt altitude ele elev elevation",
    "speed": "speed sog velocity spd",
    "week": "week",
    "time": "time timestamp datetime gpst elapsed tow hhmmss",
    "date": "date",
}
_ROLES = {word: role for role, words in _WORDS_BY_ROLE.items() for word in words.split()}
# These name a column only where no other word does.
_WEAK_ROLES = dict.fromkeys(("t", "utc", "seconds", "secs", "sec", "epoch", "millis", "unix"), "time")
_WEAK_ROLES |= dict.fromkeys(("msl", "amsl", "hmsl"), "altitude")
_AXES = {"x": "longitude", "y": "latitude", "z": "altitude"}


def _units(*rows: tuple[str, float, str]) -> dict[str, tuple[str, float]]:
    return {word: (name, size) for name, size, words in rows for word in words.split()}


_ANGLES = _units(
    ("", 1, "deg degree degrees"),
    ("radians", 57.29577951308232, "rad radians"),
    ("semicircles", 180 / 2**31, "semicircles"),
    ("1e-7 degrees", 1e-7, "e7"),
    ("1e-6 degrees", 1e-6, "e6"),
)
_LENGTHS = _units(
    ("metres", 1, "m meter meters metre metres"),
    ("feet", 0.3048, "ft feet"),
    ("kilometres", 1000, "km"),
    ("centimetres", 0.01, "cm"),
    ("millimetres", 0.001, "mm"),
)
_SPANS = _units(
    ("seconds", 1, "s sec secs second seconds"),
    ("milliseconds", 1e-3, "ms msec millis millisecond milliseconds"),
    ("microseconds", 1e-6, "us usec micros microsecond microseconds"),
    ("nanoseconds", 1e-9, "ns nanos nanoseconds"),
    ("minutes", 60, "min minutes"),
    ("hours", 3600, "h hours"),
)
_SPEEDS = {unit.replace("/", ""): (unit, size) for unit, size in spelling.M_S_BY_UNIT.items() if unit}
_UNITS = {"latitude": _ANGLES, "longitude": _ANGLES, "height": _LENGTHS, "altitude": _LENGTHS}
_UNITS |= {"time": _SPANS, "speed": _SPEEDS}

_SEA_LEVEL = {"msl", "amsl", "hmsl", "asl", "sea", "orthometric"}
_ELLIPSOID = {"ellipsoid", "ellipsoidal", "ell", "hae", "wgs"}
_HEMISPHERE = {"dir", "direction", "hem", "hemi", "hemisphere", "ref", "indicator"}
_FILLERS = "gps gnss position pos location fix decimal above mean level in of over since stamp local base ground day"
_FORMATS = "north east ns ew iso gmt enhanced yyyy yy dd mm hh ss sss yymmdd ddmmyy yyyymmdd"
_KNOWN = {*_ROLES, *_WEAK_ROLES, *_SEA_LEVEL, *_ELLIPSOID, *_FILLERS.split(), *_FORMATS.split()}
_KNOWN |= {word for units in _UNITS.values() for word in units}
# A column with one of these is about a coordinate, and is not one.
_ABOUT = {"err", "error", "accuracy", "acc", "accel", "std", "sd", "sigma", "delta", "diff", "home", "g"}
_LONGEST_HEADING = 80


@dataclass(frozen=True)
class Column:
    """A column of a table. Its role is empty if its heading names nothing that a route has."""

    index: int
    heading: str
    words: tuple[str, ...]
    role: str = ""
    unknown: frozenset[str] = frozenset()
    """The words that may make it something else, as "wind" does in "wind speed"."""

    @property
    def label(self) -> str:
        """Its name in messages."""
        return repr(self.heading[:40]) if self.heading else f"column {self.index + 1}"

    @property
    def unit(self) -> tuple[str, float] | None:
        """The name of the unit that it states, and the unit's size in degrees, metres, seconds or m/s."""
        units = _UNITS.get(self.role, {})
        return next((units[word] for word in reversed(self.words) if word in units), None)

    def says(self, *words: str) -> bool:
        """Whether its heading has one of these words."""
        return any(word in self.words for word in words)


@lru_cache(maxsize=4096)
def _parts(word: str) -> tuple[str, ...]:
    """The known words that were run together in this one, as in "gpstime"; none if it is not made of such."""
    if word in _KNOWN:
        return (word,)
    for cut in range(len(word) - 1, 1, -1):
        if word[:cut] in _KNOWN and (rest := _parts(word[cut:])):
            return word[:cut], *rest
    return ()


def _words(heading: str) -> tuple[str, ...]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z\d])", " ", heading[:_LONGEST_HEADING]).lower().replace("\u03bc", "u")
    text = re.sub(r"(?<![a-z])(km|m|n|e)[/_ ](h|s|w)(?![a-z])", r"\1\2", text)
    return tuple(part for word in re.findall(r"e[67]\b|[a-z]+", text) for part in _parts(word) or (word,))


def _column(index: int, heading: str) -> Column:
    words = _words(heading)
    roles = {_ROLES[word] for word in words if word in _ROLES}
    roles = roles or {_WEAK_ROLES[word] for word in words if word in _WEAK_ROLES}
    if ("time" in roles and roles <= {"time", "date", "week"}) or (
        roles == {"week"} and not _SPANS.keys().isdisjoint(words)
    ):
        roles = {"time"}
    elif roles and roles <= {"height", "altitude"}:
        is_height = not _ELLIPSOID.isdisjoint(words) or "height" in roles
        roles = {"height" if is_height and _SEA_LEVEL.isdisjoint(words) else "altitude"}
    role = roles.pop() if len(roles) == 1 and _ABOUT.isdisjoint(words) and not re.search(r"\d\.\d", heading) else ""
    if words in (("ns",), ("ew",)):
        role = words[0]
    elif role in ("latitude", "longitude") and not _HEMISPHERE.isdisjoint(words):
        role = "ns" if role == "latitude" else "ew"
    return Column(index, heading.strip(), words, role, frozenset(words) - _KNOWN - _HEMISPHERE)


def columns_of(headings: list[str]) -> list[Column]:
    """The columns under a row of headings."""
    columns = [_column(index, heading) for index, heading in enumerate(headings)]
    axes = {one.index: _AXES[one.words[0]] for one in columns if one.words in (("x",), ("y",), ("z",))}
    # Beside a latitude, X and Y are something else, such as a map's grid.
    if {"latitude", "longitude"} <= set(axes.values()) and not any(one.role == "latitude" for one in columns):
        return [
            replace(one, role=axes[one.index], unknown=frozenset()) if one.index in axes else one for one in columns
        ]
    return columns


def with_unit(column: Column, cell: str) -> Column:
    """The same column, with what a row of units says of it."""
    return replace(column, words=column.words + _words(cell))


def likeliest(columns: list[Column], role: str) -> list[Column]:
    """Those of a role that have the fewest unknown words."""
    found = [one for one in columns if one.role == role]
    fewest = min((len(one.unknown) for one in found), default=0)
    return [one for one in found if len(one.unknown) == fewest]
